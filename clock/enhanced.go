package clock

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// NewEnhanced returns enhanced CLOCK, which spares modified entries. The hand looks
// for an entry that is neither referenced nor modified; then for an unreferenced
// one, clearing bits as it goes; and repeats. It takes Referenced.
//
// New entries start referenced. Otherwise the first look would find the newest
// entry every time, and no bit would be cleared.
func NewEnhanced(options ...Option) policy.Factory {
	c := config{referenced: true}
	err := option.Apply("enhanced-clock", &c, options, "Referenced")
	return option.Factory(policy.Spec{
		Name: "enhanced-clock", Hits: policy.HitCount, MaxCount: 1,
		New: func(t policy.Table) policy.Policy { return &enhanced{table: t, referenced: c.referenced} },
	}, err)
}

// listed is set in the mark of an entry that is among the candidates.
const listed = policy.CountMask + 1

// enhanced keeps its circle as a list that starts at the hand. So that the first
// look is not a lap, candidates holds, in the same order, every entry that may be
// neither referenced nor modified. An entry becomes so only just behind the hand.
type enhanced struct {
	circle     list.List
	candidates ring.Ring
	links      list.Links
	table      policy.Table
	referenced bool
}

func (p *enhanced) Insert(e policy.Entry) {
	p.links.Push(&p.circle, e.Slot)
	if p.referenced && !e.Warm {
		p.table.SetMark(e.Slot, 1)
	} else {
		p.clear(e.Slot)
	}
}

func (p *enhanced) clear(s policy.Slot) {
	p.table.SetMark(s, listed)
	p.candidates.Push(s)
}

func (p *enhanced) Remove(s policy.Slot) {
	if p.table.Mark(s)&listed != 0 {
		p.candidates.Remove(s)
	}
	p.links.Remove(&p.circle, s)
}

func (p *enhanced) Evict() policy.Slot {
	// Only readers that set bits as fast as they are cleared defeat two rounds.
	if !p.seekClean() && !p.seekUnreferenced() && !p.seekClean() {
		p.seekUnreferenced()
	}
	s := p.circle.Oldest()
	p.Remove(s)
	return s
}

// seekClean moves the hand to the first entry that is neither referenced nor
// modified. If there is none, it leaves no candidates.
func (p *enhanced) seekClean() bool {
	for p.candidates.Len() > 0 {
		s := p.candidates.Pop()
		count := p.table.Mark(s) & policy.CountMask
		p.table.SetMark(s, count)
		if count == 0 && !p.table.Modified(s) {
			p.links.Rotate(&p.circle, s)
			return true
		}
	}
	return false
}

// seekUnreferenced moves the hand to the first unreferenced entry within a lap,
// clearing the bits that it passes.
func (p *enhanced) seekUnreferenced() bool {
	for range p.circle.Len() {
		s := p.circle.Oldest()
		if p.table.Mark(s)&policy.CountMask == 0 {
			return true
		}
		p.clear(s)
		p.links.Renew(&p.circle, s)
	}
	return false
}

func (p *enhanced) Order() iter.Seq[policy.Slot] {
	return order.ByClass(p.links.All(&p.circle), func(s policy.Slot) uint8 {
		return classOf(p.table.Mark(s)&policy.CountMask != 0, p.table.Modified(s))
	})
}

func (p *enhanced) Bytes() int { return p.links.Bytes() + p.candidates.Bytes() }
