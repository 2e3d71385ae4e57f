// Package sampledlru holds the policies of Redis's maxmemory-policy setting. They
// keep entries in no order, and evict the worst of a random sample.
//
// The volatile policies evict only entries that have a TTL. When there is none, a
// full cache refuses new entries.
package sampledlru

import (
	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/policy"
)

// New returns sampled LRU, Redis's allkeys-lru. A hit stamps its entry with a
// clock that advances with insertions and with hits on many entries, and the idlest
// entry sampled goes. It takes Samples and Seed.
func New(options ...Option) policy.Factory { return newLRU("sampled-lru", policy.ScopeAll, options) }

// NewVolatileLRU returns New among the entries that have a TTL.
func NewVolatileLRU(options ...Option) policy.Factory {
	return newLRU("volatile-lru", policy.ScopeExpiring, options)
}

func newLRU(name string, scope policy.Scope, options []Option) policy.Factory {
	c := defaults
	err := option.Apply(name, &c, options, "Samples", "Seed")
	return option.Factory(policy.Spec{
		Name: name, Hits: policy.HitStamp, Scope: scope,
		New: func(t policy.Table) policy.Policy {
			p := &lru{table: t}
			p.sampler = newSampler(c, p.lastUse)
			return p
		},
	}, err)
}

const (
	stampMask = 1<<24 - 1
	// maxAge is where ages are cut off, every maxAge of the clock, so that none
	// grows until it wraps around and looks young.
	maxAge = 1 << 22
	// ticksPerLap is how often the clock advances while the entries are replaced
	// once. Each tick costs a store at the next hit of every entry.
	ticksPerLap = 32
)

type lru struct {
	clock     int64 // a stamp is its low bits
	untilTick int   // insertions
	sampler
	table policy.Table
}

func (p *lru) Insert(e policy.Entry) {
	p.entries.Add(e.Slot)
	if p.untilTick--; p.untilTick >= 0 {
		p.table.SetMark(e.Slot, uint32(p.clock))
		return
	}
	// The clock takes two steps, which puts the entry after the hits before it and
	// before the hits after it. That keeps a small cache close to exact.
	p.untilTick = p.entries.Len() / ticksPerLap
	p.table.SetMark(e.Slot, uint32(p.clock+1))
	p.tick()
}

func (p *lru) Restamped() { p.tick() }

func (p *lru) tick() {
	p.clock += 2
	p.table.SetClock(uint32(p.clock))
	if p.clock%maxAge == 0 {
		p.capAges()
	}
}

func (p *lru) capAges() {
	oldest := p.clock - maxAge
	for _, s := range p.entries.Slots() {
		if p.lastUse(s) < oldest {
			p.table.SetMark(s, uint32(oldest))
		}
	}
}

func (p *lru) lastUse(s policy.Slot) int64 {
	return p.clock - int64((uint32(p.clock)-p.table.Mark(s))&stampMask)
}

// Standing is an entry's age, since each policy has its own clock.
func (p *lru) Standing(s policy.Slot) uint64 { return uint64(min(p.clock-p.lastUse(s), maxAge)) }
func (p *lru) Inherit(policy.Policy)         { p.tick() }

// Adopt adds a tick to the age, so that later hits are more recent.
func (p *lru) Adopt(e policy.Entry, age uint64) {
	p.entries.Add(e.Slot)
	p.table.SetMark(e.Slot, uint32(p.clock-2-int64(age)))
}
