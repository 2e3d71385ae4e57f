package compat

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	original "github.com/hashicorp/golang-lru/v2"
	originalexpirable "github.com/hashicorp/golang-lru/v2/expirable"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/compat/lru"
	"github.com/winnowcache/winnow/compat/lru/expirable"
)

type plain = simplelru.LRUCache[int, int]

type compound interface {
	plain
	ContainsOrAdd(key, value int) (bool, bool)
	PeekOrAdd(key, value int) (int, bool, bool)
}

type twoQueue interface {
	shared
	Add(key, value int)
	Remove(key int)
}

func lruScript[C plain](t *testing.T, size int, rng *rand.Rand) *script[C] {
	return &script[C]{
		t: t, rng: rng, size: size, got: new(side[C]), want: new(side[C]),
		add:    call[C]{"Add", 10, false, func(c C, k, v int) []any { return results(c.Add(k, v)) }},
		remove: call[C]{"Remove", 1, false, func(c C, k, _ int) []any { return results(c.Remove(k)) }},
		others: []call[C]{
			{"GetOldest", 2, false, func(c C, _, _ int) []any { return results(c.GetOldest()) }},
			{"RemoveOldest", 1, false, func(c C, _, _ int) []any { return results(c.RemoveOldest()) }},
		},
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestCacheMatches(t *testing.T) {
	for _, callback := range []bool{true, false} {
		t.Run(fmt.Sprint("callback=", callback), func(t *testing.T) {
			forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
				s := lruScript[compound](t, size, rng)
				s.got.cache, s.want.cache = must(lru.New[int, int](size)), must(original.New[int, int](size))
				if callback {
					s.got.cache, s.want.cache = must(lru.NewWithEvict(size, s.got.hear)), must(original.NewWithEvict(size, s.want.hear))
				}
				s.others = append(s.others,
					call[compound]{"ContainsOrAdd", 2, false, func(c compound, k, v int) []any { return results(c.ContainsOrAdd(k, v)) }},
					call[compound]{"PeekOrAdd", 2, false, func(c compound, k, v int) []any { return results(c.PeekOrAdd(k, v)) }},
				)
				s.run()
			})
		})
	}
}

func TestTwoQueueCacheMatches(t *testing.T) {
	for _, r := range []struct{ recent, ghost float64 }{{0.25, 0.5}, {0, 1}, {0.9, 0.7}} {
		t.Run(fmt.Sprintf("recent=%v,ghost=%v", r.recent, r.ghost), func(t *testing.T) {
			forEachSeed(t, sizes[1:], func(t *testing.T, size int, rng *rand.Rand) {
				s := script[twoQueue]{
					t: t, rng: rng, size: size,
					got:    &side[twoQueue]{cache: must(lru.New2QParams[int, int](size, r.recent, r.ghost))},
					want:   &side[twoQueue]{cache: must(original.New2QParams[int, int](size, r.recent, r.ghost))},
					add:    call[twoQueue]{"Add", 10, false, func(c twoQueue, k, v int) []any { c.Add(k, v); return nil }},
					remove: call[twoQueue]{"Remove", 1, false, func(c twoQueue, k, _ int) []any { c.Remove(k); return nil }},
				}
				s.run()
			})
		})
	}
}

func TestExpirableMatchesWithoutExpiry(t *testing.T) {
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		s := lruScript[plain](t, size, rng)
		// Zero and negative arguments turn the limit and the TTL off.
		limit, ttl := []int{size, 0, -1}[rng.IntN(3)], -time.Duration(rng.IntN(2))
		s.got.cache, s.want.cache = expirable.NewLRU(limit, s.got.hear, ttl), originalexpirable.NewLRU(limit, s.want.hear, ttl)
		for key := range size + 5 {
			s.do(s.add, key)
		}
		s.run()
	})
}

// golang-lru cleans up at each hundredth of the TTL. The script makes its calls
// halfway between two cleanups, and the clock moves by whole hundredths, so its
// deadlines fall on the very instants at which it calls.
func TestExpirableMatchesAsTimePasses(t *testing.T) {
	const tick, ttl = time.Second, 100 * time.Second
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		synctest.Test(t, func(t *testing.T) {
			s := lruScript[plain](t, size, rng)
			var finished atomic.Bool
			s.got.cache = expirable.NewLRU(size, s.got.hear, ttl)
			s.want.cache = originalexpirable.NewLRU(size, func(key, value int) {
				if s.want.hear(key, value); finished.Load() {
					runtime.Goexit() // golang-lru has no other way to end its goroutine.
				}
			}, ttl)
			defer func() {
				s.want.cache.Resize(1)
				s.want.cache.Add(0, 0)
				finished.Store(true)
				time.Sleep(2 * ttl)
			}()

			time.Sleep(tick / 2)
			expired := 0
			s.passTime = func() {
				if rng.IntN(size/2+3) == 0 {
					time.Sleep(tick * time.Duration(1+rng.IntN(1+rng.IntN(60))))
					synctest.Wait()
					s.got.cache.Len() // Reports what expired since the last timer.
					expired += s.compareCallbacks("expiry", true)
				}
			}
			s.run()
			assert.Positive(t, expired)
		})
	})
}

func TestBadArgumentsMatch(t *testing.T) {
	same := func(name string, got, want []any) {
		t.Helper()
		assert.Equal(t, reflect.ValueOf(want[0]).IsNil(), reflect.ValueOf(got[0]).IsNil(), "%s returns nil", name)
		assert.Equal(t, fmt.Sprint(want[1]), fmt.Sprint(got[1]), name)
	}
	ratios := []float64{math.Inf(-1), -0.01, 0, 0.1, 0.5, 1, 1.01, math.NaN()}
	for _, size := range []int{math.MinInt, -1, 0, 1, 2, 10, math.MaxInt} {
		same(fmt.Sprint("New ", size), results(lru.New[int, int](size)), results(original.New[int, int](size)))
		same(fmt.Sprint("New2Q ", size), results(lru.New2Q[int, int](size)), results(original.New2Q[int, int](size)))
		for _, recent := range ratios {
			for _, ghost := range ratios {
				same(fmt.Sprint("New2QParams ", size, recent, ghost),
					results(lru.New2QParams[int, int](size, recent, ghost)), results(original.New2QParams[int, int](size, recent, ghost)))
			}
		}
	}
}

func TestAPIMatches(t *testing.T) {
	methods := func(cache any) (all []string) {
		for m, bound := range reflect.ValueOf(cache).Methods() {
			all = append(all, m.Name+" "+bound.Type().String())
		}
		require.NotEmpty(t, all)
		return all
	}
	assert.Equal(t, methods(new(original.Cache[string, int])), methods(new(lru.Cache[string, int])))
	assert.Equal(t, methods(new(original.TwoQueueCache[string, int])), methods(new(lru.TwoQueueCache[string, int])))
	assert.Equal(t, methods(new(originalexpirable.LRU[string, int])), methods(new(expirable.LRU[string, int])))
	assert.Equal(t,
		results(original.DefaultEvictedBufferSize, original.Default2QRecentRatio, original.Default2QGhostEntries),
		results(lru.DefaultEvictedBufferSize, lru.Default2QRecentRatio, lru.Default2QGhostEntries))
}

// This is a difference that docs/migrating.md names.
func TestRecentRatioOfOneKeepsTheLimit(t *testing.T) {
	fill := func(c twoQueue) int {
		for _, key := range []int{1, 2, 3, 1} {
			c.Add(key, 0)
		}
		return c.Len()
	}
	assert.Equal(t, 3, fill(must(original.New2QParams[int, int](2, 1, 1))))
	assert.Equal(t, 2, fill(must(lru.New2QParams[int, int](2, 1, 1))))
}
