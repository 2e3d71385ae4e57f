package series

import "github.com/winnowcache/winnow/tiered/tierstats"

// Tiered returns the figures of a cache of package tiered.
func Tiered[S ~tierstats.Stats]() []Series[S] {
	type stats = tierstats.Stats
	return []Series[S]{
		{"tiered_entries", "Local copies.", "", func(s S) float64 { return float64(stats(s).Entries) }},
		{"tiered_local_hits_total", "Keys served locally.", "", func(s S) float64 { return float64(stats(s).LocalHits) }},
		{"tiered_redis_hits_total", "Keys read from Redis.", "", func(s S) float64 { return float64(stats(s).RedisHits) }},
		{"tiered_misses_total", "Keys asked of Redis that it did not supply.", "", func(s S) float64 { return float64(stats(s).Misses) }},
		{"tiered_loads_total", "Calls of a loader.", "", func(s S) float64 { return float64(stats(s).Loads) }},
		{"tiered_load_errors_total", "Loads that failed, other than with not found.", "", func(s S) float64 { return float64(stats(s).LoadErrors) }},
		{"tiered_superseded_total", "Loaded keys that were not stored because their lease was gone.", "", func(s S) float64 { return float64(stats(s).Superseded) }},
		{"tiered_waits_total", "Keys that waited for another process's load.", "", func(s S) float64 { return float64(stats(s).Waits) }},
		{"tiered_outage_hits_total", "Keys served from what was loaded during an outage.", "", func(s S) float64 { return float64(stats(s).OutageHits) }},
		{"tiered_invalidations_total", "Keys that Redis announced as changed.", "", func(s S) float64 { return float64(stats(s).Invalidations) }},
		{"tiered_clears_total", "Times that the local level was emptied.", "", func(s S) float64 { return float64(stats(s).Clears) }},
		{"tiered_redis_errors_total", "Requests that Redis refused or did not answer.", "", func(s S) float64 { return float64(stats(s).RedisErrors) }},
		{"tiered_decode_errors_total", "Reads of a key that did not hold a value of the codec.", "", func(s S) float64 { return float64(stats(s).DecodeErrors) }},
		{"tiered_too_large_total", "Values above the limit on size.", "", func(s S) float64 { return float64(stats(s).TooLarge) }},
		{"tiered_pending_deletes", "Keys whose failed delete waits to be repeated.", "", func(s S) float64 { return float64(stats(s).PendingDeletes) }},
		{"tiered_dropped_deletes_total", "Failed deletes that will not be repeated.", "", func(s S) float64 { return float64(stats(s).DroppedDeletes) }},
	}
}
