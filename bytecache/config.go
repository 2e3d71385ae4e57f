package bytecache

import (
	"cmp"
	"fmt"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/load"
	"github.com/winnowcache/winnow/policy"
)

// Config describes a cache. Only MaxBytes is needed. The fields that it shares
// with [winnow.Config] mean the same here.
//
// Only OnRemove and OnError may call the cache; the other functions must not.
type Config struct {
	// MaxBytes is the cache's memory: keys, values, index, policy and the gaps
	// between them. It is from 1 MiB to 1 TiB, and is allocated as it is used.
	MaxBytes int64
	// OffHeap takes the memory for keys and values from the operating system, on Linux,
	// macOS and Windows. The collector then leaves no room for garbage beside it, and
	// GOMEMLIMIT does not see it. Elsewhere it has no effect.
	OffHeap bool
	// Shards is the number of lock stripes. Zero chooses. Each has memory of its
	// own, so the cache uses at most one for each 128 KiB of MaxBytes, and fewer
	// with Stats on more than 24 processors.
	Shards int
	// Policy decides what to evict. Nil is the default policy.
	Policy policy.Factory

	// TTL is how long an entry lives after its last write. Zero is for ever.
	TTL time.Duration
	// IdleTTL is how long an entry lives after its last read or write.
	IdleTTL time.Duration
	// ExpireAt expires entries by the calendar, if that comes before their TTL.
	ExpireAt winnow.Schedule
	// Jitter postpones each deadline of a write by a random time below it.
	Jitter time.Duration
	// Now is the cache's clock; nil is the system's.
	Now func() time.Time
	// ClockResolution lets a hit use a cached time. Zero is exact.
	ClockResolution time.Duration

	// LoadTimeout limits each call of a loader.
	LoadTimeout time.Duration
	// NotFoundTTL is how long a loader's winnow.ErrNotFound is remembered.
	NotFoundTTL time.Duration
	// NotFoundCapacity is the most keys remembered so. They take about 60 bytes each,
	// which do not count toward MaxBytes. Zero is 10,000.
	NotFoundCapacity int

	// OnRemove is told once of each stored value that leaves. It runs outside
	// every lock, so calls may overlap and come out of order.
	OnRemove func(Removal)
	// OnError is told of panics in background work. Without it they are logged.
	OnError func(error)
	// Stats turns on the counters of Cache.Stats and Cache.ShardStats.
	Stats bool
}

const (
	leastBytes = 1 << 20
	mostBytes  = 1 << 40

	// A shard has at least this much of the budget, and this many times its own overhead.
	leastShardBytes, shardOverheads = 128 << 10, 16

	defaultNotFoundCapacity = 10_000
)

func (c *Config) validate() error {
	switch {
	case c.MaxBytes < leastBytes:
		return fmt.Errorf("bytecache: Config.MaxBytes is %d; the minimum is %d (1 MiB)", c.MaxBytes, leastBytes)
	case c.MaxBytes > mostBytes:
		return fmt.Errorf("bytecache: Config.MaxBytes is %d; the maximum is %d (1 TiB)", c.MaxBytes, int64(mostBytes))
	}
	return core.NotNegative(
		core.Setting{Name: "LoadTimeout", Value: int64(c.LoadTimeout)},
		core.Setting{Name: "NotFoundTTL", Value: int64(c.NotFoundTTL)},
		core.Setting{Name: "NotFoundCapacity", Value: int64(c.NotFoundCapacity)},
	)
}

// perShard returns the memory of a shard that the engine does not count.
func (c *Config) perShard(procs int) int64 {
	if c.Stats {
		return shardBytes + counterBytes*int64(procs)
	}
	return shardBytes
}

// shardPrice returns the budget that a shard needs, given its perShard.
func shardPrice(perShard int64) int64 { return max(leastShardBytes, shardOverheads*perShard) }

func shardsWithin(budget, perShard int64) int { return int(max(1, budget/shardPrice(perShard))) }

func (c *Config) shardCount(procs int) int {
	const (
		// A default shard is large enough for its policy to have a choice among values
		// of several KiB, and small enough that growing its index or compacting it takes
		// about a millisecond. Smaller ones would give the collector more objects.
		small, large  = 2 << 20, 4 << 20
		perProc, most = 32, 1 << 10
	)
	room := shardsWithin(c.MaxBytes, c.perShard(procs))
	switch {
	case c.Shards > core.MaxShards: // which the core refuses
		return c.Shards
	case c.Shards != 0:
		return min(c.Shards, room)
	}
	return int(max(1, min(max(int64(perProc*procs), c.MaxBytes/large), c.MaxBytes/small, most, int64(room))))
}

// engine returns the configuration of the cache that maps hashes to blocks.
func (c *Config) engine(procs int) core.Config {
	onError := c.OnError
	return core.Config{
		Limit: c.MaxBytes, Weighted: true, Shards: c.shardCount(procs), Policy: c.Policy,
		TTL: c.TTL, IdleTTL: c.IdleTTL, ExpireAt: c.ExpireAt, Jitter: c.Jitter,
		Now: c.Now, ClockResolution: c.ClockResolution, Stats: c.Stats,
		OnPanic: func(p *core.Panic) { core.Report(onError, (*winnow.PanicError)(p), p) },
	}
}

// loading returns the configuration of loads. It gives the engine a shadow if there is to
// be one.
func (c *Config) loading(cache *core.Cache, engine *core.Config) (load.Config, error) {
	config := load.Config{
		Cache: cache, Timeout: c.LoadTimeout, Stats: c.Stats, NotFound: notFound, OnPanic: engine.OnPanic,
		Wrap: func(p *core.Panic) error { return (*winnow.PanicError)(p) },
	}
	if c.NotFoundTTL == 0 {
		return config, nil
	}
	const perShard, most = 1 << 10, 1 << 10
	capacity := cmp.Or(c.NotFoundCapacity, defaultNotFoundCapacity)
	config.Absent = new(core.Cache)
	engine.Shadow = config.Absent
	return config, config.Absent.Start(core.Config{
		Slabs: engine.Slabs, Limit: int64(capacity), Shards: min(1+capacity/perShard, most), TTL: c.NotFoundTTL,
		Now: c.Now, ClockResolution: c.ClockResolution, OnPanic: engine.OnPanic,
	})
}
