// Package advice holds the rules that choose a shard count from lock statistics, for
// loadtest.Advise and for a cache that follows its own contention.
package advice

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const (
	// MaxShards is the most that a cache can have.
	MaxShards = 1 << 16
	// Contention above tolerable calls for enough shards to bring it to AimedAt.
	// The gap keeps the advice from swinging between two counts.
	tolerable, AimedAt = 0.02, 0.01
	// fewestLocks measures a contention of 2% to within about a tenth of itself.
	fewestLocks = 5000
	// A policy chooses as well among roomyShard entries as among all, and
	// clearly worse among fewer than crampedShard.
	roomyShard, crampedShard = 1024, 64
)

// Load is one shard's entries, and its locking over some time.
type Load struct {
	Entries          int
	Locks, Contended uint64
	Wait, Hold       time.Duration
}

// Since returns the loads between two readings of the same shards.
func Since(earlier, later []Load) []Load {
	rise := make([]Load, len(later))
	for i, b := range later {
		a := earlier[i]
		rise[i] = Load{b.Entries, b.Locks - a.Locks, b.Contended - a.Contended, b.Wait - a.Wait, b.Hold - a.Hold}
	}
	return rise
}

func sum(shards []Load) (all Load) {
	for _, s := range shards {
		all = Load{all.Entries + s.Entries, all.Locks + s.Locks, all.Contended + s.Contended, all.Wait + s.Wait, all.Hold + s.Hold}
	}
	return all
}

// Enough reports whether there were enough locks to show contention.
func Enough(shards []Load) bool { return sum(shards).Locks >= fewestLocks }

// Shards returns a count for the given loads, and says why in a sentence. It rests on the
// chance of finding a lock held being inversely proportional to the number of shards.
func Shards(shards []Load) (int, string) {
	all := sum(shards)
	present, entries := len(shards), all.Entries
	contention := float64(all.Contended) / float64(max(1, all.Locks))
	if !Enough(shards) {
		return present, fmt.Sprintf("Only %d writes took a shard's lock, too few to show contention. Hits take none.", all.Locks)
	}
	seen := fmt.Sprintf("%.1f%% of the writes that took a shard's lock had to wait", 100*contention)
	// With very few shards one goroutine can keep a lock to itself while the others
	// sleep in a single wait each, so the count understates it and the time does not.
	const few, typicalOfFew = 4, 0.1
	if present <= few && all.Wait > all.Hold {
		contention = max(contention, typicalOfFew*few/float64(present))
		seen += ", and the waits were longer in all than the locks were held"
	}
	n := present
	expected := func(n int) float64 { return contention * float64(present) / float64(n) }

	if contention <= tolerable {
		for n > 1 && entries/n < roomyShard && expected(n/2) <= AimedAt {
			n /= 2
		}
		if n < present && entries/present < roomyShard/4 {
			return n, fmt.Sprintf("%s, and a shard has just %d entries to choose a victim from: fewer shards should hit more.", seen, entries/present)
		}
		return present, seen + ": more shards would gain little."
	}

	worst := slices.MaxFunc(shards, func(a, b Load) int { return cmp.Compare(a.Contended, b.Contended) })
	if share := float64(worst.Contended) / float64(all.Contended); share > max(0.5, 4/float64(present)) {
		return present, fmt.Sprintf("%s, but %.0f%% of the waits were for shard %d. That points to a hot key, which no shard count cures.",
			seen, 100*share, slices.Index(shards, worst))
	}
	for expected(n) > AimedAt && 2*n <= min(MaxShards, entries/crampedShard) {
		n *= 2
	}
	if n == present {
		return present, fmt.Sprintf("%s, but with %d entries in all, more shards would cost hits.", seen, entries)
	}
	return n, fmt.Sprintf("%s; with %d shards about %.1f%% should have to.", seen, n, 100*expected(n))
}
