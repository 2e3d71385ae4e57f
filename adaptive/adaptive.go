// Package adaptive implements the default eviction policy, which follows the
// traffic between recency and frequency and has nothing to tune.
//
// New entries wait on probation. One that is hit there moves to the main queue,
// where a hand spares entries in proportion to their use. A compact history
// tells when a missing key was last seen, which decides whether it skips
// probation and how long probation should be. A shadow keeps the score against LRU
// on a sample of keys, and while LRU is ahead the policy imitates it.
// docs/adaptive.md gives the reasons and the measurements.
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
		New: func(t policy.Table) policy.Policy { return newAdaptive(t) },
	}
}

// adaptive holds each entry in one place: window, then small (the two make up
// probation), main, or bulky.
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
	table      policy.Table
	history    ghost.Prints
	size       uint32  // entries held when last measured; 0 until the first eviction
	tick       uint32  // events in a tick of either clock
	meanWeight float32 // of recent arrivals
	uneven     bool    // weights differ
	shadow     shadow  // its first two fields end the line; only sampled keys reach the rest

	bulky policy.Slot // a new entry that is to go first, or none
	_     [12]byte
}

func newAdaptive(t policy.Table) *adaptive {
	return &adaptive{table: t, share: firstShare, bulky: none}
}

func (p *adaptive) Prepare(hash uint64) {
	if p.size != 0 {
		p.history.Prefetch(hash)
	}
}

func (p *adaptive) Insert(e policy.Entry) {
	switch relative := p.weigh(p.weight(e.Slot)); {
	case p.size == 0:
		p.fill(e, relative)
	case e.Warm:
		p.enterMain(e.Slot, 0)
	default:
		p.arrive(e, relative)
	}
	if p.shadow.samples(e.Hash) {
		p.shadowInsert(e)
	}
}

// fill is Insert before the first eviction. There is nothing to protect from a new entry
// while there is room for it.
func (p *adaptive) fill(e policy.Entry, relative float32) {
	if !e.Warm && p.isBulky(relative) {
		p.enterBulky(e.Slot)
	} else {
		p.enterMain(e.Slot, 0)
	}
	if p.arrivals.left == 0 {
		p.tick = tickFor(uint32(p.table.Capacity()))
	}
	p.arrivals.count(p.tick)
}

// arrive places a new entry, whose weight is relative to the mean.
func (p *adaptive) arrive(e policy.Entry, relative float32) {
	if n, ok := p.history.Get(e.Hash); ok {
		if m, admitted := p.welcome(note(n)); admitted {
			if p.history.Forget(e.Hash); p.imitating() {
				m = p.imitationCredit()
			} else if relative < light {
				m |= creditMask
			}
			p.enterMain(e.Slot, m)
			return
		}
	}
	// The record is made now rather than at eviction, so that a miss touches one
	// word of the history and the victim's key need not be hashed.
	p.history.Put(e.Hash, uint32(newNote(arrived, p.arrivals)))
	p.arrivals.count(p.tick)
	switch {
	case p.isBulky(relative):
		p.enterBulky(e.Slot)
	case p.imitating():
		p.enterMain(e.Slot, p.imitationCredit())
	case relative < light:
		p.enterMain(e.Slot, oneCredit)
	default:
		p.enterWindow(e.Slot)
	}
}

func (p *adaptive) Remove(s policy.Slot) {
	m := p.mark(s)
	switch {
	case m&inMain != 0:
		p.main.Remove(s)
	case s == p.bulky:
		p.bulky = none
	case !p.window.remove(s):
		p.small.Remove(s)
	}
	if m&watched != 0 {
		p.shadowLeave(s, m, false)
	}
}

func (p *adaptive) mark(s policy.Slot) mark { return mark(p.table.Mark(s)) }
func (p *adaptive) onProbation() int        { return p.small.Len() + p.window.len() }

func (p *adaptive) len() int { return p.onProbation() + p.main.Len() }

// all yields every entry: the bulky one, probation and then main, oldest first.
func (p *adaptive) all(yield func(policy.Slot) bool) {
	more := p.bulky == none || yield(p.bulky)
	each := func(s policy.Slot) bool {
		more = more && yield(s)
		return more
	}
	p.small.All()(each)
	p.window.all(each)
	p.main.All()(each)
}

func (p *adaptive) Order() iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		// Each mark is read once, since a hit may change it between two passes.
		slots, ranks := make([]policy.Slot, 0, p.len()+1), make([]uint8, 0, p.len()+1)
		for s := range p.all {
			slots, ranks = append(slots, s), append(ranks, uint8(p.mark(s).rank()))
		}
		for rank := range uint8(maxLaps + 2) {
			for i, s := range slots {
				if ranks[i] == rank && !yield(s) {
					return
				}
			}
		}
	}
}

func (p *adaptive) Bytes() int {
	return int(reflect.TypeFor[adaptive]().Size()) + p.small.Bytes() + p.main.Bytes() + p.history.Bytes() +
		recordBytes*cap(p.shadow.records)
}
