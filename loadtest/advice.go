package loadtest

import (
	"errors"
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core/advice"
)

// Advice is a shard count for a running cache.
type Advice struct {
	// Shards is the count to configure or to pass to Reshard, which may be the present one.
	Shards int
	// Reason says why, in a sentence.
	Reason string
	// Contention is the share of shard locks that had to be waited for.
	Contention float64
	// Imbalance is the busiest shard's traffic as a multiple of the mean.
	Imbalance float64
}

// Advise recommends a shard count from two calls of a cache's ShardStats, made
// some time apart at its busiest. If earlier is nil, it covers the cache's whole
// life. The cache needs Config.Stats. If it has resharded in that time, the advice is to
// keep its present count.
func Advise(earlier, later []winnow.Stats) (Advice, error) {
	if earlier == nil {
		earlier = make([]winnow.Stats, len(later))
	}
	if reshards(later) > reshards(earlier) {
		return Advice{Shards: len(later), Reason: "The number of shards changed meanwhile. Take two readings at the present number."}, nil
	}
	if len(later) == 0 || len(earlier) != len(later) {
		return Advice{}, fmt.Errorf("loadtest: Advise needs the same shards twice, not %d and %d", len(earlier), len(later))
	}
	entries, counted := 0, false
	for i, s := range later {
		if s.Locks < earlier[i].Locks || s.Hits < earlier[i].Hits {
			return Advice{}, errors.New("loadtest: the counters fell; Advise needs the earlier statistics first, and of the same cache")
		}
		entries += s.Entries
		counted = counted || s.Insertions > 0
	}
	if entries > 0 && !counted {
		return Advice{}, errors.New("loadtest: the cache keeps no statistics; set Config.Stats")
	}
	shards := since(earlier, later)
	locks := probeOf(shards)
	a := Advice{Contention: locks.contention(), Imbalance: imbalance(shards)}
	loads := make([]advice.Load, len(shards))
	for i, s := range shards {
		loads[i] = advice.Load{Entries: later[i].Entries, Locks: s.Locks, Contended: s.Contended, Wait: s.LockWait, Hold: s.LockHold}
	}
	a.Shards, a.Reason = advice.Shards(loads)
	return a, nil
}

func reshards(shards []winnow.Stats) (n uint64) {
	for _, s := range shards {
		n += s.Reshards
	}
	return n
}

// since returns the rise in each shard's counters of traffic and locking.
func since(earlier, later []winnow.Stats) []winnow.Stats {
	rise := make([]winnow.Stats, len(later))
	for i, b := range later {
		a := earlier[i]
		rise[i] = winnow.Stats{
			Hits: b.Hits - a.Hits, Misses: b.Misses - a.Misses, Insertions: b.Insertions - a.Insertions,
			Locks: b.Locks - a.Locks, Contended: b.Contended - a.Contended,
			LockWait: b.LockWait - a.LockWait, LockHold: b.LockHold - a.LockHold,
		}
	}
	return rise
}

func imbalance(shards []winnow.Stats) float64 {
	var most, total uint64
	for _, s := range shards {
		traffic := s.Hits + s.Misses + s.Insertions
		most, total = max(most, traffic), total+traffic
	}
	if total == 0 {
		return 1
	}
	return float64(most) * float64(len(shards)) / float64(total)
}
