package loadtest

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/registry"
)

// TestMain shortens the default -benchtime, as there are some sixty benchmarks
// for each value of -cpu.
func TestMain(m *testing.M) {
	if err := flag.Set("test.benchtime", "300ms"); err != nil {
		panic(err)
	}
	m.Run()
}

// drawn keeps the last traffic, which neighbouring benchmarks share.
var drawn = map[drawing]*Traffic[uint64]{}

type drawing struct {
	workload   Workload
	goroutines int
}

// benchCapacity is smaller under the race detector, where speed means nothing
// and filling caches would take most of the time.
func benchCapacity() int {
	if tracetest.Race {
		return Capacity / 8
	}
	return Capacity
}

func draw(b *testing.B, w Workload, goroutines int) *Traffic[uint64] {
	key := drawing{w, goroutines}
	if drawn[key] == nil {
		traffic, err := w.Draw(benchCapacity(), goroutines)
		require.NoError(b, err)
		for other := range drawn {
			if other.workload != w {
				delete(drawn, other)
			}
		}
		drawn[key] = traffic
	}
	return drawn[key]
}

// play makes b.N requests on GOMAXPROCS goroutines, each with its own stream.
func play[K comparable, V any](b *testing.B, traffic *Traffic[K], target Target[K, V], value func(uint64) V) {
	defer target.close()
	workers := newCrew(traffic, target, value)
	share := func(requests int) func(*worker[K, V]) {
		each := (requests + len(workers) - 1) / len(workers)
		return func(w *worker[K, V]) {
			for left := each; left > 0; left = each - int(w.requests) {
				w.play(w.take(min(batch, left)))
			}
		}
	}
	workers.each(share(min(b.N, 4*benchCapacity())))

	b.ReportAllocs()
	b.ResetTimer()
	sum := workers.each(share(b.N))
	b.StopTimer()
	b.ReportMetric(float64(sum.requests)/max(1, b.Elapsed()).Seconds()/1e6, "Mreq/s")
	if sum.gets > 0 {
		b.ReportMetric(100*sum.hitRatio(), "hit%")
	}
}

func open[K comparable, V any](b *testing.B, config winnow.Config[K, V]) *winnow.Cache[K, V] {
	config.Capacity = cmp.Or(config.Capacity, benchCapacity())
	c, err := winnow.New(config)
	require.NoError(b, err)
	return c
}

func configOf(b *testing.B, name string) winnow.Config[uint64, uint64] {
	factory, err := registry.Lookup(name)
	require.NoError(b, err)
	return winnow.Config[uint64, uint64]{Policy: factory}
}

const shortRound = 40 * time.Millisecond

var benchPolicies = []string{"adaptive", "sieve", "clock", "fifo", "lru", "sampled-lru"}

func benchWorkload(b *testing.B, name string) {
	w, err := LookupWorkload(name)
	require.NoError(b, err)
	for _, policy := range benchPolicies {
		for _, shards := range []int{1, 64} {
			b.Run(fmt.Sprintf("policy=%s/shards=%d", policy, shards), func(b *testing.B) {
				config := configOf(b, policy)
				config.Shards = shards
				play(b, draw(b, w, runtime.GOMAXPROCS(0)), targetOf(open(b, config)), Uint64Value)
			})
		}
	}
}

func BenchmarkRead(b *testing.B)  { benchWorkload(b, "read") }
func BenchmarkMixed(b *testing.B) { benchWorkload(b, "mixed") }
func BenchmarkAside(b *testing.B) { benchWorkload(b, "aside") }
func BenchmarkWrite(b *testing.B) { benchWorkload(b, "write") }

// BenchmarkService runs the service profile on both clocks.
func BenchmarkService(b *testing.B) {
	loader := func(context.Context, string) (*uint64, error) { return nil, nil }
	for _, w := range Workloads() {
		traffic := MapKeys(draw(b, w, runtime.GOMAXPROCS(0)), StringKey)
		for _, resolution := range []time.Duration{0, 100 * time.Millisecond} {
			config := winnow.Config[string, *uint64]{TTL: ServiceTTL, Stats: true, ClockResolution: resolution}
			b.Run(fmt.Sprintf("workload=%s/resolution=%v", w.Name, resolution), func(b *testing.B) {
				play(b, traffic, targetOf(open(b, config)), PointerValue)
			})
			if w.SetEvery != 0 {
				continue
			}
			b.Run(fmt.Sprintf("workload=loader-%s/resolution=%v", w.Name, resolution), func(b *testing.B) {
				c, ctx := open(b, config), b.Context()
				target := targetOf(c)
				target.Get = func(key string) (*uint64, bool) {
					value, err := c.GetOrLoad(ctx, key, loader)
					return value, err == nil
				}
				play(b, traffic, target, PointerValue)
			})
		}
	}
}

// BenchmarkGetMany reports the speed of batches of 32 as a multiple of a loop of Get, on
// random keys of a cache that is far larger than the processor's. An iteration is a round.
func BenchmarkGetMany(b *testing.B) {
	const size = 32
	entries := 64 * benchCapacity()
	c, rng := open(b, winnow.Config[uint64, uint64]{Capacity: entries}), rand.New(rand.NewPCG(1, 2))
	for key := range uint64(entries) {
		c.Set(key, key)
	}
	keys, values, found := make([]uint64, entries/8), make([]uint64, size), make([]bool, size)
	timed := func(get func(keys []uint64)) float64 {
		for i := range keys {
			keys[i] = rng.Uint64N(uint64(entries))
		}
		start := time.Now()
		for i := 0; i < len(keys); i += size {
			get(keys[i : i+size])
		}
		return float64(time.Since(start))
	}
	var ratios []float64
	for b.Loop() {
		ratios = append(ratios, timed(func(keys []uint64) {
			for i, key := range keys {
				values[i], found[i] = c.Get(key)
			}
		})/timed(func(keys []uint64) { c.GetMany(keys, values, found) }))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(ratios), "speed-up")
}

// BenchmarkFollowContention starts a cache with one shard under writes, and reports the
// count that it reaches and its throughput then, as a share of the best fixed count's. An
// iteration is a round.
func BenchmarkFollowContention(b *testing.B) {
	var reached atomic.Int64
	configs := []winnow.Config[uint64, uint64]{
		{Shards: 1, MaxShards: 1024, OnReshard: func(_, to int) { reached.Store(int64(to)) }},
		{Shards: 1}, {Shards: 16}, {Shards: 64}, {Shards: 256}, {Shards: 1024},
	}
	speeds := inTurns(b, []*Traffic[uint64]{draw(b, Workloads()[3], runtime.GOMAXPROCS(0))}, configs, 300*time.Millisecond)
	b.ReportMetric(float64(max(1, reached.Load())), "shards")
	b.ReportMetric(speeds[0]/slices.Max(speeds[1:]), "followed/best")
	b.ReportMetric(speeds[1]/slices.Max(speeds[1:]), "one/best")
}

// BenchmarkReshard moves ten million entries between 256 and 1,024 shards. It reports the
// longest call of a goroutine that reads and writes meanwhile, and the most that the
// cache's memory rose.
func BenchmarkReshard(b *testing.B) {
	entries := 10_000_000 * benchCapacity() / Capacity
	c := open(b, winnow.Config[uint64, uint64]{Capacity: entries, Shards: 256})
	for key := range uint64(entries) {
		c.Set(key, key)
	}
	var longest time.Duration
	var rise float64
	for rng := rand.New(rand.NewPCG(1, 2)); b.Loop(); {
		before, done := c.Stats().Bytes, make(chan error, 1)
		go func() { done <- c.Reshard(256 + 1024 - c.Shards()) }()
		for i := 0; len(done) == 0; i++ {
			key, start := rng.Uint64N(2*uint64(entries)), time.Now()
			if _, ok := c.Get(key); !ok && i%16 == 0 {
				c.Set(key, key)
			}
			if longest = max(longest, time.Since(start)); i%50_000 == 0 {
				rise = max(rise, float64(c.Stats().Bytes-before)/float64(before))
			}
		}
		require.NoError(b, <-done)
	}
	b.ReportMetric(longest.Seconds()*1e3, "longest-ms")
	b.ReportMetric(100*rise, "memory-rise-%")
}

// inTurns returns each configuration's median throughput, over as many rounds as
// -benchtime allows. A ratio needs both of its sides from the same seconds.
func inTurns(b *testing.B, traffic []*Traffic[uint64], configs []winnow.Config[uint64, uint64], round time.Duration) []float64 {
	rounds := make([][]float64, len(configs))
	for b.Loop() {
		for i, config := range configs {
			if config.Weigher == nil {
				config.Capacity = benchCapacity()
			}
			options := Options{Rounds: 1, Round: round}
			results, err := Run(b.Context(), traffic[i%len(traffic)], Uint64Value, options, Winnow("", config))
			require.NoError(b, err)
			rounds[i] = append(rounds[i], results[0].Throughput)
		}
	}
	b.ReportMetric(0, "ns/op")
	medians := make([]float64, len(rounds))
	for i := range rounds {
		medians[i] = median(rounds[i])
	}
	return medians
}

// BenchmarkScaling reports read throughput on GOMAXPROCS goroutines as a multiple
// of that on one. An iteration is a round.
func BenchmarkScaling(b *testing.B) {
	read := Workloads()[0]
	for _, policy := range benchPolicies {
		b.Run("policy="+policy, func(b *testing.B) {
			config := configOf(b, policy)
			speeds := inTurns(b,
				[]*Traffic[uint64]{draw(b, read, 1), draw(b, read, runtime.GOMAXPROCS(0))},
				[]winnow.Config[uint64, uint64]{config, config}, shortRound)
			b.ReportMetric(speeds[1]/1e6, "Mreq/s")
			b.ReportMetric(speeds[1]/speeds[0], "speed-up")
		})
	}
}

// BenchmarkFeatures reports the throughput with each feature on as a share of a
// plain cache's. An iteration is a round.
func BenchmarkFeatures(b *testing.B) {
	type config = winnow.Config[uint64, uint64]
	names := []string{"plain", "Stats", "TTL", "Weigher", "OnRemove"}
	configs := []config{
		{},
		{Stats: true},
		{TTL: time.Hour},
		{MaxWeight: 256 * int64(benchCapacity()), Weigher: func(uint64, uint64) int64 { return 256 }},
		{OnRemove: func(winnow.Removal[uint64, uint64]) {}},
	}
	for _, w := range Workloads() {
		b.Run("workload="+w.Name, func(b *testing.B) {
			speeds := inTurns(b, []*Traffic[uint64]{draw(b, w, runtime.GOMAXPROCS(0))}, configs, shortRound)
			b.ReportMetric(speeds[0]/1e6, "Mreq/s")
			for i, name := range names[1:] {
				b.ReportMetric(speeds[i+1]/speeds[0], name+"/plain")
			}
		})
	}
}
