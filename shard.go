package winnow

import (
	"math/bits"
	"runtime"
)

// Shards returns the number of shards.
func (c *Cache[K, V]) Shards() int { return c.core.Shards() }

// ShardStats describes each shard. It first frees any expired entries.
func (c *Cache[K, V]) ShardStats() []Stats { return publicStats(c.core.ShardStats()) }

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
	// guessedWeight stands in for the mean weight, which is not known yet. Too
	// high a guess costs write throughput; too low a one costs hits.
	guessedWeight = 256
)

// defaultShards returns the count for a cache with one of the two limits.
func defaultShards(capacity, maxWeight int64) int {
	entries := max(capacity, maxWeight/guessedWeight)
	wanted := max(shardsPerProc*int64(runtime.GOMAXPROCS(0)), capacity/maxShardEntries)
	n := max(1, min(wanted, entries/minShardEntries, maxDefaultShards))
	return 1 << (bits.Len64(uint64(n)) - 1)
}
