package fifo

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// Option is a setting of NewS3FIFO. A bad value is an error from the cache's New.
type Option func(*config) option.Check

type config struct{ small, ghost float64 }

// Small is the small queue's share of the capacity. The default is 0.1.
func Small(share float64) Option {
	return option.New(option.Share("Small", share), func(c *config) { c.small = share })
}

// Ghost is how many evicted keys are remembered, as a multiple of the capacity
// from 0 to 16. The default is 0.9.
func Ghost(multiple float64) Option {
	return option.New(option.History("Ghost", multiple), func(c *config) { c.ghost = multiple })
}

// NewS3FIFO returns S3-FIFO (Yang and others, SOSP 2023). A new entry passes through
// a small queue, and unless it is hit twice there, leaves only its hash in a ghost
// queue. Those that are, and keys that return while in the ghost queue, enter the
// main queue, where each hit, up to three, buys another pass.
func NewS3FIFO(options ...Option) policy.Factory {
	c := config{small: 0.1, ghost: 0.9}
	err := option.Apply("s3fifo", &c, options, "Small", "Ghost")
	return option.Factory(policy.Spec{
		Name: "s3fifo", Hits: policy.HitCount, MaxCount: maxCount,
		New: func(t policy.Table) policy.Policy { return &s3fifo{table: t, shares: c} },
	}, err)
}

const (
	maxCount  = 3
	promoteAt = 2
	// inMain is set in the mark of an entry in the main queue.
	inMain = policy.CountMask + 1
)

type s3fifo struct {
	small, main ring.Ring
	ghost       ghost.Queue
	table       policy.Table
	shares      config
}

func (p *s3fifo) Insert(e policy.Entry) {
	if _, returning := p.ghost.Take(e.Hash); returning && !e.Warm {
		p.pushMain(e.Slot, 0)
	} else {
		p.small.Push(e.Slot)
	}
}

func (p *s3fifo) pushMain(s policy.Slot, count uint32) {
	p.table.SetMark(s, inMain|count)
	p.main.Push(s)
}

func (p *s3fifo) Remove(s policy.Slot) {
	if p.table.Mark(s)&inMain != 0 {
		p.main.Remove(s)
	} else {
		p.small.Remove(s)
	}
}

func (p *s3fifo) Evict() policy.Slot {
	capacity := p.table.Capacity()
	if p.main.Len() > capacity-max(1, option.Scale(p.shares.small, capacity)) {
		return p.evictMain()
	}
	for p.small.Len() > 0 {
		s := p.small.Pop()
		if p.table.Mark(s) < promoteAt {
			p.ghost.Remember(p.table.Hash(s), option.Scale(p.shares.ghost, capacity))
			return s
		}
		p.pushMain(s, 0)
	}
	return p.evictMain()
}

func (p *s3fifo) evictMain() policy.Slot {
	// Readers may count as fast as this loop does, so the laps have a limit.
	for left := maxCount * int64(p.main.Len()); ; left-- {
		s := p.main.Pop()
		count := p.table.Mark(s) & policy.CountMask
		if count == 0 || left == 0 {
			return s
		}
		p.pushMain(s, count-1)
	}
}

func (p *s3fifo) Order() iter.Seq[policy.Slot] {
	return order.ByCount(p.table, order.Join(p.small.All(), p.main.All()))
}

func (p *s3fifo) Bytes() int { return p.small.Bytes() + p.main.Bytes() + p.ghost.Bytes() }

func (p *s3fifo) Standing(s policy.Slot) uint64 { return uint64(p.table.Mark(s) & inMain) }
func (p *s3fifo) Inherit(policy.Policy)         {}

func (p *s3fifo) Adopt(e policy.Entry, standing uint64) {
	if standing == inMain {
		p.main.Push(e.Slot)
	} else {
		p.small.Push(e.Slot)
	}
}
