package loadtest

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sim"
)

// loop requests keys 1 to n over and over, each followed by key 0.
func loop(n, laps int) (trace []uint64) {
	for i := range n * laps {
		trace = append(trace, uint64(i%n+1), 0)
	}
	return trace
}

func TestTuneKeepsTheHits(t *testing.T) {
	// LRU keeps none of a loop that is a little too long, and MRU most of it.
	tuning, err := Tune(t.Context(), TuneOptions{
		Capacity: 200, Trace: loop(220, 20), Policies: []policy.Factory{lru.New(), lru.NewMRU(), lru.New()},
		Shards: []int{4, 2, 4}, Goroutines: 2, Cores: 8, Budget: time.Millisecond,
	})
	require.NoError(t, err)
	require.Len(t, tuning.Trials, 4)
	require.Equal(t, "mru", tuning.Best.Policy)
	require.Contains(t, tuning.Reasons[0], "mru misses least")
	require.Contains(t, tuning.Reasons[1], "projected")
	require.Equal(t, 8800, tuning.Replayed)
	require.Equal(t, []HotKey{{Key: 0, Share: 0.5, First: 1}}, tuning.HotKeys)
	for _, trial := range tuning.Trials {
		require.Positive(t, trial.Load.Throughput)
		require.Positive(t, trial.Load.Get.Calls)
	}
	require.Greater(t, tuning.Trials[1].Imbalance, 1.3, "a third of the traffic is on one of four shards")
	// With one shard LRU hits only the hot key, and that after its first request.
	require.InDelta(t, 4399.0/8800, tuning.Trials[0].HitRatio+tuning.Trials[0].HitsLost, 1e-12)
	require.Equal(t, CurvePoint{Capacity: 800, HitRatio: 1 - 221.0/8800}, tuning.Curve[4])
	require.Len(t, tuning.Scaling, 2*len(CoreCounts(Cores())))
	require.True(t, slices.ContainsFunc(tuning.Projection.Points, func(s Scale) bool { return s.Cores == 8 && s.Throughput > 0 }))
}

func TestTuneScalesARecording(t *testing.T) {
	// A tenth of the keys is 30, so all of them fit 400 entries and not 200.
	for capacity, want := range map[int]float64{400: 1 - 30.0/580, 200: 0.45} {
		tuning, err := Tune(t.Context(), TuneOptions{
			Capacity: capacity, Trace: loop(29, 10), Share: 0.1,
			Policies: []policy.Factory{fifo.New()}, Shards: []int{1}, Budget: time.Millisecond,
		})
		require.NoError(t, err)
		require.InDelta(t, want, tuning.Best.HitRatio, 0.03)
		require.Empty(t, tuning.HotKeys, "half of a tenth of the traffic")
	}
}

func TestTuneRefusesBadOptions(t *testing.T) {
	for want, options := range map[string]TuneOptions{
		"Capacity":          {},
		"Budget":            {Capacity: 1, Budget: -1},
		"Cores":             {Capacity: 1, Cores: -1},
		"Shards":            {Capacity: 1, Shards: []int{0}},
		"Share":             {Capacity: 1, Share: 0.5},
		"goroutines":        {Capacity: 1, Goroutines: -1},
		"with sizes":        {MaxWeight: 1, Trace: []uint64{1}},
		"excludes Capacity": {MaxWeight: 1, Capacity: 1},
		"excludes Trace":    {Capacity: 1, Trace: []uint64{1}, Requests: []sim.Request{{}}},
		"no reads":          {Capacity: 1, Requests: []sim.Request{{Op: sim.Set}}},
		"no requests":       {Capacity: 1, Trace: []uint64{}},
	} {
		_, err := Tune(t.Context(), options)
		require.ErrorContains(t, err, want)
	}
}

func TestTuneStopsInEveryStage(t *testing.T) {
	for _, last := range []string{"hit ratios", "contention", "throughput", "scaling", "other capacities"} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := Tune(ctx, TuneOptions{Capacity: 16, Shards: []int{1, 2}, Budget: 1, Progress: func(stage string, _, _ int) {
			if stage == last {
				cancel()
			}
		}})
		require.ErrorIs(t, err, context.Canceled, last)
		cancel()
	}
}

// trial has rounds within a twentieth of its throughput, in millions.
func trial(name string, shards int, hitRatio, millions float64) Trial {
	x := millions * 1e6
	return Trial{Policy: name, Shards: shards, HitRatio: hitRatio, Load: Result{
		Throughput: x, Rounds: []float64{0.95 * x, 0.98 * x, x, 1.02 * x, 1.05 * x},
	}}
}

func TestChoice(t *testing.T) {
	for name, c := range map[string]struct {
		trials []Trial
		best   int
		says   string
	}{
		"hits beat speed": {[]Trial{trial("a", 16, 0.8, 90), trial("b", 16, 0.82, 5)}, 1, "b misses least"},
		"speed decides among equals": {
			[]Trial{trial("a", 16, 0.801, 5), trial("b", 16, 0.8, 10)}, 1, "b is 2.00 times as fast",
		},
		"noise leaves the first policy": {
			[]Trial{trial("a", 16, 0.8, 10), trial("b", 16, 0.8, 10.5)}, 0, "speed is within noise",
		},
		"noise leaves the usual shard count": {
			[]Trial{trial("a", 1, 0.8, 4), trial("a", 4, 0.8, 10.2), trial("a", 16, 0.8, 10), trial("a", 64, 0.8, 10.5)},
			2, "difference from 4 or 64 shards is within noise",
		},
		// 100 ns saved on each of 2 cores buys a twentieth more misses.
		"shards that cost hits": {[]Trial{trial("a", 1, 0.8, 5), trial("a", 64, 0.75, 10)}, 0, "under 4µs"},
	} {
		best, tied := choose(c.trials, 16)
		require.Equal(t, c.trials[c.best], best, name)
		reasons := append(explainPolicy(c.trials, best), explainShards(c.trials, best, tied, 2)...)
		require.Contains(t, strings.Join(reasons, " "), c.says, name)
	}
}

func TestHotKeysAreFoundAmongMany(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	keys := slices.Concat(slices.Repeat([]uint64{7}, 1100), slices.Repeat([]uint64{8}, 900), slices.Repeat([]uint64{9}, 2000))
	for len(keys) < 10_000 {
		keys = append(keys, random.Uint64())
	}
	require.Equal(t, []HotKey{{Key: 9, Share: 0.2, First: 2000}, {Key: 7, Share: 0.11}}, hotKeys(keys, 1))
}

func TestSimulationMeetsQueueingTheory(t *testing.T) {
	c := cost{work: 900, hold: 100}
	m := model{requestsPerLock: 2, near: c, far: c}
	even := func(shards int) []uint64 { return slices.Repeat([]uint64{1000}, shards) }
	require.InEpsilon(t, 2e6, m.throughput(even(1), 1), 0.02, "one core never waits")
	require.InEpsilon(t, 64*2e6, m.throughput(even(4096), 64), 0.02, "nor do many, with shards to spare")
	require.InEpsilon(t, 2e7, m.throughput(even(1), 64), 0.02, "one lock is always held")

	hot := even(256)
	hot[0] *= 255
	require.InEpsilon(t, 4e7, m.throughput(hot, 64), 0.03, "a shard with half of the locks is the limit")
}

func TestFitSeparatesNearFromFar(t *testing.T) {
	measured := func(shards int, contention, millions float64, hold time.Duration) Trial {
		x := trial("a", shards, 0, millions)
		x.Contention, x.probe = contention, probe{requests: 4e6, locks: 1e6, hold: 1e6 * hold}
		return x
	}
	models, reference := fit(
		sweep{1, []Trial{measured(1, 0, 1, 1000), measured(64, 0, 0.8, 1000)}},
		sweep{2, []Trial{measured(1, 0.3, 0.5, 2000), measured(64, 0.005, 1, 2000)}})
	require.Equal(t, 1, reference)
	// Half of the reference's locks were far, and raised the mean from 5 µs to 8.
	require.InEpsilon(t, 11_000, models[1].far.work+models[1].far.hold, 1e-9)
	require.InEpsilon(t, 4000, models[0].near.work+models[0].near.hold, 1e-9)
	require.InEpsilon(t, 1e6, models[1].throughput(slices.Repeat([]uint64{1000}, 64), 2), 0.03)
}

func TestTuneReplaysAWorkloadsOwnMix(t *testing.T) {
	for name, want := range map[string]float64{"read": 1, "mixed": 1, "write": 0} {
		w, err := LookupWorkload(name)
		require.NoError(t, err)
		tuning, err := Tune(t.Context(), TuneOptions{Capacity: 128, Workload: w, Shards: []int{1}, Budget: 1})
		require.NoError(t, err)
		require.Equal(t, want, tuning.Best.HitRatio, name)
		require.Equal(t, 128*requestsPerEntry, tuning.Replayed, name)
	}
}

func TestAShortBudgetReplaysTheFirstReads(t *testing.T) {
	// Every key is written just before it is read.
	requests := make([]sim.Request, 3*fewestReplayed)
	for i := range requests {
		requests[i] = sim.Request{Key: uint64(i / 2), Size: 10, Op: []sim.Op{sim.Set, sim.Lookup}[i%2]}
	}
	tuning, err := Tune(t.Context(), TuneOptions{
		MaxWeight: 1000, Requests: requests, Info: sim.Info{Sized: true},
		Policies: []policy.Factory{fifo.New()}, Shards: []int{1}, Budget: 1,
	})
	require.NoError(t, err)
	require.Equal(t, fewestReplayed, tuning.Replayed)
	require.Equal(t, CurvePoint{Capacity: 25, MaxWeight: 250, HitRatio: 1}, tuning.Curve[0])
}
