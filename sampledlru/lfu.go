package sampledlru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/policy"
)

// NewLFU returns Redis's allkeys-lfu. Each entry has a logarithmic counter of its
// hits, which decays while it is idle, and the lowest counter sampled goes. It
// takes Samples, Seed, LogFactor and Decay.
func NewLFU(options ...Option) policy.Factory { return newLFU("allkeys-lfu", policy.ScopeAll, options) }

// NewVolatileLFU returns NewLFU among the entries that have a TTL.
func NewVolatileLFU(options ...Option) policy.Factory {
	return newLFU("volatile-lfu", policy.ScopeExpiring, options)
}

func newLFU(name string, scope policy.Scope, options []Option) policy.Factory {
	c := defaults
	err := option.Apply(name, &c, options, "Samples", "Seed", "LogFactor", "Decay")
	return option.Factory(policy.Spec{
		Name: name, Hits: policy.HitCount, MaxCount: maxPending, Scope: scope,
		New: func(t policy.Table) policy.Policy {
			p := &lfu{table: t, logFactor: c.logFactor, decay: c.decay}
			p.sampler = newSampler(c, p.fold)
			return p
		},
	}, err)
}

// A mark is laid out as:
//
//	bits  0-7   hits since the entry was last sampled
//	bits  8-15  the logarithmic counter
//	bits 16-23  the epoch to which the counter has been decayed
//
// Readers only count. The dice are thrown under the lock, when an entry is
// sampled, so a hot entry's hits soon stop storing.
const (
	counterShift = 8
	epochShift   = 16

	maxPending = 31
	// newCounter lets a new entry outlast those that have long been idle.
	newCounter = 5
	maxCounter = 255
)

type lfu struct {
	evictions int // in this epoch
	epoch     uint8
	sampler
	table     policy.Table
	logFactor int
	decay     float64
}

func (p *lfu) Insert(e policy.Entry) {
	p.entries.Add(e.Slot)
	p.store(e.Slot, newCounter)
}

func (p *lfu) Evict() policy.Slot {
	if p.decay != 0 {
		if p.evictions++; p.evictions > option.Scale(p.decay, p.table.Capacity()) {
			p.evictions = 1
			p.epoch++
		}
	}
	return p.sampler.Evict()
}

func (p *lfu) store(s policy.Slot, counter int) {
	p.table.SetMark(s, uint32(p.epoch)<<epochShift|uint32(counter)<<counterShift)
}

// load returns an entry's counter, the hits not yet in it, and its idle epochs.
func (p *lfu) load(s policy.Slot) (counter, hits, idle int) {
	mark := p.table.Mark(s)
	idle = int(p.epoch - uint8(mark>>epochShift))
	return int(uint8(mark >> counterShift)), int(mark & policy.CountMask), idle
}

// fold brings an entry's counter up to date, and returns it.
func (p *lfu) fold(s policy.Slot) int64 {
	counter, hits, idle := p.load(s)
	switch {
	case hits > 0:
		for ; hits > 0 && counter < maxCounter; hits-- {
			if p.dice.Below(max(0, counter-newCounter)*p.logFactor+1) == 0 {
				counter++
			}
		}
		p.store(s, counter)
	case idle > 0:
		counter = max(0, counter-idle)
		p.store(s, counter)
	}
	return int64(counter)
}

// Order cannot throw the dice, so it takes pending hits for one step and a little.
func (p *lfu) Order() iter.Seq[policy.Slot] {
	return p.entries.Ranked(func(s policy.Slot) int64 {
		counter, hits, idle := p.load(s)
		if hits > 0 {
			return int64((counter+1)<<counterShift + hits)
		}
		return int64((counter - idle) << counterShift)
	})
}

// Standing is an entry's idle epochs, since each policy counts its own.
func (p *lfu) Standing(s policy.Slot) uint64 {
	_, _, idle := p.load(s)
	return uint64(idle)
}

func (p *lfu) Inherit(policy.Policy) {}

func (p *lfu) Adopt(e policy.Entry, idle uint64) {
	p.entries.Add(e.Slot)
	p.table.SetMark(e.Slot, uint32(p.epoch-uint8(idle))<<epochShift|p.table.Mark(e.Slot)&(1<<epochShift-1))
}
