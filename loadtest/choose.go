package loadtest

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

const (
	// Miss ratios that differ by less than these, in proportion or outright, are
	// as good as equal: another hash seed moves them that far.
	missSlack, missFloor = 0.01, 0.0005
	// speedSlack is the least difference in throughput that counts, however
	// steady the rounds were.
	speedSlack = 0.03
)

// fewestMisses returns the trials that hit about as often as the best.
func fewestMisses(trials []Trial) []Trial {
	top := slices.MaxFunc(trials, byHitRatio).HitRatio
	slack := max(missFloor, missSlack*(1-top))
	return filter(trials, func(t Trial) bool { return t.HitRatio >= top-slack })
}

func byHitRatio(a, b Trial) int   { return cmp.Compare(a.HitRatio, b.HitRatio) }
func byThroughput(a, b Trial) int { return cmp.Compare(a.Load.Throughput, b.Load.Throughput) }

// withinNoise reports whether slow's rounds overlap fast's. It sets aside the
// worst quarter of fast's, so that one disturbed round does not make all equal.
func withinNoise(slow, fast Result) bool {
	rounds := slices.Sorted(slices.Values(fast.Rounds))
	return slices.Max(slow.Rounds) >= rounds[len(rounds)/4] || slow.Throughput >= (1-speedSlack)*fast.Throughput
}

// choose returns the best trial, and the others that cannot be told from it. A
// tie goes to the earliest policy, and the shard count nearest the usual one.
func choose(trials []Trial, usual int) (best Trial, tied []Trial) {
	tied = fewestMisses(trials)
	fastest := slices.MaxFunc(tied, byThroughput)
	tied = slices.DeleteFunc(tied, func(t Trial) bool { return !withinNoise(t.Load, fastest.Load) })
	distance := func(t Trial) float64 { return math.Abs(math.Log2(float64(t.Shards) / float64(usual))) }
	best = tied[0]
	for _, t := range tied {
		if t.Policy == best.Policy && distance(t) < distance(best) {
			best = t
		}
	}
	return best, slices.DeleteFunc(tied, best.same)
}

func (t *tuner) decide() error {
	best, tied := choose(t.out.Trials, t.usual)
	t.out.Best, t.out.Reasons = best, explainPolicy(t.out.Trials, best)
	if t.Cores == 0 {
		t.out.Reasons = append(t.out.Reasons, explainShards(t.out.Trials, best, tied, min(t.Goroutines, Cores()))...)
	}
	return nil
}

// explainPolicy compares each policy at its best.
func explainPolicy(trials []Trial, best Trial) []string {
	other := func(t Trial) bool { return t.Policy != best.Policy }
	own := slices.MaxFunc(filter(trials, func(t Trial) bool { return !other(t) }), byHitRatio)
	others := filter(trials, other)
	if len(others) == 0 {
		return []string{best.Policy + " was the only policy tried."}
	}
	equals := filter(fewestMisses(trials), other)
	if len(equals) == 0 {
		next := slices.MaxFunc(others, byHitRatio)
		return []string{fmt.Sprintf("%s misses least: it hits %.2f%% of the time, and the next best, %s, %.2f%%.",
			best.Policy, 100*own.HitRatio, next.Policy, 100*next.HitRatio)}
	}
	next := slices.MaxFunc(equals, byThroughput)
	reason := fmt.Sprintf("%s and %s miss about equally often, ", best.Policy, next.Policy)
	if own.HitRatio == 0 {
		reason = fmt.Sprintf("Nothing hit, so speed decides between %s and %s, ", best.Policy, next.Policy)
	}
	if withinNoise(next.Load, best.Load) {
		return []string{reason + "and their difference in speed is within noise, so the one listed first stays."}
	}
	return []string{reason + fmt.Sprintf("and %s is %.2f times as fast.", best.Policy, best.Load.Throughput/next.Load.Throughput)}
}

func explainShards(trials []Trial, best Trial, tied []Trial, cores int) (reasons []string) {
	ownPolicy := func(t Trial) bool { return t.Policy == best.Policy }
	own := filter(trials, ownPolicy)
	reason := fmt.Sprintf("With %s it serves %.1f million requests a second", shardCounts(best), best.Load.Throughput/1e6)
	if fewest := own[0]; fewest.Shards < best.Shards && !withinNoise(fewest.Load, best.Load) {
		reason += fmt.Sprintf(", %.2f times as many as with %d", best.Load.Throughput/fewest.Load.Throughput, fewest.Shards)
	}
	reasons = append(reasons, reason+fmt.Sprintf("; %.1f%% of locks are waited for, and %s.", 100*best.Contention, costInHits(best)))

	const longWaiting = 0.2
	if best.Waiting > longWaiting {
		reasons = append(reasons, fmt.Sprintf("But goroutines spend %.0f%% of their time waiting for locks, so it will not gain "+
			"from more cores: for a bigger machine, project to its cores.", 100*best.Waiting))
	}
	if tied = filter(tied, ownPolicy); len(tied) > 0 {
		reasons = append(reasons, fmt.Sprintf(
			"The difference from %s is within noise, so the count nearest the default is chosen.", shardCounts(tied...)))
	}
	fastest := slices.MaxFunc(own, byThroughput)
	if !slices.ContainsFunc(fewestMisses(trials), fastest.same) && !withinNoise(best.Load, fastest.Load) {
		reasons = append(reasons, fmt.Sprintf(
			"With %s it is %.2f times as fast but hits %.2f points less, which pays only if a miss costs under %v.",
			shardCounts(fastest), fastest.Load.Throughput/best.Load.Throughput, 100*(best.HitRatio-fastest.HitRatio),
			breakEven(best, fastest, cores)))
	}
	return reasons
}

// breakEven returns the cost of a miss at which the time that fast saves on every
// request is spent on its extra misses.
func breakEven(slow, fast Trial, cores int) time.Duration {
	saved := float64(cores) * (1/slow.Load.Throughput - 1/fast.Load.Throughput)
	return time.Duration(saved / (slow.HitRatio - fast.HitRatio) * float64(time.Second)).Round(100 * time.Nanosecond)
}

func costInHits(t Trial) string {
	if t.HitsLost < 0.00005 {
		return "sharding costs no hits"
	}
	return fmt.Sprintf("sharding costs %.2f points of hit ratio", 100*t.HitsLost)
}

func filter(trials []Trial, keep func(Trial) bool) []Trial {
	return slices.DeleteFunc(slices.Clone(trials), func(t Trial) bool { return !keep(t) })
}

// shardCounts returns "1 shard", or "4, 16 or 64 shards".
func shardCounts(trials ...Trial) string {
	var counts []string
	for _, t := range trials {
		counts = append(counts, fmt.Sprint(t.Shards))
	}
	last := len(counts) - 1
	switch {
	case last > 0:
		return strings.Join(counts[:last], ", ") + " or " + counts[last] + " shards"
	case counts[0] == "1":
		return "1 shard"
	}
	return counts[0] + " shards"
}
