// Package series names the figures of a cache, once for every format.
package series

import (
	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lease"
)

// Source is a cache. If it also has Limit() int64, Shards() int or LeaseStats(), that is
// reported too.
type Source interface{ Stats() winnow.Stats }

// Series is one figure of the statistics S.
type Series[S any] struct {
	// Name follows Prometheus's rules: it ends in _total if it is a counter's.
	Name, Help string
	// Cause tells apart the series that share a name. Others have none.
	Cause string
	Value func(S) float64
}

// Of returns the figures of a cache, without reading any yet.
func Of(cache Source) []Series[winnow.Stats] {
	type stats = winnow.Stats
	removals := func(cause winnow.Cause, value func(stats) float64) Series[stats] {
		return Series[stats]{"removals_total", "Values that left the cache, by cause.", cause.String(), value}
	}
	all := []Series[stats]{
		{"entries", "Entries in the cache.", "", func(s stats) float64 { return float64(s.Entries) }},
		{"weight", "Total weight of the entries, in the unit of the limit.", "", func(s stats) float64 { return float64(s.Weight) }},
		{"memory_bytes", "Memory that the cache itself allocated.", "", func(s stats) float64 { return float64(s.Bytes) }},

		{"hits_total", "Requests that found a value.", "", func(s stats) float64 { return float64(s.Hits) }},
		{"misses_total", "Requests that found none.", "", func(s stats) float64 { return float64(s.Misses) }},
		{"insertions_total", "Values stored, overwrites included.", "", func(s stats) float64 { return float64(s.Insertions) }},
		{"refusals_total", "Writes that were refused.", "", func(s stats) float64 { return float64(s.Refusals) }},
		removals(winnow.Evicted, func(s stats) float64 { return float64(s.Evicted) }),
		removals(winnow.Expired, func(s stats) float64 { return float64(s.Expired) }),
		removals(winnow.Deleted, func(s stats) float64 { return float64(s.Deleted) }),
		removals(winnow.Replaced, func(s stats) float64 { return float64(s.Replaced) }),
		removals(winnow.Cleared, func(s stats) float64 { return float64(s.Cleared) }),

		{"loads_total", "Finished calls of a loader, refreshes included.", "", func(s stats) float64 { return float64(s.Loads) }},
		{"load_errors_total", "Loads that failed, other than with not found.", "", func(s stats) float64 { return float64(s.LoadErrors) }},
		{"load_seconds_total", "Time spent in loaders.", "", func(s stats) float64 { return s.LoadTime.Seconds() }},
		{"load_timeouts_total", "Loads that failed because they ran out of time.", "", func(s stats) float64 { return float64(s.LoadTimeouts) }},
		{"shared_loads_total", "Keys whose caller waited for another's load.", "", func(s stats) float64 { return float64(s.SharedLoads) }},
		{"unstored_loads_total", "Loaded values that were not stored.", "", func(s stats) float64 { return float64(s.UnstoredLoads) }},
		{"stale_hits_total", "Misses that were answered with a stale value.", "", func(s stats) float64 { return float64(s.StaleHits) }},
		{"tag_deletes_total", "Entries that were deleted by tag.", "", func(s stats) float64 { return float64(s.TagDeletes) }},

		{"locks_total", "Times that a write took a shard's lock.", "", func(s stats) float64 { return float64(s.Locks) }},
		{"locks_contended_total", "Times that a write waited for a shard's lock.", "", func(s stats) float64 { return float64(s.Contended) }},
		{"lock_wait_seconds_total", "Time spent waiting for shards' locks.", "", func(s stats) float64 { return s.LockWait.Seconds() }},
		{"lock_hold_seconds_total", "Time that shards' locks were held, estimated from a sample.", "", func(s stats) float64 { return s.LockHold.Seconds() }},
		{"reshards_total", "Changes of the number of shards.", "", func(s stats) float64 { return float64(s.Reshards) }},
	}
	if sharded, ok := cache.(interface{ Shards() int }); ok {
		all = append(all, Series[stats]{"shards", "The number of shards.", "", func(stats) float64 { return float64(sharded.Shards()) }})
	}
	if leased, ok := cache.(interface{ LeaseStats() lease.Stats }); ok {
		all = append(all,
			Series[stats]{"open_values", "Values that have not been closed.", "", func(stats) float64 { return float64(leased.LeaseStats().Open) }},
			Series[stats]{"leases", "Leases that have not been released.", "", func(stats) float64 { return float64(leased.LeaseStats().Leases) }},
			Series[stats]{"closed_values_total", "Values that have been closed.", "", func(stats) float64 { return float64(leased.LeaseStats().Closed) }})
	}
	if limited, ok := cache.(interface{ Limit() int64 }); ok {
		all = append(all, Series[stats]{"weight_limit", "The most that the entries may weigh.", "", func(stats) float64 { return float64(limited.Limit()) }})
	}
	return all
}
