// Package adaptive implements the default eviction policy.
package adaptive

import (
	"iter"

	"github.com/winnowcache/winnow/internal/ghost"
	"github.com/winnowcache/winnow/internal/ring"
	"github.com/winnowcache/winnow/policy"
)

// New returns the default policy. New entries wait in a small queue, and move to
// the main queue if they are hit there or return soon after their eviction.
func New() policy.Factory {
	return policy.Spec{
		Name: "adaptive", Hits: policy.HitCount, MaxCount: 3,
		New: func(t policy.Table) policy.Policy { return &adaptive{table: t} },
	}
}

const (
	inSmall  = 1 << 8
	maxSteps = 128
)

type adaptive struct {
	small, main ring.Ring
	ghosts      ghost.Prints
	table       policy.Table
}

func (p *adaptive) Insert(e policy.Entry) {
	if p.ghosts.Room() == 0 || e.Warm || p.ghosts.Take(e.Hash) {
		p.main.Push(e.Slot)
		return
	}
	p.table.SetMark(e.Slot, inSmall)
	p.small.Push(e.Slot)
}

func (p *adaptive) Remove(s policy.Slot) {
	if p.table.Mark(s)&inSmall != 0 {
		p.small.Remove(s)
	} else {
		p.main.Remove(s)
	}
}

func (p *adaptive) Evict() policy.Slot {
	n := p.small.Len() + p.main.Len()
	if p.ghosts.Room() < n-n/8 {
		p.ghosts = ghost.NewPrints(n)
	}
	for left := maxSteps; ; left-- {
		if p.small.Len()*10 >= n {
			s := p.small.Pop()
			if left == 0 || p.table.Mark(s)&policy.CountMask == 0 {
				p.ghosts.Add(p.table.Hash(s))
				return s
			}
			p.table.SetMark(s, 0)
			p.main.Push(s)
			continue
		}
		s := p.main.Pop()
		hits := p.table.Mark(s)
		if left == 0 || hits == 0 {
			return s
		}
		p.table.SetMark(s, hits-1)
		p.main.Push(s)
	}
}

func (p *adaptive) Order() iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		var hit []policy.Slot
		for _, r := range [...]*ring.Ring{&p.small, &p.main} {
			for s := range r.All() {
				if p.table.Mark(s)&policy.CountMask != 0 {
					hit = append(hit, s)
				} else if !yield(s) {
					return
				}
			}
		}
		for _, s := range hit {
			if !yield(s) {
				return
			}
		}
	}
}

func (p *adaptive) Bytes() int { return p.small.Bytes() + p.main.Bytes() + p.ghosts.Bytes() }
