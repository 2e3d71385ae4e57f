package winnow

import (
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v3"
)

// Stats describes a cache, or one shard of it.
//
// The counters stay zero without Config.Stats. They only rise, and in every Stats
// value Insertions equals Entries plus the five counts of removals.
type Stats struct {
	Entries int
	Weight  int64
	// Bytes is the memory of the slots, the index, the timers and the policy. It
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
}

// HitRatio returns the share of requests that were hits, or 0 if there were none.
func (s Stats) HitRatio() float64 {
	return float64(s.Hits) / max(1, float64(s.Hits+s.Misses))
}

// Stats returns the sum of ShardStats.
func (c *Cache[K, V]) Stats() Stats {
	c.Sweep()
	var total Stats
	for _, s := range c.shards {
		s.addStats(&total)
	}
	return total
}

// ShardStats describes each shard. It first frees any expired entries.
func (c *Cache[K, V]) ShardStats() []Stats {
	c.Sweep()
	all := make([]Stats, len(c.shards))
	for i, s := range c.shards {
		s.addStats(&all[i])
	}
	return all
}

// Shards returns the number of shards.
func (c *Cache[K, V]) Shards() int { return len(c.shards) }

// Policy returns the name of the eviction policy.
func (c *Cache[K, V]) Policy() string { return c.spec.Name }

// addStats takes the lock.
func (s *shard[K, V]) addStats(to *Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	to.Entries += int(s.count)
	to.Weight += s.weight
	to.Bytes += int64(s.view.slots.Bytes() + s.view.index.Bytes() + s.view.bytes() + 4*cap(s.free) + s.policy.Bytes())
	if s.timers != nil {
		to.Bytes += int64(s.timers.Bytes())
	}
	n := s.stats
	if n == nil {
		return
	}
	overwrites := uint64(n.overwrites.Value())
	to.Hits += uint64(n.hits.Value())
	to.Misses += uint64(n.misses.Value())
	to.Insertions += n.insertions + overwrites
	to.Refusals += n.refusals
	to.Evicted += n.removals[Evicted]
	to.Expired += n.removals[Expired]
	to.Deleted += n.removals[Deleted]
	to.Replaced += n.removals[Replaced] + overwrites
	to.Cleared += n.removals[Cleared]
	to.Loads += n.loads
	to.LoadErrors += n.loadErrors
	to.LoadTime += n.loadTime
	to.Locks += n.locks
	to.Contended += n.contended
	to.LockWait += n.lockWait
	to.LockHold += n.lockHold
}

// counters are the statistics of a shard.
type counters struct {
	// Striped, because they are raised without the shard's lock.
	hits, misses, overwrites *xsync.Counter

	_ [cacheLine]byte

	// Guarded by the shard's lock.
	locks, contended   uint64
	insertions         uint64
	removals           [causes]uint64
	refusals           uint64
	loads, loadErrors  uint64
	loadTime           time.Duration
	lockWait, lockHold time.Duration
	lockedAt           time.Time // of a sampled hold
}

// holdSample is one over the share of holds that are timed. It is prime, so that
// it does not fall in step with a pattern of calls.
const holdSample = 61

func newCounters() *counters {
	return &counters{hits: xsync.NewCounter(), misses: xsync.NewCounter(), overwrites: xsync.NewCounter()}
}

func (n *counters) lock(mu *sync.Mutex) {
	if !mu.TryLock() {
		start := time.Now()
		mu.Lock()
		n.contended++
		n.lockWait += time.Since(start)
	}
	if n.locks++; n.locks%holdSample == 0 {
		n.lockedAt = time.Now()
	}
}

func (n *counters) unlocking() {
	if n.locks%holdSample == 0 {
		n.lockHold += holdSample * time.Since(n.lockedAt)
	}
}
