package winnow

import (
	"math/bits"
	"runtime"
)

// Shards returns the number of shards. While that changes, it is the new number.
func (c *Cache[K, V]) Shards() int { return c.core.Shards() }

// ShardStats describes each shard. It first frees any expired entries.
//
// When the number of shards changes, what each had counted passes to one of the new ones.
// So totals only rise, but compare single shards only while Stats.Reshards stays the same.
func (c *Cache[K, V]) ShardStats() []Stats { return publicStats(c.core.ShardStats()) }

// Reshard changes the number of shards, to one from 1 to 65,536, while the cache serves.
// No entry is lost, and no other call is interrupted. A cache with no Capacity, which
// adjusts the number as it grows, stops doing so.
//
// It moves one old shard at a time, and calls on keys of that shard wait meanwhile.
func (c *Cache[K, V]) Reshard(n int) error { return c.core.Reshard(n) }

const (
	// minShardEntries keeps a shard large enough for its policy to tell good
	// entries from bad as well as one policy over the whole cache would.
	minShardEntries = 1 << 10
	// maxShardEntries bounds work that is in proportion to a shard, such as
	// growing its index, up to maxDefaultShards.
	maxShardEntries  = 1 << 14
	maxDefaultShards = 1 << 10
	// shardsPerProc makes it unlikely that two cores want the same lock.
	shardsPerProc = 32
)

// defaultShards returns the number of shards for so many entries.
func defaultShards(entries int64) int {
	wanted := max(shardsPerProc*int64(runtime.GOMAXPROCS(0)), entries/maxShardEntries)
	n := max(1, min(wanted, entries/minShardEntries, maxDefaultShards))
	return 1 << (bits.Len64(uint64(n)) - 1)
}
