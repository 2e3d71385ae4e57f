package winnow

import (
	"cmp"
	"math"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/load"
	"github.com/winnowcache/winnow/policy"
)

// Config describes a cache. It needs Capacity, or MaxWeight with Weigher, or Unlimited.
// Every other field is optional, and costs no time or memory when left zero.
//
// Only the functions whose names start with On may call the cache.
type Config[K comparable, V any] struct {
	// Capacity is the most entries that the cache holds.
	Capacity int
	// MaxWeight is the most that the entries' weights add up to.
	MaxWeight int64
	// Unlimited asks for a cache with no limit on its size, in place of Capacity and
	// MaxWeight. Entries stay until they expire or are deleted.
	Unlimited bool
	// Weigher returns an entry's weight, in any unit. Entries of weight 0 are
	// not limited in number.
	Weigher func(K, V) int64
	// MaxEntryWeight refuses heavier entries with ErrTooLarge, so that one value
	// cannot push out much of the cache. Zero accepts any entry that fits.
	MaxEntryWeight int64

	// Shards is the number of parts that the cache is split into, each with its own
	// lock for writes, from 1 to 65,536. With zero, the cache chooses from GOMAXPROCS
	// and Capacity. If it has no Capacity, it chooses again as it grows or shrinks.
	Shards int
	// MaxShards, if set, lets the cache change its number of shards as its writers
	// contend, from MinShards to MaxShards. It begins at Shards. Writes do the work, so an
	// idle cache does none.
	MinShards, MaxShards int
	// OnReshard is told of each change in the number of shards, with no lock held.
	OnReshard func(from, to int)
	// Policy decides what to evict. The default is adaptive.New().
	Policy policy.Factory
	// Hash must give equal keys equal hashes. Set it to place keys the same way in
	// every run. The default has a random seed, so crafted keys cannot be made to collide.
	Hash func(K) uint64

	// TTL is how long an entry lives after its last write. Zero means no expiry.
	TTL time.Duration
	// TTLFunc computes the TTL of each write, in place of TTL. A result of zero means
	// no expiry.
	TTLFunc func(K, V) time.Duration
	// ExpireAt expires entries by the calendar, if that comes before their TTL.
	ExpireAt Schedule
	// Jitter postpones each deadline of a write by a random time below it, so
	// that entries written together do not expire together. It postpones the entry's
	// refresh by as much.
	Jitter time.Duration
	// IdleTTL is how long an entry lives after its last read or write.
	IdleTTL time.Duration
	// Now is the cache's clock; nil is the system's. Steps backward are ignored.
	Now func() time.Time
	// ClockResolution lets a hit use a time that was read up to this long ago, in
	// place of reading the clock, unless the entry's deadline is near. With zero, each
	// hit on an entry that can expire reads the clock.
	//
	// No entry expires early. One is served after its deadline only while a timer of
	// the cache is overdue by more than this, as it is when the process resumes from
	// a suspension. Writes, and hits under IdleTTL, always read the clock.
	ClockResolution time.Duration

	// LoadTimeout limits each call of a loader. When it has passed, the loader's context
	// ends, its callers get context.DeadlineExceeded, and the key is free for another
	// load. Until then a load runs on even if all its callers have left.
	LoadTimeout time.Duration
	// StaleIfError keeps a value for this long after its deadline, for a loading call
	// whose load fails or times out. No other call sees it. It counts toward the limit,
	// goes first when room is needed, and is reported to OnRemove when it goes.
	StaleIfError time.Duration
	// RefreshAfter is the age at which GetOrLoad reloads an entry in the
	// background, while it goes on serving the old value.
	RefreshAfter time.Duration
	// MaxRefreshes limits background reloads at one time. The default is 16.
	MaxRefreshes int
	// NotFoundTTL is how long a loader's ErrNotFound is remembered.
	NotFoundTTL time.Duration
	// NotFoundCapacity limits the number of keys that NotFoundTTL remembers. They do not
	// count toward the cache's limit. The default is 10,000.
	NotFoundCapacity int

	// KeyCodec and ValueCodec encode entries in snapshots. The default is DefaultCodec.
	KeyCodec   Codec[K]
	ValueCodec Codec[V]

	// OnRemove is told once of each stored value that leaves. It runs outside
	// every lock, on the goroutine whose call removed the value or on the one
	// that frees expired entries, so calls may overlap and come out of order.
	OnRemove func(Removal[K, V])
	// OnDiscard is told once of each value that a loader gave and the cache did not
	// store. The load's callers may be using it.
	OnDiscard func(K, V)
	// OnError is told of loads whose failure no caller sees, as a *LoadError: refreshes,
	// and those that a stale value stands in for. It is told of panics in background work
	// as a *PanicError. Without it, such panics are logged with log/slog.
	OnError func(error)
	// Stats turns on the counters of Cache.Stats and Cache.ShardStats.
	Stats bool
}

const (
	defaultMaxRefreshes     = 16
	defaultNotFoundCapacity = 10_000
)

// settings is a Config without its types.
type settings struct {
	core.Config
	unlimited                           bool
	capacity, maxWeight, maxEntryWeight int64
	maxRefreshes, notFoundCapacity      int
	notFoundTTL, loadTimeout            time.Duration
	onError                             func(error)
}

func (c *Config[K, V]) settings() *settings {
	return &settings{
		Config: core.Config{
			Weighted: c.Weigher != nil, Shards: c.Shards, Policy: c.Policy,
			MinShards: c.MinShards, MaxShards: c.MaxShards, OnReshard: c.OnReshard,
			TTL: c.TTL, TTLFunc: c.TTLFunc != nil, ExpireAt: c.ExpireAt, Jitter: c.Jitter, IdleTTL: c.IdleTTL,
			Now: c.Now, ClockResolution: c.ClockResolution,
			RefreshAfter: c.RefreshAfter, StaleIfError: c.StaleIfError, Stats: c.Stats,
		},
		capacity: int64(c.Capacity), maxWeight: c.MaxWeight, maxEntryWeight: c.MaxEntryWeight,
		maxRefreshes: c.MaxRefreshes,
		notFoundTTL:  c.NotFoundTTL, notFoundCapacity: c.NotFoundCapacity, onError: c.OnError,
		loadTimeout: c.LoadTimeout, unlimited: c.Unlimited,
	}
}

// validate checks what the core does not.
func (s *settings) validate() error {
	if err := core.NotNegative([]core.Setting{
		{Name: "Capacity", Value: s.capacity},
		{Name: "MaxWeight", Value: s.maxWeight},
		{Name: "MaxEntryWeight", Value: s.maxEntryWeight},
		{Name: "MaxRefreshes", Value: int64(s.maxRefreshes)},
		{Name: "LoadTimeout", Value: int64(s.loadTimeout)},
		{Name: "NotFoundTTL", Value: int64(s.notFoundTTL)},
		{Name: "NotFoundCapacity", Value: int64(s.notFoundCapacity)},
	}...); err != nil {
		return err
	}
	switch {
	case s.capacity > 0 && s.maxWeight > 0:
		return core.ConfigError("Capacity", "and Config.MaxWeight are both set; choose one")
	case s.unlimited && s.capacity|s.maxWeight != 0:
		return core.ConfigError("Unlimited", "is set beside Config.Capacity or Config.MaxWeight; choose one")
	case s.maxWeight > 0 && !s.Weighted:
		return core.ConfigError("MaxWeight", "needs Config.Weigher")
	case s.maxWeight == 0 && s.Weighted && !s.unlimited:
		return core.ConfigError("Weigher", "needs Config.MaxWeight")
	case s.maxEntryWeight > 0 && !s.Weighted:
		return core.ConfigError("MaxEntryWeight", "needs Config.Weigher")
	case s.capacity == 0 && s.maxWeight == 0 && !s.unlimited:
		return core.ConfigError("Capacity", "or Config.MaxWeight must be at least 1, or else Config.Unlimited set")
	case s.TTL > 0 && s.TTLFunc:
		return core.ConfigError("TTL", "and Config.TTLFunc are both set; choose one")
	case s.TTL > 0 && s.RefreshAfter >= s.TTL:
		return core.ConfigError("RefreshAfter", "must be less than Config.TTL")
	}
	return nil
}

// start starts the parts of a cache. Zero is the zero value.
func (s *settings) start(cache *core.Cache, loader *load.Loader, zero arena.Ref) error {
	if err := s.validate(); err != nil {
		return err
	}
	onError := s.onError
	s.OnPanic = func(p *core.Panic) { report(onError, (*PanicError)(p)) }
	if s.Limit = max(s.capacity, s.maxWeight); s.unlimited {
		s.Limit = math.MaxInt64
	}
	if s.Shards == 0 {
		if s.Shards = defaultShards(s.capacity); s.capacity == 0 {
			s.Fit = defaultShards
		}
		if s.MaxShards > 0 {
			s.Shards = min(max(s.Shards, s.MinShards), s.MaxShards)
		}
	}
	if s.notFoundTTL > 0 {
		capacity := int64(cmp.Or(s.notFoundCapacity, defaultNotFoundCapacity))
		s.Shadow = new(core.Cache)
		if err := s.Shadow.Start(core.Config{
			Slabs: s.Slabs, Limit: capacity, Shards: defaultShards(capacity), TTL: s.notFoundTTL,
			Now: s.Now, ClockResolution: s.ClockResolution, OnPanic: s.OnPanic,
		}); err != nil {
			return err
		}
	}
	loader.Config = load.Config{
		Cache: cache, Absent: s.Shadow, Zero: zero, Stats: s.Stats, Timeout: s.loadTimeout, StaleIfError: s.StaleIfError > 0,
		RefreshAfter: s.RefreshAfter, MaxRefreshes: cmp.Or(s.maxRefreshes, defaultMaxRefreshes),
		NotFound: notFound, Wrap: panicError, OnPanic: s.OnPanic,
	}
	return cache.Start(s.Config)
}
