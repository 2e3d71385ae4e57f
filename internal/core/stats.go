package core

import (
	"slices"
	"sync"
	"time"

	"github.com/winnowcache/winnow/internal/core/striped"
)

// Stats converts to winnow.Stats, which documents it.
type Stats struct {
	Entries int
	Weight  int64
	Bytes   int64

	Hits, Misses                                 uint64
	Insertions                                   uint64
	Refusals                                     uint64
	Evicted, Expired, Deleted, Replaced, Cleared uint64

	Loads, LoadErrors uint64
	LoadTime          time.Duration

	Locks, Contended uint64
	LockWait         time.Duration
	LockHold         time.Duration

	SharedLoads, LoadTimeouts, UnstoredLoads uint64
	StaleHits, TagDeletes                    uint64
	Reshards                                 uint64
}

// A shard's striped counters, for events that take no shard's lock.
const (
	hits = iota
	misses
	overwrites

	countsPerShard
)

// countTable has the striped counters. A slow call may still raise those of a shard that has
// retired, so no set is ever dropped. New shards take over the last set if it is large
// enough, and otherwise get one of at least twice the size, which bounds the memory.
type countTable struct {
	mu   sync.Mutex
	sets []countSet
}

type countSet struct {
	*striped.Counters
	room, shards int // how many shards it can serve, and how many it last did
}

func (t *countTable) of(shards int) *striped.Counters {
	t.mu.Lock()
	defer t.mu.Unlock()
	room := 0
	if len(t.sets) > 0 {
		room = t.sets[len(t.sets)-1].room
	}
	if shards > room {
		room = max(shards, 2*room)
		t.sets = append(t.sets, countSet{Counters: striped.New(countsPerShard * room), room: room})
	}
	last := &t.sets[len(t.sets)-1]
	last.shards = shards
	return last.Counters
}

func (t *countTable) all() []countSet {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.sets)
}

// counters are the statistics of a shard that its lock guards, beside the two on the
// lock's own cache line.
type counters struct {
	removals              [causes]uint64
	refusals              uint64
	loads                 LoadCounts
	staleHits, tagDeletes uint64
	contended             uint64
	inheritedLocks        uint64
	lockWait, lockHold    time.Duration
	lockedAt              time.Duration // of a sampled hold
}

// inheritCounters takes over those of a shard that retires.
func (s *shard) inheritCounters(from *shard) {
	n, old := s.stats, from.stats
	if n == nil {
		return
	}
	old.removals[Evicted] += from.evicted
	for cause, removals := range old.removals {
		n.removals[cause] += removals
	}
	n.refusals, n.staleHits, n.tagDeletes = n.refusals+old.refusals, n.staleHits+old.staleHits, n.tagDeletes+old.tagDeletes
	n.inheritedLocks += old.inheritedLocks + from.locks
	n.contended, n.lockWait, n.lockHold = n.contended+old.contended, n.lockWait+old.lockWait, n.lockHold+old.lockHold
	a, b := n.loads, old.loads
	n.loads = LoadCounts{
		a.Calls + b.Calls, a.Errors + b.Errors, a.Timeouts + b.Timeouts, a.Shared + b.Shared, a.Unstored + b.Unstored, a.Time + b.Time,
	}
	*old, from.evicted, from.locks = counters{}, 0, 0
}

// holdSample is one over the share of holds that are timed. It is prime, so that
// it does not fall in step with a pattern of calls.
const holdSample = 251

// began is what holds and waits are timed from.
var began = time.Now()

func (s *shard) lockSlowly() (waited bool) {
	n := s.stats
	if n == nil {
		s.mu.Lock()
		return true
	}
	if waited = !s.mu.TryLock(); waited {
		start := time.Since(began)
		s.mu.Lock()
		n.contended++
		n.lockWait += max(0, time.Since(began)-start)
	}
	if s.locks++; s.locks%reviewLocks == 0 && s.cache.tuner.follows {
		s.cache.tuner.ask()
	}
	if s.locks%holdSample == 0 {
		n.lockedAt = time.Since(began)
	}
	return waited
}

func (n *counters) endHold() { n.lockHold += holdSample * (time.Since(began) - n.lockedAt) }

// LoadCounts are the statistics that package load keeps.
type LoadCounts struct {
	Calls, Errors, Timeouts, Shared, Unstored uint64
	Time                                      time.Duration
}

// Counts returns those of the locked shard, or nil without Config.Stats.
func (k Locked) Counts() *LoadCounts {
	if n := k.op.shard.stats; n != nil {
		return &n.loads
	}
	return nil
}

// ShardStats describes each shard, after freeing expired entries.
func (c *Cache) ShardStats() []Stats {
	all := make([]Stats, c.Shards())
	c.addStats(all)
	return all
}

// Stats returns the sum of ShardStats.
func (c *Cache) Stats() Stats {
	var total [1]Stats
	c.addStats(total[:])
	return total[0]
}

// addStats adds each shard, present or past, to the Stats of the equal range in which its
// own starts. It reads the entries at one instant: room moves between shards, so readings
// taken in turn could add up to more than the limit.
func (c *Cache) addStats(all []Stats) {
	c.Sweep()
	for _, s := range c.shards() {
		all[rangeOf(int(s.first), len(all))].Bytes += s.usage().Bytes
	}
	for _, counts := range c.counts.all() {
		for i := range counts.room {
			to, first := &all[rangeOf(firstPrefix(i%counts.shards, counts.shards), len(all))], countsPerShard*i
			replaced := counts.Sum(first + overwrites)
			to.Hits += counts.Sum(first + hits)
			to.Misses += counts.Sum(first + misses)
			to.Replaced += replaced
			to.Insertions += replaced
		}
	}
	l := c.lockAll()
	defer l.unlockAll()
	for _, s := range l.shards {
		s.addStats(&all[rangeOf(int(s.first), len(all))])
	}
	if c.keepsStats {
		all[0].Reshards = c.resharder.changes.Load()
	}
}

func (s *shard) addStats(to *Stats) {
	to.Entries += int(s.count)
	to.Weight += s.weight
	n := s.stats
	if !s.cache.keepsStats || s.retired {
		return
	}
	// Each value that was stored is here or has left, so insertions need no counter.
	to.Insertions += uint64(s.count) + s.evicted
	for _, removals := range n.removals {
		to.Insertions += removals
	}
	to.Refusals += n.refusals
	to.Evicted += s.evicted + n.removals[Evicted]
	to.Expired += n.removals[Expired]
	to.Deleted += n.removals[Deleted]
	to.Replaced += n.removals[Replaced]
	to.Cleared += n.removals[Cleared]
	to.Loads += n.loads.Calls
	to.LoadErrors += n.loads.Errors
	to.LoadTime += n.loads.Time
	to.SharedLoads += n.loads.Shared
	to.LoadTimeouts += n.loads.Timeouts
	to.UnstoredLoads += n.loads.Unstored
	to.StaleHits += n.staleHits
	to.TagDeletes += n.tagDeletes
	to.Locks += s.locks + n.inheritedLocks
	to.Contended += n.contended
	to.LockWait += n.lockWait
	to.LockHold += n.lockHold
}

// Usage is what a cache holds.
type Usage struct{ Entries, Weight, Bytes int64 }

// Usage measures the shards in turn, without freeing expired entries.
func (c *Cache) Usage() (total Usage) {
	c.resharder.moves.RLock()
	defer c.resharder.moves.RUnlock()
	for _, s := range c.shards() {
		u := s.usage()
		total = Usage{total.Entries + u.Entries, total.Weight + u.Weight, total.Bytes + u.Bytes}
	}
	return total
}

// usage takes the lock.
func (s *shard) usage() Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	bytes := s.view.Bytes() + s.view.Index.Bytes() + 4*cap(s.free) + s.deadlines.Bytes() + s.tags.bytes()
	if s.evictor.policy != nil {
		bytes += s.evictor.policy.Bytes()
	}
	return Usage{int64(s.count), s.weight, int64(bytes)}
}
