// Package clock holds the page-replacement policies, in which a hit only marks
// its entry and eviction looks for one that is not marked.
package clock

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// New returns CLOCK. A hit sets a bit. A hand goes round the entries, clearing
// bits, and evicts the first entry whose bit is clear. It takes Referenced.
func New(options ...Option) policy.Factory {
	return newClock("clock", config{ceiling: 1}, options, "Referenced")
}

// NewGClock returns CLOCK with a counter in place of the bit: a hit adds one, the
// hand takes one, and an entry at zero goes. It takes Ceiling and Referenced.
func NewGClock(options ...Option) policy.Factory {
	return newClock("gclock", config{ceiling: 3}, options, "Ceiling", "Referenced")
}

func newClock(name string, c config, options []Option, accepted ...string) policy.Factory {
	err := option.Apply(name, &c, options, accepted...)
	return option.Factory(policy.Spec{
		Name: name, Hits: policy.HitCount, MaxCount: uint8(c.ceiling),
		New: func(t policy.Table) policy.Policy {
			return &clock{table: t, ceiling: int64(c.ceiling), referenced: c.referenced}
		},
	}, err)
}

// clock keeps its circle as a queue that starts at the hand.
type clock struct {
	circle     ring.Ring
	table      policy.Table
	ceiling    int64
	referenced bool
}

func (p *clock) Insert(e policy.Entry) {
	p.circle.Push(e.Slot)
	if p.referenced && !e.Warm {
		p.table.SetMark(e.Slot, 1)
	}
}

func (p *clock) Remove(s policy.Slot) { p.circle.Remove(s) }

func (p *clock) Evict() policy.Slot {
	// Readers may count as fast as the hand does, so the laps have a limit.
	for left := p.ceiling * int64(p.circle.Len()); ; left-- {
		s := p.circle.Pop()
		count := p.table.Mark(s)
		if count == 0 || left == 0 {
			return s
		}
		p.table.SetMark(s, count-1)
		p.circle.Push(s)
	}
}

func (p *clock) Order() iter.Seq[policy.Slot] { return order.ByCount(p.table, p.circle.All()) }
func (p *clock) Bytes() int                   { return p.circle.Bytes() }
