package lru

import (
	"fmt"
	"iter"
	"time"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// NewSegmented returns memcached's segmented LRU, in which a hit only marks its
// entry as active. New entries pass through HOT. An entry that reaches the end of
// HOT, WARM or COLD goes to WARM if it is active. If not, it goes to COLD, or from
// there out. It takes Hot, Warm and TempTTL.
//
// Entries with a very short TTL stay in TEMP, which is evicted from only when COLD
// is empty.
func NewSegmented(options ...Option) policy.Factory {
	c := config{hot: 0.2, warm: 0.4, tempTTL: 10 * time.Second}
	err := option.Apply("segmented", &c, options, "Hot", "Warm", "TempTTL")
	if err == nil && c.hot+c.warm >= 1 {
		err = fmt.Errorf("segmented: options Hot (%v) and Warm (%v) must add up to less than 1", c.hot, c.warm)
	}
	return option.Factory(policy.Spec{
		Name: "segmented", Hits: policy.HitCount, MaxCount: 1,
		New: func(t policy.Table) policy.Policy { return &segmented{table: t, config: c} },
	}, err)
}

// The queues. An entry's is in its mark, above queueShift.
const (
	hotQueue uint32 = iota
	coldQueue
	warmQueue
	tempQueue

	queueShift = 8
)

type segmented struct {
	rings [4]ring.Ring
	table policy.Table
	config
}

func (p *segmented) Insert(e policy.Entry) {
	if p.shortLived(e.Slot) {
		p.push(tempQueue, e.Slot)
		return
	}
	p.push(hotQueue, e.Slot)
	capacity := p.table.Capacity()
	p.limit(hotQueue, option.Scale(p.hot, capacity))
	p.limit(warmQueue, option.Scale(p.warm, capacity))
}

// Update moves an entry to or from TEMP if its new TTL calls for that.
func (p *segmented) Update(s policy.Slot) {
	if inTemp := p.table.Mark(s)>>queueShift == tempQueue; inTemp != p.shortLived(s) {
		p.Remove(s)
		p.Insert(policy.Entry{Slot: s})
	}
}

func (p *segmented) shortLived(s policy.Slot) bool {
	if p.tempTTL == 0 {
		return false
	}
	at, ok := p.table.Deadline(s)
	return ok && at-p.table.Now() <= p.tempTTL
}

// push adds an entry to a queue, as inactive.
func (p *segmented) push(queue uint32, s policy.Slot) {
	p.table.SetMark(s, queue<<queueShift)
	p.rings[queue].Push(s)
}

func (p *segmented) active(s policy.Slot) bool { return p.table.Mark(s)&policy.CountMask != 0 }

// limit moves entries on from the end of a queue until it has at most n. Readers
// may mark as fast as it clears, so after one lap marks no longer count.
func (p *segmented) limit(queue uint32, n int) {
	r := &p.rings[queue]
	for left := r.Len(); r.Len() > n; left-- {
		if s := r.Pop(); left > 0 && p.active(s) {
			p.push(warmQueue, s)
		} else {
			p.push(coldQueue, s)
		}
	}
}

func (p *segmented) Evict() policy.Slot {
	cold := &p.rings[coldQueue]
	warmLimit := -1
	for left := cold.Len(); left > 0 && p.active(cold.Peek()); left-- {
		if warmLimit < 0 {
			warmLimit = option.Scale(p.warm, p.table.Capacity())
		}
		p.push(warmQueue, cold.Pop())
		p.limit(warmQueue, warmLimit)
	}
	if cold.Len() == 0 && p.rings[tempQueue].Len() > 0 {
		return p.rings[tempQueue].Pop()
	}
	for cold.Len() == 0 {
		queue := hotQueue
		if p.rings[queue].Len() == 0 {
			queue = warmQueue
		}
		p.limit(queue, p.rings[queue].Len()-1)
	}
	return cold.Pop()
}

func (p *segmented) Remove(s policy.Slot) { p.rings[p.table.Mark(s)>>queueShift].Remove(s) }

func (p *segmented) Order() iter.Seq[policy.Slot] {
	r := &p.rings
	return order.ByCount(p.table, order.Join(r[coldQueue].All(), r[tempQueue].All(), r[hotQueue].All(), r[warmQueue].All()))
}

func (p *segmented) Bytes() (n int) {
	for i := range p.rings {
		n += p.rings[i].Bytes()
	}
	return n
}

func (p *segmented) Standing(s policy.Slot) uint64      { return uint64(p.table.Mark(s) >> queueShift) }
func (p *segmented) Inherit(policy.Policy)              {}
func (p *segmented) Adopt(e policy.Entry, queue uint64) { p.rings[queue].Push(e.Slot) }
