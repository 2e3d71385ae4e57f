package lru

import (
	"iter"
	"math/bits"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// NewMQ returns Multi-Queue (Zhou, Philbin and Li, USENIX 2001). An entry is in the
// LRU queue for the logarithm of its access count, and drops a queue for each
// lifetime that it is idle. The lowest queue's oldest goes, and gets its count
// back if it returns soon. It takes Queues, Lifetime and History.
func NewMQ(options ...Option) policy.Factory {
	c := config{queues: list.MaxSegments, lifetime: 4, history: 4}
	err := option.Apply("mq", &c, options, "Queues", "Lifetime", "History")
	return option.Factory(policy.Spec{
		Name: "mq", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &mq{table: t, config: c, ghost: ghost.Queue{Width: 1}} },
	}, err)
}

const (
	// maxAccesses is the count of the highest queue there can be.
	maxAccesses = 1 << (list.MaxSegments - 1)
	// maxLife keeps times close enough to compare across wrap-around.
	maxLife = 1 << 30
)

type mq struct {
	// Time is in requests, and is compared across wrap-around.
	now       uint32
	life      uint32 // lifetime at the last insertion's capacity
	nextCheck uint32 // no entry drops before this
	lists     list.Segments
	ghost     ghost.Queue
	since     []uint32 // by slot: when it joined its queue
	counts    []uint8  // by slot
	table     policy.Table
	config
}

func (p *mq) Insert(e policy.Entry) {
	if life := uint32(min(option.Scale(p.lifetime, p.table.Capacity()), maxLife)); life != p.life {
		p.life, p.nextCheck = life, p.now
	}
	s := e.Slot
	p.since, p.counts = column.Reach(p.since, s), column.Reach(p.counts, s)
	p.counts[s] = 0
	if note, ok := p.ghost.Take(e.Hash); ok {
		p.counts[s] = uint8(note[0])
	}
	if e.Warm {
		p.lists.Push(0, s, false)
	} else {
		p.access(s)
	}
}

func (p *mq) Hit(s policy.Slot) {
	p.lists.Remove(s)
	p.access(s)
}

// access counts a request for an entry that is in no queue, and queues it.
func (p *mq) access(s policy.Slot) {
	p.now++
	p.counts[s] = min(p.counts[s]+1, maxAccesses)
	p.since[s] = p.now
	p.lists.Push(uint8(min(bits.Len8(p.counts[s]), p.queues)-1), s, false)
	if int32(p.now-p.nextCheck) >= 0 {
		p.demote()
	}
}

// demote drops the oldest entry of each queue if it has been idle for a lifetime.
func (p *mq) demote() {
	var idlest uint32
	for q := uint8(1); int(q) < p.queues; q++ {
		s := p.lists.Oldest(q)
		if s == list.None {
			continue
		}
		idlest = max(idlest, p.now-p.since[s])
		if p.now-p.since[s] > p.life {
			p.since[s] = p.now
			p.lists.Move(q-1, s)
		}
	}
	p.nextCheck = p.now + 1 + p.life - min(idlest, p.life)
}

func (p *mq) Evict() policy.Slot {
	var q uint8
	for p.lists.Len(q) == 0 {
		q++
	}
	s := p.lists.Pop(q)
	if note := p.ghost.Remember(p.table.Hash(s), option.Scale(p.history, p.table.Capacity())); note != nil {
		note[0] = uint64(p.counts[s])
	}
	return s
}

func (p *mq) Remove(s policy.Slot)         { p.lists.Remove(s) }
func (p *mq) Order() iter.Seq[policy.Slot] { return p.lists.All() }

func (p *mq) Bytes() int {
	return p.lists.Bytes() + p.ghost.Bytes() + 4*len(p.since) + len(p.counts)
}
