package compat

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	originalarc "github.com/hashicorp/golang-lru/arc/v2"
	original "github.com/hashicorp/golang-lru/v2"
	originalexpirable "github.com/hashicorp/golang-lru/v2/expirable"
	originalsimplelru "github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/compat/lru"
	"github.com/winnowcache/winnow/compat/lru/arc"
	"github.com/winnowcache/winnow/compat/lru/expirable"
	"github.com/winnowcache/winnow/compat/lru/simplelru"
)

type plain = originalsimplelru.LRUCache[int, int]

type compound interface {
	plain
	ContainsOrAdd(key, value int) (bool, bool)
	PeekOrAdd(key, value int) (int, bool, bool)
}

type twoList interface {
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

func twoListScript(t *testing.T, size int, rng *rand.Rand) *script[twoList] {
	return &script[twoList]{
		t: t, rng: rng, size: size, got: new(side[twoList]), want: new(side[twoList]),
		add:    call[twoList]{"Add", 10, false, func(c twoList, k, v int) []any { c.Add(k, v); return nil }},
		remove: call[twoList]{"Remove", 1, false, func(c twoList, k, _ int) []any { c.Remove(k); return nil }},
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
				s := twoListScript(t, size, rng)
				s.got.cache = must(lru.New2QParams[int, int](size, r.recent, r.ghost))
				s.want.cache = must(original.New2QParams[int, int](size, r.recent, r.ghost))
				s.run()
			})
		})
	}
}

func TestSimpleLRUMatches(t *testing.T) {
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		s := lruScript[plain](t, size, rng)
		s.got.cache, s.want.cache = must(simplelru.NewLRU(size, s.got.hear)), must(originalsimplelru.NewLRU(size, s.want.hear))
		s.run()
	})
}

// With no lock to stop it, a callback can look at the cache and change it.
func TestSimpleLRUMatchesWhenTheCallbackCallsIt(t *testing.T) {
	callback := func(s *side[plain], purging *bool) func(int, int) {
		return func(key, value int) {
			if s.hear(key, value); *purging {
				return // The order is unspecified.
			}
			oldest, _, _ := s.cache.GetOldest()
			s.hear(oldest, s.cache.Len())
			s.cache.Get(key + 1)
			if key%3 == 0 {
				s.cache.Remove(key + 2)
			}
		}
	}
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		s, purging := lruScript[plain](t, size, rng), new(bool)
		s.got.cache = flagPurge{must(simplelru.NewLRU(size, callback(s.got, purging))), purging}
		s.want.cache = flagPurge{must(originalsimplelru.NewLRU(size, callback(s.want, purging))), purging}
		s.run()
	})
}

type flagPurge struct {
	plain
	purging *bool
}

func (c flagPurge) Purge() {
	*c.purging = true
	c.plain.Purge()
	*c.purging = false
}

func TestARCCacheMatches(t *testing.T) {
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		s := twoListScript(t, size, rng)
		restart := func() {
			s.got.cache, s.want.cache = must(arc.NewARC[int, int](size)), must(originalarc.NewARC[int, int](size))
		}
		restart()
		s.between = func() {
			if s.want.cache.Len() > size { // See TestTwoListCachesKeepTheLimit.
				require.Equal(t, s.want.cache.Keys()[1:], s.got.cache.Keys())
				restart()
			}
		}
		s.run()
		// The target moves far only under long runs of one kind of traffic.
		get := call[twoList]{"Get", 0, false, func(c twoList, k, _ int) []any { return results(c.Get(k)) }}
		for range 20 {
			get.weight = rng.IntN(3) * rng.IntN(20)
			s.mix(2*size+100, s.add, get)
			require.Equal(t, s.want.cache.Keys(), s.got.cache.Keys())
		}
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
		same(fmt.Sprint("NewARC ", size), results(arc.NewARC[int, int](size)), results(originalarc.NewARC[int, int](size)))
		same(fmt.Sprint("NewLRU ", size), results(simplelru.NewLRU[int, int](size, nil)), results(originalsimplelru.NewLRU[int, int](size, nil)))
		for _, recent := range ratios {
			for _, ghost := range ratios {
				same(fmt.Sprint("New2QParams ", size, recent, ghost),
					results(lru.New2QParams[int, int](size, recent, ghost)), results(original.New2QParams[int, int](size, recent, ghost)))
			}
		}
	}
}

// methods lists the names and types of a value's methods.
func methods(t *testing.T, of any) (all []string) {
	for m, bound := range reflect.ValueOf(of).Methods() {
		all = append(all, m.Name+" "+bound.Type().String())
	}
	require.NotEmpty(t, all)
	return all
}

func TestAPIMatches(t *testing.T) {
	assert.Equal(t, methods(t, new(original.Cache[string, struct{}])), methods(t, new(lru.Cache[string, struct{}])))
	assert.Equal(t, methods(t, new(original.TwoQueueCache[string, struct{}])), methods(t, new(lru.TwoQueueCache[string, struct{}])))
	assert.Equal(t, methods(t, new(originalexpirable.LRU[string, struct{}])), methods(t, new(expirable.LRU[string, struct{}])))
	assert.Equal(t, methods(t, new(originalarc.ARCCache[string, struct{}])), methods(t, new(arc.ARCCache[string, struct{}])))
	assert.Equal(t, methods(t, new(originalsimplelru.LRU[string, struct{}])), methods(t, new(simplelru.LRU[string, struct{}])))
	ours, theirs := reflect.TypeFor[simplelru.LRUCache[string, int]](), reflect.TypeFor[originalsimplelru.LRUCache[string, int]]()
	assert.True(t, ours.Implements(theirs) && theirs.Implements(ours))
	assert.Equal(t,
		results(original.DefaultEvictedBufferSize, original.Default2QRecentRatio, original.Default2QGhostEntries),
		results(lru.DefaultEvictedBufferSize, lru.Default2QRecentRatio, lru.Default2QGhostEntries))
}

// This is a difference that docs/migrating.md names.
func TestTwoListCachesKeepTheLimit(t *testing.T) {
	fill := func(c twoList, keys ...int) int {
		for _, key := range keys {
			c.Add(key, 0)
		}
		return c.Len()
	}
	assert.Equal(t, 3, fill(must(original.New2QParams[int, int](2, 1, 1)), 1, 2, 3, 1))
	assert.Equal(t, 2, fill(must(lru.New2QParams[int, int](2, 1, 1)), 1, 2, 3, 1))
	assert.Equal(t, 2, fill(must(originalarc.NewARC[int, int](1)), 1, 2, 1))
	assert.Equal(t, 1, fill(must(arc.NewARC[int, int](1)), 1, 2, 1))
}

// This is a difference that docs/migrating.md names.
func TestSimpleLRUIsEmptyWhenPurgeReports(t *testing.T) {
	var c plain
	var others int
	callback := func(key, _ int) {
		if c.Contains(1 - key) {
			others++
		}
	}
	for want, cache := range []plain{must(simplelru.NewLRU(2, callback)), must(originalsimplelru.NewLRU(2, callback))} {
		c, others = cache, 0
		c.Add(0, 0)
		c.Add(1, 1)
		c.Purge()
		assert.Equal(t, want, others)
	}
}
