// Package sieve implements SIEVE (Zhang and others, NSDI 2024).
package sieve

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// New returns SIEVE. A hit sets a bit. A hand moves from the oldest entry toward
// the newest, clearing bits, and evicts the first entry whose bit is clear.
// Survivors keep their places.
func New() policy.Factory {
	return policy.Spec{
		Name: "sieve", Hits: policy.HitCount, MaxCount: 1,
		New: func(t policy.Table) policy.Policy { return &sieve{table: t} },
	}
}

// sideShift places, in a mark, the index of the ring that holds the entry.
const sideShift = 8

// sieve keeps its queue as two rings that meet at the hand: the entries that it
// has passed, then those ahead of it. The hand wraps when none are ahead.
type sieve struct {
	ahead uint32 // index into rings
	rings [2]ring.Ring
	table policy.Table
}

func (p *sieve) Insert(e policy.Entry) {
	p.rings[p.ahead].Push(e.Slot)
	if p.ahead != 0 {
		p.table.SetMark(e.Slot, p.ahead<<sideShift)
	}
}

func (p *sieve) Remove(s policy.Slot) {
	p.rings[p.table.Mark(s)>>sideShift].Remove(s)
	p.wrap()
}

func (p *sieve) Evict() policy.Slot {
	p.wrap() // Adopt may have left none ahead.
	// Readers may set bits as fast as the hand clears them, so one lap is the limit.
	for left := p.rings[0].Len() + p.rings[1].Len(); ; left-- {
		s := p.rings[p.ahead].Pop()
		if left == 0 || !p.visited(s) {
			p.wrap()
			return s
		}
		passed := p.ahead ^ 1
		p.table.SetMark(s, passed<<sideShift)
		p.rings[passed].Push(s)
		p.wrap()
	}
}

func (p *sieve) wrap() {
	if p.rings[p.ahead].Len() == 0 {
		p.ahead ^= 1
	}
}

func (p *sieve) visited(s policy.Slot) bool { return p.table.Mark(s)&policy.CountMask != 0 }

func (p *sieve) Order() iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		var visited []policy.Slot
		for _, side := range [...]uint32{p.ahead, p.ahead ^ 1} {
			for s := range p.rings[side].All() {
				if p.visited(s) {
					visited = append(visited, s)
				} else if !yield(s) {
					return
				}
			}
		}
		for _, s := range visited {
			if !yield(s) {
				return
			}
		}
	}
}

func (p *sieve) Bytes() int { return p.rings[0].Bytes() + p.rings[1].Bytes() }

// Standing is 1 for an entry that the hand has passed.
func (p *sieve) Standing(s policy.Slot) uint64 { return uint64(p.table.Mark(s)>>sideShift ^ p.ahead) }
func (p *sieve) Inherit(policy.Policy)         {}

func (p *sieve) Adopt(e policy.Entry, passed uint64) {
	side := p.ahead ^ uint32(passed)
	p.table.SetMark(e.Slot, side<<sideShift|p.table.Mark(e.Slot)&policy.CountMask)
	p.rings[side].Push(e.Slot)
}
