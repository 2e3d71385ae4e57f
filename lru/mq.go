package lru

import (
	"iter"
	"math"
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
// back if it returns soon. It takes Queues, Lifetime or LifetimeDuration, and
// History.
func NewMQ(options ...Option) policy.Factory {
	c := config{queues: list.MaxSegments, lifetime: 4, history: 4}
	err := option.Apply("mq", &c, options, "Queues", "Lifetime", "LifetimeDuration", "History")
	return option.Factory(policy.Spec{
		Name: "mq", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &mq{table: t, config: c, ghost: ghost.Queue{Width: 1}} },
	}, err)
}

// maxAccesses is the count of the highest queue there can be.
const maxAccesses = 1 << (list.MaxSegments - 1)

type mq struct {
	// Time is in requests, or with LifetimeDuration on the cache's clock.
	now       int64
	life      int64 // lifetime at the last insertion's capacity
	nextCheck int64 // no entry drops before this
	lists     list.Segments
	ghost     ghost.Queue
	since     []int64 // by slot: when it joined its queue
	counts    []uint8 // by slot
	table     policy.Table
	config
}

// reach makes room for a slot, and brings the lifetime up to date.
func (p *mq) reach(s policy.Slot) {
	p.since, p.counts = column.Reach(p.since, s), column.Reach(p.counts, s)
	life := int64(p.lifeSpan)
	if life == 0 {
		life = int64(option.Scale(p.lifetime, p.table.Capacity()))
	}
	if life != p.life {
		p.life, p.nextCheck = life, p.now
	}
}

func (p *mq) Insert(e policy.Entry) {
	s := e.Slot
	p.reach(s)
	p.counts[s] = 0
	if note, ok := p.ghost.Take(e.Hash); ok {
		p.counts[s] = uint8(note[0])
	}
	if e.Warm {
		p.since[s] = p.now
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
	p.pass(1)
	p.counts[s] = min(p.counts[s]+1, maxAccesses)
	p.since[s] = p.now
	p.lists.Push(uint8(min(bits.Len8(p.counts[s]), p.queues)-1), s, false)
	if p.now >= p.nextCheck {
		p.demote()
	}
}

// pass moves the time on by some requests, or to the cache's clock.
func (p *mq) pass(requests int64) {
	if p.now += requests; p.lifeSpan != 0 {
		p.now = int64(p.table.Now())
	}
}

// demote drops the oldest entry of each queue if it has been idle for a lifetime. The
// cache's clock may jump, so with that, any number drop by any number of queues.
func (p *mq) demote() {
	var idlest int64
	for q := uint8(1); int(q) < p.queues; q++ {
		for s := p.lists.Oldest(q); s != list.None; s = p.lists.Oldest(q) {
			idle := p.now - p.since[s]
			if idlest = max(idlest, idle); idle <= p.life {
				break
			}
			if p.since[s] = p.now; p.lifeSpan == 0 {
				p.lists.Move(q-1, s)
				break
			}
			p.lists.Move(q-uint8(min(int64(q), idle/p.life)), s)
		}
	}
	p.nextCheck = p.now + 1 + min(p.life-min(idlest, p.life), math.MaxInt64-1-p.now)
}

func (p *mq) Evict() policy.Slot {
	if p.pass(0); p.lifeSpan != 0 && p.now >= p.nextCheck {
		p.demote()
	}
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
	return p.lists.Bytes() + p.ghost.Bytes() + 8*len(p.since) + len(p.counts)
}

// A standing holds an entry's idle time, then a byte for its count and three bits for its
// queue. The longest idle time is over 100 days.
const (
	countShift = 3
	idleShift  = countShift + 8
	maxIdle    = 1<<(64-idleShift) - 1
)

func (p *mq) Standing(s policy.Slot) uint64 {
	p.pass(0)
	return uint64(min(p.now-p.since[s], maxIdle))<<idleShift | uint64(p.counts[s])<<countShift | uint64(p.lists.Of(s))
}

func (p *mq) Inherit(policy.Policy) {}

func (p *mq) Adopt(e policy.Entry, standing uint64) {
	p.pass(0)
	p.reach(e.Slot)
	p.since[e.Slot], p.counts[e.Slot] = p.now-int64(standing>>idleShift), uint8(standing>>countShift)
	p.lists.Push(uint8(standing%list.MaxSegments), e.Slot, false)
	p.nextCheck = p.now
}
