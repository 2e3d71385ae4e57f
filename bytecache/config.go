package bytecache

import (
	"fmt"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core"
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
	// Shards is the number of lock stripes. Zero chooses. Each has memory of its
	// own, so the cache uses at most one for each 128 KiB of MaxBytes.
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

	// OnRemove is told once of each stored value that leaves. It runs outside
	// every lock, so calls may overlap and come out of order.
	OnRemove func(Removal)
	// OnError is told of panics in background work. Without it they are logged.
	OnError func(error)
	// Stats turns on the counters of Cache.Stats and Cache.ShardStats.
	Stats bool
}

const (
	minBytes = 1 << 20
	maxBytes = 1 << 40
)

func (c *Config) validate() error {
	switch {
	case c.MaxBytes < minBytes:
		return fmt.Errorf("bytecache: Config.MaxBytes is %d; the minimum is %d (1 MiB)", c.MaxBytes, minBytes)
	case c.MaxBytes > maxBytes:
		return fmt.Errorf("bytecache: Config.MaxBytes is %d; the maximum is %d (1 TiB)", c.MaxBytes, int64(maxBytes))
	}
	return nil
}

func (c *Config) shardCount(procs int) int {
	const (
		leastBytes = 128 << 10
		// A default shard is large enough for its policy to have a choice among values
		// of several KiB, and small enough that growing its index is quick.
		small, large  = 2 << 20, 16 << 20
		perProc, most = 32, 1 << 10
	)
	switch {
	case c.Shards > core.MaxShards: // which the core refuses
		return c.Shards
	case c.Shards != 0:
		return int(min(int64(c.Shards), c.MaxBytes/leastBytes))
	}
	return int(max(1, min(max(int64(perProc*procs), c.MaxBytes/large), c.MaxBytes/small, most)))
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
