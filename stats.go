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
	// UnstoredLoads the loaded values that had NoStore or whose key changed meanwhile.
	SharedLoads, LoadTimeouts, UnstoredLoads uint64
	// StaleHits counts the misses that were answered with a stale value, and
	// TagDeletes those of Deleted that were due to DeleteTagged.
	StaleHits, TagDeletes uint64
	// Reshards counts the changes of the number of shards. ShardStats gives it in the first shard.
	Reshards uint64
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

// Settings is what a replay of a cache's events has to know of its Config.
type Settings struct {
	// Weighted means that the cache has a Weigher, so that its Limit is a weight.
	Weighted                   bool
	TTL, IdleTTL, RefreshAfter time.Duration
}

// Settings returns those that the cache was made with.
func (c *Cache[K, V]) Settings() Settings { return Settings(c.core.Settings()) }

// Sample calls f with the key's hash at every request for a fixed share of the
// keys, chosen by hash, until stop is called. Requests are those that count as
// hits or misses. Package sim builds traces and miss-ratio curves on it.
//
// f runs on the requesting goroutine, with no lock held, and may still be running
// when stop returns. The hash is not a secure digest of the key.
func (c *Cache[K, V]) Sample(share float64, f func(hash uint64)) (stop func(), err error) {
	return c.core.Sample("Sample", share, &core.Sampler{Request: f})
}

// EventKind is what happened in an Event.
type EventKind uint8

// The kinds of event.
const (
	EventHit    EventKind = iota // a request found a value
	EventMiss                    // a request found none
	EventWrite                   // a value was stored
	EventChange                  // an entry's deadline or pin was changed
	EventDelete                  // a key was deleted, whether or not it had a value
	EventClear                   // the cache was cleared; there is no Hash
	EventHeld                    // an entry was there when Observe began
)

// Event is something that the cache's callers did. What the cache does by itself, such as
// evicting, is not an event.
type Event struct {
	Kind EventKind
	Hash uint64
	// At is the time on the cache's clock since the cache was made.
	At time.Duration

	// The rest describes the entry afterward, if the event has one.
	Weight int64
	// TTL is the time until its deadline, or Forever. IdleTTL is the cache's.
	TTL, IdleTTL time.Duration
	// OwnTTL means that the write chose its TTL, and Loaded that a loader gave its value.
	OwnTTL, Pinned, Loaded bool
}

// Observe is Sample for every kind of event, which is what a replay of the traffic needs.
// Before it returns, it gives f an EventHeld for each entry in the share, from the least
// worth keeping. Other events may come between those.
//
// f may run under a lock of the cache, so it must be quick and must not call the cache.
func (c *Cache[K, V]) Observe(share float64, f func(Event)) (stop func(), err error) {
	s := sampler(f)
	if stop, err = c.core.Sample("Observe", share, s); err == nil {
		c.core.TellHeld(s, c.cursor(core.ColdestFirst).Cursor)
	}
	return stop, err
}

func sampler(f func(Event)) *core.Sampler {
	if f == nil {
		return new(core.Sampler)
	}
	return &core.Sampler{Event: func(e core.Event) {
		f(Event{EventKind(e.Kind), e.Hash, e.At, e.Weight, e.TTL, e.IdleTTL, e.OwnTTL, e.Pinned, e.Loaded})
	}}
}
