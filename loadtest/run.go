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
	// Latency adds a pass to each turn, half a Round long, that times single
	// calls. It is apart because reading the clock costs more than a hit.
	Latency bool
	// Progress, if set, is called after each turn.
	Progress func(done, total int)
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
	if options.Rounds < 0 || options.Round < 0 {
		return nil, errors.New("loadtest: Options.Rounds or Options.Round is negative")
	}
	options.Rounds = cmp.Or(options.Rounds, 5)
	options.Round = cmp.Or(options.Round, 200*time.Millisecond)

	n := len(contenders)
	scores := make([]score, n)
	for turn := range options.Rounds * n {
		// Each round starts one contender later.
		i := (turn + turn/n) % n
		if err := takeTurn(ctx, traffic, value, options, contenders[i], &scores[i]); err != nil {
			return nil, err
		}
		if options.Progress != nil {
			options.Progress(turn+1, options.Rounds*n)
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
		Name: name, Rounds: s.rounds, Throughput: median(s.rounds),
		Get: Latency(s.calls.get.Summary()), Set: Latency(s.calls.set.Summary()),
	}
	r.Spread = (slices.Max(s.rounds) - slices.Min(s.rounds)) / r.Throughput
	if s.gets > 0 {
		r.HitRatio = 1 - float64(s.misses)/float64(s.gets)
	}
	return r
}

func median(xs []float64) float64 {
	sorted := slices.Sorted(slices.Values(xs))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
