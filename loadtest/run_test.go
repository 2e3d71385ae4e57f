//go:build go1.25

package loadtest

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// paced is an unbounded cache for one goroutine, whose calls take known times.
type paced struct {
	get, set     time.Duration
	gets, sets   int
	repeats      int // Sets of the value that the last Set wrote
	last         uint64
	made, closed int
}

func (p *paced) contender(name string) Contender[uint64, uint64] {
	return Contender[uint64, uint64]{Name: name, New: func() (Target[uint64, uint64], error) {
		p.made++
		return Target[uint64, uint64]{
			Get: func(key uint64) (uint64, bool) {
				time.Sleep(p.get)
				p.gets++
				return 0, key%2 == 0
			},
			Set: func(_, value uint64) {
				time.Sleep(p.set)
				if p.sets++; value != 0 && value == p.last {
					p.repeats++
				}
				p.last = value
			},
			Close: func() { p.closed++ },
		}, nil
	}}
}

func TestRunMeasuresKnownCosts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		traffic, err := Replay([]uint64{2, 4, 6, 7}, 4, 1)
		require.NoError(t, err)
		quick, slow := &paced{get: time.Microsecond, set: 4 * time.Microsecond}, &paced{get: 4 * time.Microsecond}
		results, err := Run(t.Context(), traffic, Uint64Value, Options{Rounds: 3, Round: 4 * time.Millisecond, Latency: true},
			quick.contender("quick"), slow.contender("slow"))
		require.NoError(t, err)

		r := results[0]
		require.Equal(t, "quick", r.Name)
		require.InEpsilon(t, 500_000, r.Throughput, 1e-9)
		require.InEpsilon(t, 250_000, results[1].Throughput, 1e-9)
		require.Len(t, r.Rounds, 3)
		require.Zero(t, r.Spread)
		require.Equal(t, 0.75, r.HitRatio)
		require.InEpsilon(t, 1000, int64(r.Get.P99), 0.01)
		require.InEpsilon(t, 4000, int64(r.Set.P50), 0.01)
		require.Equal(t, r.Get.Calls, 4*r.Set.Calls)
		require.Equal(t, [2]int{3, 3}, [2]int{quick.made, quick.closed})
	})
}

func TestRunKeepsToItsBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		traffic, err := Replay([]uint64{1}, 1, 1)
		require.NoError(t, err)
		c := (&paced{get: time.Microsecond}).contender("")
		slowToMake := Contender[uint64, uint64]{New: func() (Target[uint64, uint64], error) {
			time.Sleep(10 * time.Millisecond)
			return c.New()
		}}
		start := time.Now()
		_, err = Run(t.Context(), traffic, Uint64Value, Options{Budget: 200 * time.Millisecond}, c, slowToMake)
		require.NoError(t, err)
		require.InEpsilon(t, 0.2, time.Since(start).Seconds(), 0.05)
	})
}

func TestWorkloadsMakeTheirMix(t *testing.T) {
	for name, want := range map[string][2]int{"read": {1000, 0}, "mixed": {750, 250}, "write": {0, 1000}} {
		w, err := LookupWorkload(name)
		require.NoError(t, err)
		traffic, err := w.Draw(8, 1)
		require.NoError(t, err)
		var p paced
		target, err := p.contender("").New()
		require.NoError(t, err)
		worker := newCrew(traffic, target, Uint64Value)[0]
		p.sets = 0
		worker.play(worker.take(1000))
		require.Equal(t, want, [2]int{p.gets, p.sets}, name)
		require.Zero(t, p.repeats, name)
	}
}

func TestRunStopsAndReportsErrors(t *testing.T) {
	traffic, err := Workloads()[1].Draw(64, 4)
	require.NoError(t, err)
	_, err = Run(t.Context(), traffic, Uint64Value, Options{}, Winnow("empty", winnow.Config[uint64, uint64]{}))
	require.ErrorContains(t, err, "empty: winnow: Config.Capacity")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cancelling := Contender[uint64, uint64]{New: func() (Target[uint64, uint64], error) {
		get := func(uint64) (uint64, bool) { cancel(); return 0, true }
		return Target[uint64, uint64]{Get: get, Set: func(_, _ uint64) {}}, nil
	}}
	_, err = Run(ctx, traffic, Uint64Value, Options{Round: time.Hour}, cancelling)
	require.ErrorIs(t, err, context.Canceled)
}
