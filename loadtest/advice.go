package loadtest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/winnowcache/winnow"
)

// Advice is a shard count for a running cache.
type Advice struct {
	// Shards is the count to configure, which may be the present one.
	Shards int
	// Reason says why, in a sentence.
	Reason string
	// Contention is the share of shard locks that had to be waited for.
	Contention float64
	// Imbalance is the busiest shard's traffic as a multiple of the mean.
	Imbalance float64
}

const (
	maxShards = 1 << 16
	// Contention above tolerable calls for enough shards to bring it to aimedAt.
	// The gap keeps the advice from swinging between two counts.
	tolerable, aimedAt = 0.02, 0.01
	// fewestLocks measures a contention of 2% to within about a tenth of itself.
	fewestLocks = 5000
	// A policy chooses as well among roomyShard entries as among all, and
	// clearly worse among fewer than crampedShard.
	roomyShard, crampedShard = 1024, 64
)

// Advise recommends a shard count from two calls of a cache's ShardStats, made
// some time apart at its busiest. If earlier is nil, it covers the cache's whole
// life. The cache needs Config.Stats.
func Advise(earlier, later []winnow.Stats) (Advice, error) {
	if earlier == nil {
		earlier = make([]winnow.Stats, len(later))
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
	a.Shards, a.Reason = advise(shards, locks, entries)
	return a, nil
}

// advise rests on the chance of finding a lock held being inversely proportional
// to the number of shards.
func advise(shards []winnow.Stats, locks probe, entries int) (int, string) {
	present, contention := len(shards), locks.contention()
	if locks.locks < fewestLocks {
		return present, fmt.Sprintf("Only %.0f writes took a shard's lock, too few to show contention. Hits take none.", locks.locks)
	}
	seen := fmt.Sprintf("%.1f%% of the writes that took a shard's lock had to wait", 100*contention)
	// With very few shards one goroutine can keep a lock to itself while the others
	// sleep in a single wait each, so the count understates it and the time does not.
	const few, typicalOfFew = 4, 0.1
	if present <= few && locks.wait > locks.hold {
		contention = max(contention, typicalOfFew*few/float64(present))
		seen += ", and the waits were longer in all than the locks were held"
	}
	n := present
	expected := func(n int) float64 { return contention * float64(present) / float64(n) }

	if contention <= tolerable {
		for n > 1 && entries/n < roomyShard && expected(n/2) <= aimedAt {
			n /= 2
		}
		if n < present && entries/present < roomyShard/4 {
			return n, fmt.Sprintf("%s, and a shard has just %d entries to choose a victim from: fewer shards should hit more.", seen, entries/present)
		}
		return present, seen + ": more shards would gain little."
	}

	worst := slices.MaxFunc(shards, func(a, b winnow.Stats) int { return cmp.Compare(a.Contended, b.Contended) })
	if share := float64(worst.Contended) / locks.contended; share > max(0.5, 4/float64(present)) {
		return present, fmt.Sprintf("%s, but %.0f%% of the waits were for shard %d. That points to a hot key, which no shard count cures.",
			seen, 100*share, slices.Index(shards, worst))
	}
	for expected(n) > aimedAt && 2*n <= min(maxShards, entries/crampedShard) {
		n *= 2
	}
	if n == present {
		return present, fmt.Sprintf("%s, but with %d entries in all, more shards would cost hits.", seen, entries)
	}
	return n, fmt.Sprintf("%s; with %d shards about %.1f%% should have to.", seen, n, 100*expected(n))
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
