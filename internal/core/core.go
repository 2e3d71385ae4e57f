// Package core is the engine under every cache of the module. It is not generic: it
// knows slot numbers, hashes, weights and times, and moves keys and values as words
// that package arena describes. docs/architecture.md follows a read and a write
// through it.
//
// Locks are taken in this order: the resharder's two, a shard's claim, the budget's borrow
// lock, a shard's lock, a slot's. A call that needs several shards' locks takes them in
// the layout's order. A shadow cache's locks come after those of its owner's shard.
//
// The user's code may panic. The policy, the clock and the schedule run under a
// shard's lock, whose release is always deferred. Nothing of the user's runs under a
// slot's lock, and removals are reported under no lock at all.
package core

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/core/readbuf"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// cacheLine separates fields that different cores store to.
const cacheLine = 64

// MaxShards is the most shards that a cache can have. The top bits of a hash choose one.
const MaxShards = 1 << 16

// The reasons for which a write is refused. Package winnow exports them.
var (
	ErrTooLarge  = errors.New("winnow: the entry weighs more than the cache's limit")
	ErrFull      = errors.New("winnow: the cache is full of entries that cannot be evicted")
	ErrClosed    = errors.New("winnow: the cache is closed")
	ErrBadTTL    = errors.New("winnow: the TTL is negative")
	ErrBadWeight = errors.New("winnow: the weight or cost is negative or not finite")
	ErrBadKey    = errors.New("winnow: the key is not equal to itself, as NaN is not")
)

// Config describes a cache. Fields that winnow.Config has too mean the same here.
type Config struct {
	Slabs    arena.Slabs // empty; it describes the keys and values
	Limit    int64
	Weighted bool // writes bring their weights
	Shards   int
	Policy   policy.Factory

	// Fit, if set, returns the number of shards for so many entries.
	Fit                  func(entries int64) int
	MinShards, MaxShards int
	OnReshard            func(from, to int)

	TTL, Jitter, IdleTTL, RefreshAfter time.Duration
	StaleIfError                       time.Duration
	TTLFunc                            bool // writes bring their lifetimes
	ExpireAt                           Schedule
	Now                                func() time.Time
	ClockResolution                    time.Duration

	// Shadow loses a key whenever this cache writes or deletes it. It has the same
	// hashes, and no OnRemove.
	Shadow   *Cache
	OnRemove func(Removal)
	OnPanic  func(*Panic) // of background work
	Stats    bool
}

// ConfigError returns the error for a field of a public Config that is wrong.
func ConfigError(field, problem string) error {
	return fmt.Errorf("winnow: Config.%s %s", field, problem)
}

// Setting is a numeric field of a public Config.
type Setting struct {
	Name  string
	Value int64
}

// NotNegative returns the error for the first setting that is.
func NotNegative(settings ...Setting) error {
	for _, s := range settings {
		if s.Value < 0 {
			return ConfigError(s.Name, "is negative")
		}
	}
	return nil
}

func (c *Config) validate() error {
	if err := NotNegative(
		Setting{"Shards", int64(c.Shards)}, Setting{"TTL", int64(c.TTL)}, Setting{"Jitter", int64(c.Jitter)},
		Setting{"IdleTTL", int64(c.IdleTTL)}, Setting{"RefreshAfter", int64(c.RefreshAfter)},
		Setting{"ClockResolution", int64(c.ClockResolution)}, Setting{"StaleIfError", int64(c.StaleIfError)},
		Setting{"MinShards", int64(c.MinShards)}, Setting{"MaxShards", int64(c.MaxShards)},
	); err != nil {
		return err
	}
	switch {
	case c.Shards > MaxShards:
		return ConfigError("Shards", fmt.Sprintf("is %d; the most is %d", c.Shards, MaxShards))
	case c.MaxShards > MaxShards:
		return ConfigError("MaxShards", fmt.Sprintf("is %d; the most is %d", c.MaxShards, MaxShards))
	case c.MinShards > c.MaxShards:
		return ConfigError("MinShards", "is above Config.MaxShards")
	case c.MaxShards != 0 && (c.Shards < c.MinShards || c.Shards > c.MaxShards):
		return ConfigError("Shards", "is not from Config.MinShards to Config.MaxShards")
	}
	if s, ok := c.ExpireAt.(InvalidSchedule); ok {
		return ConfigError("ExpireAt", string(s))
	}
	return nil
}

func (c *Config) spec() (policy.Spec, error) {
	factory := c.Policy
	if factory == nil {
		factory = adaptive.New()
	}
	spec, err := factory.Describe()
	if err == nil {
		spec, err = spec.Describe()
	}
	if err != nil {
		return spec, fmt.Errorf("winnow: Config.Policy: %w", err)
	}
	return spec, nil
}

// fields returns those that every entry needs. A shard adds others on demand.
func (c *Config) fields() slot.Fields {
	fields := c.Slabs.Fields()
	if c.TTL|c.IdleTTL != 0 || c.TTLFunc || c.ExpireAt != nil {
		fields |= slot.Deadline.Set()
	}
	if c.IdleTTL != 0 {
		fields |= slot.LastUse.Set()
	}
	if c.RefreshAfter != 0 {
		fields |= slot.Refresh.Set()
	}
	if c.Weighted {
		fields |= slot.Weight.Set()
	}
	return fields
}

// Cache is the engine of one cache. Its methods are safe for concurrent use once
// Start has returned. It must not be copied.
type Cache struct {
	// Loaded by most calls, and stored seldom or never.
	layout     atomic.Pointer[layout]
	sampled    atomic.Uint64 // keys whose hash has low 32 bits below this are sampled
	samplers   samplers
	eviction   eviction
	timing     timing
	Clock      clock.Clock
	keepsStats bool
	blank      arena.Slabs // what a shard starts from
	shadow     *Cache
	onRemove   func(Removal)
	closed     uatomic.Bool
	tuner      tuner
	refreshes  uatomic.Bool
	extended   uatomic.Bool // some entry has had what only a version 2 snapshot can hold

	// Writes store to the budget. Fields that are seldom used keep it off the others' lines.
	resharder resharder
	budget    budget
	counts    countTable
	_         [cacheLine / 2]byte

	sweeper sweeper
}

// Start makes c an empty cache. An error names the field of config that is wrong.
func (c *Cache) Start(config Config) error {
	if err := config.validate(); err != nil {
		return err
	}
	spec, err := config.spec()
	if err != nil {
		return err
	}
	c.blank, c.shadow, c.onRemove = config.Slabs.Remade(config.fields(), 0), config.Shadow, config.OnRemove
	c.eviction.start(spec)
	c.timing.start(&config)
	if config.IdleTTL != 0 {
		config.ClockResolution = 0 // Each hit has to note the true time.
	}
	c.Clock.Start(config.Now, config.ClockResolution)
	c.refreshes.Store(config.RefreshAfter != 0)
	c.budget.start(config.Limit, config.Weighted)
	c.sweeper.start(c, config.OnPanic)
	c.tuner.start(&config)
	c.keepsStats, c.resharder.onReshard = config.Stats, config.OnReshard
	l := &layout{make([]atomic.Pointer[View], config.Shards), c.newShards(config.Shards), config.Shards}
	c.layout.Store(l)
	for _, s := range l.shards {
		s.view.end, s.evictor.span = s.end, s.end-s.first // No one has the view yet.
		l.show(s.view)
		s.evictor.catchUp()
	}
	first := &l.shards[0].evictor
	if spec.Hits == policy.HitRecord && first.recorder == nil {
		return errors.New("winnow: Config.Policy asks for HitRecord but is not a policy.Recorder")
	}
	c.eviction.updates = first.updater != nil
	if _, ok := first.policy.(policy.MissRecorder); ok {
		c.eviction.missBelow = 1
		for _, s := range l.shards {
			s.evictor.misses = new(readbuf.Hashes)
		}
	}
	return nil
}

// Spec returns the policy's declaration.
func (c *Cache) Spec() policy.Spec { return c.eviction.spec }

// Closed reports whether Close has taken effect.
func (c *Cache) Closed() bool { return c.closed.Load() }

// Refreshes reports whether any entry can be due a refresh.
func (c *Cache) Refreshes() bool { return c.refreshes.Load() }

func (c *Cache) noteExtended() {
	if !c.extended.Load() {
		c.extended.Store(true)
	}
}
