package loadtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"
)

// Options sets the length of a run. The zero value is five rounds of 200 ms.
type Options struct {
	// Rounds is the number of turns that each contender gets.
	Rounds int
	// Round is how long a turn is timed for, after a warm-up of half as long.
	Round time.Duration
	// Budget, in place of Round, sizes the turns so that the run takes about this
	// long, making and filling the caches included.
	Budget time.Duration
	// Latency adds a pass to each turn, half a Round long, that times single
	// calls. It is apart because reading the clock costs more than a hit.
	Latency bool
	// Progress, if set, is called after each turn.
	Progress func(done, total int)
}

const (
	defaultRounds = 5
	defaultRound  = 200 * time.Millisecond
	shortestRound = time.Millisecond
)

// halves is the length of a turn, in halves of a Round.
func (o Options) halves() time.Duration {
	if o.Latency {
		return 4
	}
	return 3
}

// fit returns the Round at which the turns that are left use up the budget.
func (o Options) fit(elapsed, played time.Duration, done, turns int) time.Duration {
	each := (o.Budget - elapsed) / time.Duration(turns-done)
	if done > 0 {
		each -= (elapsed - played) / time.Duration(done)
	} else {
		each -= each / 4 // a guess at the cost of making a cache
	}
	return max(shortestRound, each/o.halves()*2)
}

// Result is what a run measured of one contender.
type Result struct {
	Name string
	// Throughput is the median of Rounds.
	Throughput float64
	// Rounds is the requests a second in each round. A Get and the Set that
	// follows its miss are one request.
	Rounds []float64
	// Spread is the range of Rounds as a share of their median.
	Spread float64
	// HitRatio is the share of Gets that hit, or 0 if there were none.
	HitRatio float64
	// Get and Set are zero without Options.Latency.
	Get, Set Latency
}

// Run plays the traffic against each contender and returns their results in order.
//
// The contenders take turns, so that a slow spell of the machine falls on all
// alike. Each turn has a new cache, filled and warmed, and no other is alive for
// the collector to trace. value must give different numbers different values; it
// is called ahead of time.
func Run[K, V any](
	ctx context.Context, traffic *Traffic[K], value func(uint64) V, options Options, contenders ...Contender[K, V],
) ([]Result, error) {
	switch {
	case options.Rounds < 0 || options.Round < 0 || options.Budget < 0:
		return nil, errors.New("loadtest: Options.Rounds, Options.Round or Options.Budget is negative")
	case options.Round > 0 && options.Budget > 0:
		return nil, errors.New("loadtest: Options.Round and Options.Budget are both set; choose one")
	}
	n := len(contenders)
	turns := n * cmp.Or(options.Rounds, defaultRounds)
	options.Round = cmp.Or(options.Round, defaultRound)
	scores := make([]score, n)
	start, played := time.Now(), time.Duration(0)
	for turn := range turns {
		// The length changes only between rounds, so it is the same for all.
		if options.Budget > 0 && turn%n == 0 {
			options.Round = options.fit(time.Since(start), played, turn, turns)
		}
		// Each round starts one contender later.
		i := (turn + turn/n) % n
		if err := takeTurn(ctx, traffic, value, options, contenders[i], &scores[i]); err != nil {
			return nil, err
		}
		played += options.Round / 2 * options.halves()
		if options.Progress != nil {
			options.Progress(turn+1, turns)
		}
	}
	results := make([]Result, n)
	for i := range scores {
		results[i] = scores[i].result(contenders[i].Name)
	}
	return results, nil
}

// score gathers a contender's turns.
type score struct {
	tally
	rounds []float64
	calls  timings
}

func takeTurn[K, V any](
	ctx context.Context, traffic *Traffic[K], value func(uint64) V, options Options, c Contender[K, V], s *score,
) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	target, err := c.New()
	if err != nil {
		return fmt.Errorf("loadtest: %s: %w", c.Name, err)
	}
	defer target.close()
	if target.Set == nil || target.Get == nil && target.NewGet == nil {
		return fmt.Errorf("loadtest: %s: the Target needs Get and Set", c.Name)
	}
	workers := newCrew(traffic, target, value)
	runtime.GC() // the previous turn's garbage is not this one's cost
	workers.playFor(options.Round/2, ctx.Done())

	sum, elapsed := workers.playFor(options.Round, ctx.Done())
	s.add(sum)
	s.rounds = append(s.rounds, float64(sum.requests)/elapsed.Seconds())
	if options.Latency {
		workers.timeCalls(options.Round/2, ctx.Done(), &s.calls)
	}
	return ctx.Err()
}

func (s *score) result(name string) Result {
	r := Result{
		Name: name, Rounds: s.rounds, Throughput: median(s.rounds), HitRatio: s.hitRatio(),
		Get: Latency(s.calls.get.Summary()), Set: Latency(s.calls.set.Summary()),
	}
	r.Spread = (slices.Max(s.rounds) - slices.Min(s.rounds)) / r.Throughput
	return r
}

func median(xs []float64) float64 {
	sorted := slices.Sorted(slices.Values(xs))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
