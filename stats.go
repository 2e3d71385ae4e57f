package winnow

import (
	"time"

	"github.com/winnowcache/winnow/internal/core"
)

// Stats describes a cache, or one shard of it.
//
// The counters stay zero without Config.Stats. They only rise, and in every Stats
// value Insertions equals Entries plus the five counts of removals.
type Stats struct {
	Entries int
	Weight  int64
	// Bytes is the memory of the slots, the index, the deadlines, the tags and the policy. It
	// leaves out what keys and values point to, and those above 128 bytes.
	Bytes int64

	// Hits and Misses count the keys asked of Get and the loading calls.
	Hits, Misses uint64
	// Insertions counts stored values, overwrites included.
	Insertions uint64
	// Refusals counts writes that returned an error or false.
	Refusals uint64
	// Removals, by Cause.
	Evicted, Expired, Deleted, Replaced, Cleared uint64

	// Loads counts finished calls of a loader, refreshes included. LoadErrors
	// counts those that failed, other than with ErrNotFound.
	Loads, LoadErrors uint64
	// LoadTime is their total duration, on the cache's clock.
	LoadTime time.Duration

	// Locks counts the times that a write took a shard's lock, and Contended
	// those that had to wait. Hits and most overwrites take none.
	Locks, Contended uint64
	// LockWait is the total of that waiting.
	LockWait time.Duration
	// LockHold estimates the total time that locks were held, from a sample.
	LockHold time.Duration

	// SharedLoads counts the keys whose caller waited for another's load.
	// LoadTimeouts counts those of LoadErrors that ran out of time, and
	// UnstoredLoads the loaded values that had NoStore or were overtaken by a write.
	SharedLoads, LoadTimeouts, UnstoredLoads uint64
	// StaleHits counts the misses that were answered with a stale value, and
	// TagDeletes those of Deleted that were due to DeleteTagged.
	StaleHits, TagDeletes uint64
}

// HitRatio returns the share of requests that were hits, or 0 if there were none.
func (s Stats) HitRatio() float64 {
	return float64(s.Hits) / max(1, float64(s.Hits+s.Misses))
}

// Stats returns the sum of ShardStats.
func (c *Cache[K, V]) Stats() Stats { return Stats(c.core.Stats()) }

func publicStats(all []core.Stats) []Stats {
	public := make([]Stats, len(all))
	for i, s := range all {
		public[i] = Stats(s)
	}
	return public
}

// Policy returns the name of the eviction policy.
func (c *Cache[K, V]) Policy() string { return c.core.Spec().Name }

// Sample calls f with the key's hash at every request for a fixed share of the
// keys, chosen by hash, until stop is called. Requests are those that count as
// hits or misses. Package sim builds traces and miss-ratio curves on it.
//
// f runs on the requesting goroutine, with no lock held, and may still be running
// when stop returns. The hash is not a secure digest of the key.
func (c *Cache[K, V]) Sample(share float64, f func(hash uint64)) (stop func(), err error) {
	return c.core.Sample(share, f)
}
