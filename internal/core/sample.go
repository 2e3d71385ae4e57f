package core

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/slot"
)

// everyHash is above the low 32 bits of any hash.
const everyHash = 1 << 32

// EventKind is winnow.EventKind, with the same numbers.
type EventKind uint8

// The kinds of event.
const (
	Hit EventKind = iota
	Miss
	Write
	Change
	Delete
	Clear
	Held
)

// Event is winnow.Event, which documents it.
type Event struct {
	Kind                   EventKind
	Hash                   uint64
	At                     time.Duration
	Weight                 int64
	TTL, IdleTTL           time.Duration
	OwnTTL, Pinned, Loaded bool
}

// Settings is winnow.Settings.
type Settings struct {
	Weighted                   bool
	TTL, IdleTTL, RefreshAfter time.Duration
}

// Settings returns those of the cache's Config.
func (c *Cache) Settings() Settings {
	return Settings{c.budget.weighted, c.timing.ttl, c.timing.idle, c.timing.refresh}
}

// Sampler is told of the keys whose hashes are in its share. It has one of the functions.
type Sampler struct {
	Request func(hash uint64)
	Event   func(Event)
	below   uint64
}

// samplers is a list that is copied on write.
type samplers struct {
	list atomic.Pointer[[]*Sampler]
	mu   sync.Mutex
}

func (s *samplers) load() []*Sampler {
	if list := s.list.Load(); list != nil {
		return *list
	}
	return nil
}

// Sample adds a sampler for a share of the keys. The name is that of the public call.
func (c *Cache) Sample(name string, share float64, s *Sampler) (stop func(), err error) {
	if !(share > 0 && share <= 1) || s.Request == nil && s.Event == nil {
		return nil, fmt.Errorf("winnow: %s needs a function and a share above 0 and at most 1, not %v", name, share)
	}
	s.below = uint64(math.Ceil(share * everyHash))
	c.editSamplers(func(list []*Sampler) []*Sampler { return append(list, s) })
	return func() {
		c.editSamplers(func(list []*Sampler) []*Sampler {
			return slices.DeleteFunc(list, func(other *Sampler) bool { return other == s })
		})
	}, nil
}

func (c *Cache) editSamplers(change func([]*Sampler) []*Sampler) {
	c.samplers.mu.Lock()
	defer c.samplers.mu.Unlock()
	list := change(slices.Clone(c.samplers.load()))
	c.samplers.list.Store(&list)
	// One threshold tells a call that no one is watching.
	var below uint64
	for _, each := range list {
		below = max(below, each.below)
	}
	c.sampled.Store(below)
}

// TellHeld gives a sampler an event for each entry that a cursor visits.
func (c *Cache) TellHeld(s *Sampler, it *Cursor) {
	it.only = s.below
	for it.Next() {
		s.Event(c.event(Held, it.Hash, it.Place, nil))
	}
}

func (c *Cache) samples(hash uint64) bool { return uint64(uint32(hash)) < c.sampled.Load() }

func (c *Cache) observeRead(p Place, hash uint64) {
	for _, each := range c.samplers.load() {
		if each.Request != nil && uint64(uint32(hash)) < each.below {
			each.Request(hash)
		}
	}
	if p.Header == nil {
		c.observe(Miss, hash, p, nil)
	} else {
		c.observe(Hit, hash, p, nil)
	}
}

func (c *Cache) observeDelete(hash uint64) {
	if c.samples(hash) {
		c.observe(Delete, hash, Place{}, nil)
	}
}

func (c *Cache) observeClear() { c.observe(Clear, 0, Place{}, nil) }

func (c *Cache) observe(kind EventKind, hash uint64, p Place, op *Op) {
	for _, each := range c.samplers.load() {
		if each.Event != nil && uint64(uint32(hash)) < each.below {
			each.Event(c.event(kind, hash, p, op))
		}
	}
}

// event describes the entry at a place, if any. Its slot is not locked, so beside a write
// of the key it may describe that write's entry.
func (c *Cache) event(kind EventKind, hash uint64, p Place, op *Op) Event {
	e := Event{Kind: kind, Hash: hash}
	if op != nil && op.hasNow {
		e.At = time.Duration(op.now)
	} else {
		e.At = time.Duration(c.Clock.Now())
	}
	if op != nil {
		e.OwnTTL, e.Loaded = op.TTL != 0, op.Watch != nil
	}
	if p.Header != nil {
		e.Weight, e.Pinned, e.TTL, e.IdleTTL = p.View.weight(p.Header), p.State&slot.Pinned != 0, clock.Forever, c.timing.idle
	}
	if p.State&slot.Timed != 0 {
		deadline := p.View.Load(p.Header, slot.Deadline)
		e.TTL = clock.Until(deadline, min(int64(e.At), deadline-1))
	}
	return e
}
