// Package bytecache is a cache of byte slices that the garbage collector does not
// scan, under any eviction policy and within a budget of memory.
//
// It copies keys and values in and out, and never keeps a slice of the caller's.
// Its index, policies, expiry, statistics, errors and snapshots are those of
// package winnow.
package bytecache

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/load"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Cache maps keys to values, both of them bytes. Its methods are safe for
// concurrent use. Make one with [New].
//
// Two keys with the same 64-bit hash evict each other.
type Cache struct {
	heap   *blocks.Heap
	index  index
	budget budget

	stripes  []stripe
	stopping atomic.Bool // a call has the gate, so others queue there for a stripe
	keys     keyLocks
	onRemove func(Removal)
	spread   blocks.Spread

	gate       sync.RWMutex
	clears     clears
	loading    load.Config
	firstBytes int64 // Config.MaxBytes
}

// New returns an empty cache. An error names the field of config that is wrong.
func New(config Config) (*Cache, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	c, procs := &Cache{onRemove: config.OnRemove, firstBytes: config.MaxBytes}, runtime.GOMAXPROCS(0)
	c.index.hasher, c.index.keys, c.index.mask = arena.NewHasher[uint64](nil), arena.NewHasher[string](nil), ^uint64(0)
	engine := config.engine(procs)
	engine.Slabs, engine.OnRemove = arena.NewSlabs[uint64, uint64](&c.index.hasher, 0), c.removedByEngine
	var err error
	if c.loading, err = config.loading(&c.index.Cache, &engine); err == nil {
		err = c.index.Start(engine)
	}
	if err != nil {
		return nil, fmt.Errorf("bytecache: %w", err)
	}
	c.heap = blocks.New(config.MaxBytes, procs, config.OffHeap)
	c.makeStripes(config.MaxBytes, procs)
	c.startBudget(&config, procs)
	return c, nil
}

// MaxEntry returns the most bytes that a key and its value may have together:
// half of MaxBytes.
func (c *Cache) MaxEntry() int64 { return c.Limit() / 2 }

// Limit returns MaxBytes, as Resize last set it. Stats.Weight stays a little below it in
// a full cache.
func (c *Cache) Limit() int64 { return c.budget.goal.Load() }

// Len returns the number of entries. It first frees any that have expired.
func (c *Cache) Len() int { return c.index.Len() }

// Sweep frees and reports the entries that have expired. The cache does that by
// itself within about a second; a test that moves an injected clock need not wait.
func (c *Cache) Sweep() { c.index.Sweep() }

// Stats returns the sum of ShardStats. Bytes is all the memory that counts toward
// MaxBytes, and Weight is the part that the entries are charged.
func (c *Cache) Stats() winnow.Stats {
	stats := winnow.Stats(c.index.Stats())
	stats.Bytes += c.ownBytes()
	return stats
}

// ShardStats describes each shard. The slabs belong to all shards, so their memory
// is divided among them by weight.
func (c *Cache) ShardStats() []winnow.Stats {
	var all []winnow.Stats
	for _, s := range c.index.ShardStats() {
		all = append(all, winnow.Stats(s))
	}
	bytes, weight := c.ownBytes(), int64(0)
	for _, s := range all {
		weight += s.Weight + 1
	}
	for i, s := range all {
		share := int64(float64(s.Weight+1) / float64(weight) * float64(bytes))
		all[i].Bytes += share
		bytes, weight = bytes-share, weight-s.Weight-1
	}
	return all
}
