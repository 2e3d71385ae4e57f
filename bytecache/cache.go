// Package bytecache is a cache of byte slices that the garbage collector does not
// scan, under any eviction policy and within a budget of memory.
//
// It copies keys and values in and out, and never keeps a slice of the caller's.
// Its index, policies, expiry, statistics, errors and snapshots are those of
// package winnow.
package bytecache

import (
	"fmt"
	"hash/maphash"
	"runtime"
	"sync/atomic"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/bridge"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Cache maps keys to values, both of them bytes. Its methods are safe for
// concurrent use. Make one with [New].
//
// It is a winnow.Cache from the 64-bit hash of a key to the blocks that hold the
// whole key and the value. Two keys of one hash evict each other.
type Cache struct {
	engine *winnow.Cache[uint64, uint64]
	heap   *blocks.Heap
	index  index
	budget budget

	stripes  []stripe
	spread   blocks.Spread
	onRemove func(Removal)
	closed   atomic.Bool
}

// index is the engine, as far as it can be used without calling OnRemove.
type index struct {
	bridge.Engine
	seed maphash.Seed
	mask uint64 // all ones, except in tests of collisions
}

func (x *index) Hash(key []byte) uint64 { return maphash.Bytes(x.seed, key) & x.mask }

func (x *index) Lookup(hash uint64) blocks.Ref {
	ref, _ := x.Engine.Lookup(hash)
	return blocks.Ref(ref)
}

func (x *index) Replace(hash uint64, old, next blocks.Ref) bool {
	return x.Engine.Replace(hash, uint64(old), uint64(next))
}

// New returns an empty cache. An error names the field of config that is wrong.
func New(config Config) (*Cache, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	c, procs := &Cache{onRemove: config.OnRemove}, runtime.GOMAXPROCS(0)
	engine, err := winnow.New(config.engine(procs, c.removedByEngine))
	if err != nil {
		return nil, fmt.Errorf("bytecache: %w", err)
	}
	c.engine, c.heap = engine, blocks.New(config.MaxBytes, procs)
	c.index = index{bridge.Open(engine), maphash.MakeSeed(), ^uint64(0)}
	c.makeStripes(procs)
	c.startBudget(config, procs)
	return c, nil
}

// MaxEntry returns the most bytes that a key and its value may have together:
// half of MaxBytes.
func (c *Cache) MaxEntry() int64 { return c.budget.total / 2 }

// Limit returns MaxBytes. Stats.Weight stays a little below it in a full cache.
func (c *Cache) Limit() int64 { return c.budget.total }

// Len returns the number of entries. It first frees any that have expired.
func (c *Cache) Len() int { return c.engine.Len() }

// Sweep frees and reports the entries that have expired. The cache does that by
// itself within about a second; a test that moves an injected clock need not wait.
func (c *Cache) Sweep() { c.engine.Sweep() }

// Stats returns the sum of ShardStats. Bytes is all the memory that counts toward
// MaxBytes, and Weight is the part that the entries are charged.
func (c *Cache) Stats() winnow.Stats {
	stats := c.engine.Stats()
	stats.Bytes += c.ownBytes()
	return stats
}

// ShardStats describes each shard. The slabs belong to all shards, so their memory
// is divided among them by weight.
func (c *Cache) ShardStats() []winnow.Stats {
	all := c.engine.ShardStats()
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

// Clear removes every entry and gives back their memory.
func (c *Cache) Clear() {
	defer c.shrink(true)
	c.engine.Clear()
}

// Close clears the cache and stops its background work. Afterward reads miss and
// writes fail with winnow.ErrClosed. Close may be called again, and beside any
// other call. It always returns nil.
//
// A cache that is dropped without Close is collected all the same.
func (c *Cache) Close() error {
	c.closed.Store(true)
	defer c.shrink(true)
	return c.engine.Close()
}
