package sampledlru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/bag"
	"github.com/winnowcache/winnow/policy"
)

// NewRandom returns Redis's allkeys-random: any entry may go. It takes Seed.
func NewRandom(options ...Option) policy.Factory {
	return newRandom("allkeys-random", policy.ScopeAll, options)
}

// NewVolatileRandom returns NewRandom among the entries that have a TTL.
func NewVolatileRandom(options ...Option) policy.Factory {
	return newRandom("volatile-random", policy.ScopeExpiring, options)
}

// NewNoEviction returns Redis's noeviction. A full cache refuses new entries,
// while reads, overwrites, deletes and expiry go on.
func NewNoEviction() policy.Factory { return newRandom("noeviction", policy.ScopeNone, nil) }

func newRandom(name string, scope policy.Scope, options []Option) policy.Factory {
	var c config
	err := option.Apply(name, &c, options, "Seed")
	return option.Factory(policy.Spec{
		Name: name, Scope: scope,
		New: func(policy.Table) policy.Policy { return &random{dice: bag.Dice(c.seed)} },
	}, err)
}

type random struct {
	dice    bag.Dice
	entries bag.Bag
}

func (p *random) Insert(e policy.Entry) { p.entries.Add(e.Slot) }
func (p *random) Remove(s policy.Slot)  { p.entries.Remove(s) }
func (p *random) Bytes() int            { return p.entries.Bytes() }

func (p *random) Evict() policy.Slot {
	s := p.entries.Slots()[p.dice.Below(p.entries.Len())]
	p.entries.Remove(s)
	return s
}

func (p *random) Order() iter.Seq[policy.Slot] {
	return p.entries.Ranked(func(policy.Slot) int64 { return 0 })
}
