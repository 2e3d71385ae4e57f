package sim

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/registry"
)

func ofRequests(info Info, requests ...Request) *Trace {
	return FromFunc("f", info, len(requests), func(i int) Request { return requests[i] })
}

func missesOf(results []Result) (misses []int64) {
	for _, r := range results {
		misses = append(misses, r.Misses)
	}
	return misses
}

func TestEachOperation(t *testing.T) {
	const s = time.Second
	for name, c := range map[string]struct {
		requests      []Request
		reads, misses int64
	}{
		"a Lookup stores nothing": {[]Request{{Op: Lookup}, {Op: Lookup}, {Op: Set}, {Op: Lookup}}, 3, 2},
		"Expire sets a deadline":  {[]Request{{Op: Set}, {Op: Expire, TTL: 2 * s}, {Time: s}, {Time: 2 * s}}, 2, 1},
		"Expire lifts one":        {[]Request{{Op: Set, TTL: s}, {Op: Expire}, {Time: 9 * s}}, 1, 0},
		"Expire stores nothing":   {[]Request{{Op: Expire, TTL: s}, {}}, 1, 1},
		"Clear removes every key": {[]Request{{Key: 1}, {Key: 2}, {Op: Clear}, {Key: 1}, {Key: 2}}, 4, 4},
	} {
		r := run(t, ofRequests(Info{Timed: true}, c.requests...), Options{Policies: policies(t, "lru"), Capacities: entries(5)})[0]
		assert.Equal(t, [2]int64{c.reads, c.misses}, [2]int64{r.Requests, r.Misses}, name)
	}
	_, err := Run(t.Context(), ofRequests(Info{}, Request{Op: Fill + 1}), Options{Belady: true})
	assert.ErrorContains(t, err, "unknown Op")
}

func TestBeladyBoundsEveryOperation(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	ops := slices.Concat(slices.Repeat([]Op{Get, Lookup, Lookup, Set}, 8), []Op{Update, Delete, Expire, Clear})
	for range 50 {
		requests := make([]Request, 150)
		for i := range requests {
			requests[i] = Request{Key: random.Uint64N(6), Op: ops[random.IntN(len(ops))]}
		}
		o := Options{Policies: policies(t, "lru", "mru", "lfu"), Belady: true, Capacities: entries(1 + random.Int64N(5))}
		misses := missesOf(run(t, ofRequests(Info{}, requests...), o))
		require.Equal(t, slices.Min(misses), misses[3], "%v", requests)
	}
	cleared := ofRequests(Info{}, Request{}, Request{Op: Clear}, Request{})
	assert.Equal(t, []int64{2}, missesOf(run(t, cleared, Options{Belady: true, Capacities: entries(1)})))
}

func TestOtherTTLs(t *testing.T) {
	// One key is read every second for five minutes.
	o := Options{Policies: policies(t, "lru"), TTLs: []time.Duration{winnow.Forever, time.Minute, time.Hour, 10 * time.Second, time.Minute}}
	for _, text := range []string{
		"key,time\n" + logOf(func(i, _ int) string { return "a," + time.Unix(int64(i), 0).UTC().Format(time.RFC3339) }),
		"key,time,ttl\n" + formatted("a,%[1]d,1"),
		formatted(`{"key":"a","ts":%[1]d}`),
		formatted(`%[1]d.0 [0 lua] "getex" "a" "ex" "1"`),
	} {
		trace := open(t, text)
		results := run(t, trace, o)
		assert.Equal(t, []int64{30, 5, 1, 1}, missesOf(results))
		assert.Equal(t, time.Minute, results[1].TTL)
		assert.Contains(t, strings.Join(trace.Notes(), "\n"), "spans only 4m59s, so nothing expires with a TTL of 1h")
	}
	for text, want := range map[string]string{"a\n": "the format keys has none", "key,n\na,1\n": "--time-column"} {
		_, err := Run(t.Context(), open(t, text), o)
		assert.ErrorContains(t, err, want)
	}
}

func TestAWeightedRecordingIsReplayedByWeight(t *testing.T) {
	trace := ofRequests(Info{Sized: true, MaxWeight: 40}, Request{Key: 1, Size: 30}, Request{Key: 2, Size: 30}, Request{Key: 1, Size: 30})
	results := run(t, trace, Options{Policies: policies(t, "lru"), Belady: true, BeladyLimit: 100})
	assert.Equal(t, []int64{3, 3, 3, 2, 2}, missesOf(results))
	assert.EqualValues(t, 40, results[2].Capacity)
}

// skewed has one very hot key, and n/4 others of falling popularity.
func skewed(n int, info Info) *Trace {
	return FromFunc("f", info, n, func(i int) Request {
		key := scramble(uint64(i)) % (1 + scramble(uint64(i+n))%uint64(n/4)) * uint64(min(1, i%5))
		return Request{Key: key, Size: uint32(100 + key%900), Time: time.Duration(i), TTL: time.Hour}
	})
}

func TestSamplingEstimatesOnlyTheLargeCaches(t *testing.T) {
	if tracetest.Race || testing.Short() {
		t.Skip("a long replay")
	}
	for unit, capacities := range map[string][]Capacity{
		"entries": entries(100, 10_000, 20_000),
		"bytes":   {{Bytes: 50_000}, {Bytes: 5e6}, {Bytes: 1e7}},
	} {
		o := Options{Policies: policies(t, "lru"), Capacities: capacities}
		exact := run(t, skewed(160_000, Info{Sized: true}), o)
		o.Memory = 1 << 20
		trace := skewed(160_000, Info{Sized: true})
		sampled := run(t, trace, o)
		assert.Equal(t, exact[0], sampled[0], unit)
		for i := 1; i < len(exact); i++ {
			assert.True(t, sampled[i].Sample > 0 && sampled[i].Sample < 0.5, unit)
			assert.InDelta(t, exact[i].MissRatio(), sampled[i].MissRatio(), 0.015, unit)
			assert.InDelta(t, exact[i].ByteMissRatio(), sampled[i].ByteMissRatio(), 0.015, unit)
		}
		assert.Contains(t, trace.Notes()[0], "--memory")
	}
	roomy := run(t, open(t, "a\nb\na\n"), Options{Policies: policies(t, "lru"), Capacities: entries(1e9), Memory: 1 << 20})
	assert.Equal(t, []Result{{Policy: "lru", Capacity: 1e9, Shards: 1, Requests: 3, Misses: 2}}, roomy, "a cache that cannot fill")
}

func TestTheCachesKeepToTheBudget(t *testing.T) {
	if tracetest.Race || testing.Short() {
		t.Skip("too slow")
	}
	heap := func() int64 {
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	const length, budget, buffers = 8 * batchSize, 24 << 20, 6 << 20
	for _, c := range []Capacity{{Percent: 40}, {Bytes: 2e7}} {
		before, held := heap(), int64(0)
		run(t, skewed(length, Info{Sized: true, Timed: c.Bytes > 0}), Options{
			Policies: policies(t, registry.Names()...), Capacities: []Capacity{c}, Memory: budget,
			Progress: func(p Progress) {
				if p.Total == p.Done {
					held = heap() - before
				}
			},
		})
		t.Logf("%d MiB", held>>20)
		assert.True(t, held > budget/4 && held < budget+buffers, "%d MiB", held>>20)
	}
}
