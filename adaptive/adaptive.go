// Package adaptive implements the default eviction policy, which follows the
// traffic between recency and frequency and has nothing to tune.
//
// New entries wait on probation. One that is hit there moves to the main queue,
// where a hand spares entries in proportion to their use. A compact history
// tells when a missing key was last seen, which decides whether it skips
// probation and how long probation should be. docs/adaptive.md gives the reasons
// and the measurements.
package adaptive

import (
	"iter"
	"reflect"

	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// New returns the default policy. A hit raises a small counter, and stores
// nothing once that is full. An eviction looks at a bounded number of entries.
func New() policy.Factory {
	return policy.Spec{
		Name: "adaptive", Hits: policy.HitCount, MaxCount: maxCount,
		New: func(t policy.Table) policy.Policy { return &adaptive{table: t, share: firstShare} },
	}
}

// maxSteps bounds each of an eviction's four searches. Entries in use lose
// credit as they are passed, so the next eviction carries on where one gave up.
const maxSteps = 64

// adaptive holds each entry in one place: window, then small (the two make up
// probation), or main.
//
// The fields are in groups of one 64-byte cache line. A miss on a key that is
// never hit stores only to the first two, which the cache prefetches.
type adaptive struct {
	small    ring.Ring
	arrivals clock  // counts entries that begin probation, and those that fill the cache
	target   uint32 // entries that probation should hold
	window   window // its counts end the first line; its halves take a line each

	main      ring.Ring
	evictions clock // counts main's victims
	share     int64 // target as a fraction of size, in units of 1/whole

	// Seldom stored.
	table   policy.Table
	history ghost.Prints
	size    uint32 // entries held when last measured; 0 until the first eviction
	tick    uint32 // events in a tick of either clock
	_       [16]byte
}

func (p *adaptive) Prepare(hash uint64) {
	if p.size != 0 {
		p.history.Prefetch(hash)
	}
}

func (p *adaptive) Insert(e policy.Entry) {
	switch {
	case p.size == 0:
		// There is nothing to protect from a new entry while there is room for it.
		p.enterMain(e.Slot, 0)
		if p.arrivals.left == 0 {
			p.tick = tickFor(uint32(p.table.Capacity()))
		}
		p.arrivals.count(p.tick)
		return
	case e.Warm:
		p.enterMain(e.Slot, 0)
		return
	}
	if n, ok := p.history.Get(e.Hash); ok {
		if m, admitted := p.welcome(note(n)); admitted {
			p.history.Forget(e.Hash)
			p.enterMain(e.Slot, m)
			return
		}
	}
	// The record is made now rather than at eviction, so that a miss touches one
	// word of the history and the victim's key need not be hashed.
	p.history.Put(e.Hash, uint32(newNote(arrived, p.arrivals)))
	p.arrivals.count(p.tick)
	p.enterWindow(e.Slot)
}

func (p *adaptive) Remove(s policy.Slot) {
	if p.mark(s)&inMain != 0 {
		p.main.Remove(s)
	} else if !p.window.remove(s) {
		p.small.Remove(s)
	}
}

func (p *adaptive) Evict() policy.Slot {
	if p.arrivals.left == 0 || p.size == 0 {
		p.measure()
	}
	s, promoted, ok := p.searchProbation(int(p.target))
	if ok {
		return s
	}
	if p.evictions.left == 0 {
		p.measure()
	}
	if s, ok := p.searchMain(min(maxSteps, p.main.Len()-promoted)); ok {
		return s
	}
	// Main is in use as far as the hand went, so probation gives way for now.
	if s, _, ok := p.searchProbation(1); ok {
		return s
	}
	if s, ok := p.searchMain(maxSteps); ok {
		return s
	}
	s = p.main.Pop()
	p.leaveMain(s, p.mark(s))
	return s
}

// searchProbation promotes the oldest entries on probation until it finds one
// that was not hit, or fewer than least are left.
func (p *adaptive) searchProbation(least int) (victim policy.Slot, promoted int, ok bool) {
	for ; promoted < maxSteps && p.onProbation() >= least; promoted++ {
		for p.small.Len() == 0 {
			p.shiftWindow()
		}
		s := p.small.Pop()
		if p.mark(s).count() == 0 {
			return s, promoted, true
		}
		p.enterMain(s, 0)
	}
	return 0, promoted, false
}

// searchMain moves the hand until it finds an entry with no hit and no credit.
func (p *adaptive) searchMain(steps int) (victim policy.Slot, ok bool) {
	for range steps {
		s := p.main.Pop()
		switch m := p.mark(s); {
		case m.hitInMain():
			p.enterMain(s, proven|min(m&creditMask+oneCredit, creditMask))
		case m&creditMask != 0:
			p.table.SetMark(s, uint32(m-oneCredit))
			p.main.Push(s)
		default:
			p.leaveMain(s, m)
			return s, true
		}
	}
	return 0, false
}

// enterMain queues an entry behind the hand, as last used now.
func (p *adaptive) enterMain(s policy.Slot, standing mark) {
	p.table.SetMark(s, uint32(mainMark(standing, p.arrivals)))
	p.main.Push(s)
}

// leaveMain records a victim that has been taken from main.
func (p *adaptive) leaveMain(s policy.Slot, m mark) {
	fate := evicted
	if m&proven != 0 {
		fate = evictedProven
	}
	p.history.Put(p.table.Hash(s), uint32(newNote(fate, p.evictions)))
	p.evictions.count(p.tick)
}

func (p *adaptive) mark(s policy.Slot) mark { return mark(p.table.Mark(s)) }
func (p *adaptive) onProbation() int        { return p.small.Len() + p.window.len() }

func (p *adaptive) Order() iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		// Each mark is read once, since a hit may change it between two passes.
		var ranks [maxLaps + 2][]policy.Slot
		for _, queue := range [...]iter.Seq[policy.Slot]{p.small.All(), p.window.all, p.main.All()} {
			for s := range queue {
				rank := p.mark(s).rank()
				ranks[rank] = append(ranks[rank], s)
			}
		}
		for _, rank := range ranks {
			for _, s := range rank {
				if !yield(s) {
					return
				}
			}
		}
	}
}

func (p *adaptive) Bytes() int {
	return int(reflect.TypeFor[adaptive]().Size()) + p.small.Bytes() + p.main.Bytes() + p.history.Bytes()
}
