package adaptive_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
)

// newCache returns a cache of one shard that behaves the same in every run.
func newCache(t testing.TB, factory policy.Factory, capacity int) *winnow.Cache[uint64, uint64] {
	c, err := winnow.New(winnow.Config[uint64, uint64]{
		Capacity: capacity, Shards: 1, Policy: factory, Hash: func(key uint64) uint64 { return key },
	})
	require.NoError(t, err)
	return c
}

func skipUnderRace(t *testing.T) {
	if tracetest.Race {
		t.Skip("a long replay on one goroutine shows the race detector nothing")
	}
}

// zipf draws ranks below n. The standard library's needs an exponent above 1.
func zipf(n int, exponent float64) func() int {
	random, sums, sum := rand.New(rand.NewPCG(1, 2)), make([]float64, n), 0.0
	for i := range sums {
		sum += math.Pow(float64(i+1), -exponent)
		sums[i] = sum
	}
	return func() int {
		rank, _ := slices.BinarySearch(sums, random.Float64()*sum)
		return rank
	}
}

// recency draws keys by their depth in an LRU stack alone, so that nothing about
// a key's past but its last use says anything, and LRU cannot be beaten.
func recency(meanDepth float64) func(int) int {
	random := rand.New(rand.NewPCG(3, 4))
	var stack []int
	return func(key int) int {
		if at := len(stack) - 1 - int(random.ExpFloat64()*meanDepth); at >= 0 && random.IntN(10) != 0 {
			key = stack[at]
			stack = slices.Delete(stack, at, at+1)
		}
		stack = append(stack, key)
		return key
	}
}

func TestMissesOnSyntheticTraffic(t *testing.T) {
	skipUnderRace(t)
	const capacity, requests, unseen = 1000, 200_000, 1 << 20
	steep, flat, narrow := zipf(16*capacity, 0.99), zipf(30*capacity, 0.7), zipf(5*capacity, 0.9)
	for _, w := range []struct {
		name string
		most float64 // misses, as a share of LRU's
		key  func(i int) int
	}{
		{"Zipf 0.99", 0.83, func(int) int { return steep() }},
		{"Zipf 0.7", 0.9, func(int) int { return flat() }},
		{"Zipf with scans", 0.92, func(i int) int {
			if i%(10*capacity) < 3*capacity {
				return unseen + i
			}
			return narrow()
		}},
		{"Zipf over new keys every 25,000 requests", 1, func(i int) int { return i/25_000*unseen + narrow() }},
		{"Zipf over keys that drift", 1, func(i int) int { return unseen + i/10 - narrow() }},
		{"a loop of 1.3 caches", 0.27, func(i int) int { return i % (13 * capacity / 10) }},
		{"a loop of 1.3 caches amid Zipf", 0.55, func(i int) int {
			if i%3 == 0 {
				return narrow()
			}
			return unseen + (i-i/3)%(13*capacity/10)
		}},
		{"a loop of 5 caches", 0.84, func(i int) int { return i % (5 * capacity) }},
		{"every key twice, 600 requests apart", 1.05, func(i int) int { return unseen + i/2 - i%2*300 }},
		{"recency alone", 1.15, recency(600)},
		{"a loop of 0.8 caches, new every 20 laps", 1.6, func(i int) int { return i/16_000*unseen + i%800 }},
	} {
		keys := make([]uint64, requests)
		for i := range keys {
			keys[i] = uint64(w.key(i))
		}
		got := float64(tracetest.Replay(newCache(t, adaptive.New(), capacity), keys))
		base := float64(tracetest.Replay(newCache(t, lru.New(), capacity), keys))
		t.Logf("| %s | %.1f | %.1f | %.3f |", w.name, 100*base/requests, 100*got/requests, got/base)
		assert.Less(t, got/base, w.most, w.name)
	}
}

// No policy can hit more than a cacheful in each lap.
func TestALoopKeepsMostOfTheCacheHitting(t *testing.T) {
	skipUnderRace(t)
	const laps = 12
	for _, capacity := range []int{50, 700, 8000} {
		for _, percent := range []int{120, 150, 200, 300} {
			c, lap := newCache(t, adaptive.New(), capacity), make([]uint64, capacity*percent/100)
			for i := range lap {
				lap[i] = uint64(i)
			}
			for range laps {
				tracetest.Replay(c, lap)
			}
			hits := len(lap) - tracetest.Replay(c, lap)
			assert.Greater(t, hits, capacity*8/10, "a loop of %d%% of %d", percent, capacity)
		}
	}
}
