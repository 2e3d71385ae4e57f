package lru

import (
	"iter"
	"slices"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/heap"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/policy"
)

// NewLRUK returns LRU-K (O'Neil, O'Neil and Weikum, SIGMOD 1993). Entries with fewer
// than K accesses go first, in LRU order; then the one whose K-th last access is
// oldest. A key's accesses are remembered for a while after its eviction. Each
// operation takes logarithmic time. It takes K and History.
func NewLRUK(options ...Option) policy.Factory {
	c := config{k: 2, history: 1}
	err := option.Apply("lru-k", &c, options, "K", "History")
	return option.Factory(policy.Spec{
		Name: "lru-k", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy {
			return &lruK{table: t, k: c.k, history: c.history, ghost: ghost.Queue{Width: c.k - 1}}
		},
	}, err)
}

type lruK struct {
	now       uint64 // accesses so far
	probation list.List
	proven    heap.Heap // by K-th last access
	ghost     ghost.Queue
	links     list.Links
	times     []uint64 // k for each slot, latest first; 0 is no access
	table     policy.Table
	k         int
	history   float64
}

func (p *lruK) timesOf(s policy.Slot) []uint64 { return p.times[int(s)*p.k:][:p.k] }

// reach is timesOf for a slot that may be new.
func (p *lruK) reach(s policy.Slot) []uint64 {
	p.times = column.Reach(p.times, (s+1)*uint32(p.k)-1)
	return p.timesOf(s)
}

// kth returns the time of the K-th last access, which is 0 on probation.
func (p *lruK) kth(s policy.Slot) uint64 { return p.timesOf(s)[p.k-1] }

func (p *lruK) access(s policy.Slot) {
	times := p.timesOf(s)
	copy(times[1:], times)
	p.now++
	times[0] = p.now
}

func (p *lruK) enqueue(s policy.Slot) {
	if kth := p.kth(s); kth != 0 {
		p.proven.Push(s, kth)
	} else {
		p.links.Push(&p.probation, s)
	}
}

func (p *lruK) Insert(e policy.Entry) {
	times := p.reach(e.Slot)
	past, _ := p.ghost.Take(e.Hash)
	clear(times[copy(times, past):])
	if !e.Warm {
		p.access(e.Slot)
	}
	p.enqueue(e.Slot)
}

func (p *lruK) Hit(s policy.Slot) {
	wasProven := p.kth(s) != 0
	p.access(s)
	if wasProven {
		p.proven.Set(s, p.kth(s))
	} else {
		p.links.Remove(&p.probation, s)
		p.enqueue(s)
	}
}

func (p *lruK) Remove(s policy.Slot) {
	if p.kth(s) != 0 {
		p.proven.Remove(s)
	} else {
		p.links.Remove(&p.probation, s)
	}
}

func (p *lruK) Evict() policy.Slot {
	s := p.probation.Oldest()
	if s == list.None {
		s, _ = p.proven.Min()
	}
	p.Remove(s)
	if times := p.timesOf(s); p.k > 1 && times[0] != 0 {
		copy(p.ghost.Remember(p.table.Hash(s), option.Scale(p.history, p.table.Capacity())), times)
	}
	return s
}

func (p *lruK) Order() iter.Seq[policy.Slot] {
	return order.Join(p.links.All(&p.probation), p.proven.All())
}

func (p *lruK) Bytes() int {
	return p.links.Bytes() + p.proven.Bytes() + p.ghost.Bytes() + 8*len(p.times)
}

// A standing holds how many accesses are known, then the ages of the earliest and of the
// latest. Any between them are taken to be evenly spaced.
const (
	ageBits = 30
	maxAge  = 1<<ageBits - 1
)

func (p *lruK) Standing(s policy.Slot) uint64 {
	times := p.timesOf(s)
	if n := slices.Index(times, 0); n == 0 {
		return 0
	} else if n > 0 {
		times = times[:n]
	}
	earliest, latest := min(p.now-times[len(times)-1], maxAge), min(p.now-times[0], maxAge)
	return uint64(len(times))<<(2*ageBits) | earliest<<ageBits | latest
}

func (p *lruK) Inherit(policy.Policy) {}

func (p *lruK) Adopt(e policy.Entry, standing uint64) {
	n, earliest, latest := standing>>(2*ageBits), standing>>ageBits&maxAge, standing&maxAge
	times := p.reach(e.Slot)
	clear(times)
	p.now = max(p.now, maxAge+1) // late enough for every age
	for i := range n {
		times[i] = p.now - latest - (earliest-latest)*i/max(1, n-1)
	}
	p.enqueue(e.Slot)
}
