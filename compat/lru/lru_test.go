//go:build go1.25

package lru

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The comparison with golang-lru is in loadtest/peers/compat.

const goroutines = 4

func together(f func(g int)) {
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() { f(g) })
	}
	wg.Wait()
}

func newCache[K comparable, V any](t *testing.T, size int, onEvict func(K, V)) *Cache[K, V] {
	t.Helper()
	c, err := NewWithEvict(size, onEvict)
	require.NoError(t, err)
	return c
}

func TestOneConditionalAddWins(t *testing.T) {
	const keys = 20_000
	c := newCache[int, int](t, keys, nil)
	var wins atomic.Int64
	together(func(g int) {
		for key := range keys {
			found := false
			if g%2 == 0 {
				found, _ = c.ContainsOrAdd(key, g)
			} else {
				_, found, _ = c.PeekOrAdd(key, g)
			}
			if !found {
				wins.Add(1)
			}
		}
	})
	assert.EqualValues(t, keys, wins.Load())
}

func TestRemoveOldestHandsOutEachEntryOnce(t *testing.T) {
	const keys = 5000
	c := newCache[int, int](t, keys, nil)
	var want []int
	for key := range keys {
		c.Add(key, -key)
		want = append(want, key)
	}
	var taken [goroutines][]int
	together(func(g int) {
		for key, value, ok := c.RemoveOldest(); ok; key, value, ok = c.RemoveOldest() {
			assert.Equal(t, -key, value)
			taken[g] = append(taken[g], key)
			c.Get(key + 1 + g) // Hits reorder the entries beside the removals.
		}
	})
	assert.Equal(t, want, slices.Sorted(slices.Values(slices.Concat(taken[:]...))))
}

func TestEachEntryIsReportedOnceUnderConcurrency(t *testing.T) {
	const size, each = 2000, 10_000
	reports := make([]atomic.Int32, goroutines*each)
	c := newCache(t, size, func(key, _ int) { reports[key].Add(1) })
	together(func(g int) {
		rng := rand.New(rand.NewPCG(1, uint64(g)))
		for i := range each {
			c.Add(i*goroutines+g, 0)
			switch earlier := max(0, i*goroutines-rng.IntN(size)); {
			case i%2500 == 2499:
				c.Resize(rng.IntN(size / 4))
				c.Resize(size)
			case i%10 == 0:
				c.Remove(earlier)
			default:
				c.Get(earlier)
			}
		}
	})
	c.Purge()
	for key := range reports {
		require.EqualValues(t, 1, reports[key].Load(), "key %d", key)
	}
}

func TestTwoQueueCacheKeepsItsLimitUnderConcurrency(t *testing.T) {
	const size = 1000
	c, err := New2Q[int, int](size)
	require.NoError(t, err)
	together(func(g int) {
		rng := rand.New(rand.NewPCG(2, uint64(g)))
		for i := range 10_000 {
			key := rng.IntN(3 * size)
			if value, ok := c.Get(key); !ok {
				c.Add(key, -key)
			} else if value != -key || c.Len() > size {
				t.Errorf("key %d has value %d, and Len is %d", key, value, c.Len())
			}
			if i%3000 == 2999 {
				c.Resize(size / 10)
				c.Resize(size)
			}
		}
	})
	assert.Len(t, c.Keys(), c.Len())
}

func TestReadsDoNotWaitForAWriter(t *testing.T) {
	c := newCache[int, int](t, 1, nil)
	c.Add(1, 2)
	c.mu.Lock()
	defer c.mu.Unlock()
	for range 1000 {
		got, _ := c.Get(1)
		peeked, _ := c.Peek(1)
		require.True(t, got == 2 && peeked == 2 && c.Contains(1))
	}
}

func TestCallbackMayCallTheCache(t *testing.T) {
	var c *Cache[int, int]
	var heard []int
	c = newCache(t, 3, func(key, _ int) {
		c.RemoveOldest()
		heard = append(heard, key)
	})
	for key := range 4 {
		c.Add(key, 0)
	}
	assert.Equal(t, []int{3, 2, 1, 0}, heard)
}

func TestPanicLeavesTheCacheUsable(t *testing.T) {
	c := newCache(t, 1, func(any, int) { panic("callback") })
	c.Add(1, 1)
	assert.PanicsWithValue(t, "callback", func() { c.Add(2, 2) })
	assert.Panics(t, func() { c.Add([]int{}, 3) })
	key, _, _ := c.GetOldest()
	assert.Equal(t, 2, key)
	assert.Equal(t, []any{2}, c.Keys())
}

func TestNaNIsNotStored(t *testing.T) {
	c := newCache[float64, int](t, 1, nil)
	c.Add(1, 1)
	assert.False(t, c.Add(math.NaN(), 2))
	assert.Equal(t, []float64{1}, c.Keys())
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	const size = 10_000
	c := newCache(t, size, func(int, int) {})
	key := 0
	for ; key < 2*size; key++ {
		c.Add(key, key)
	}
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		c.GetOldest()
		c.Get(key - 100)
		c.Add(key, key)
		c.RemoveOldest()
		c.Add(key+1, key)
		key += 2
	}))
}

func TestRemovedKeysCanBeCollected(t *testing.T) {
	type key = *[64]byte
	for name, remove := range map[string]func(*Cache[key, int]){
		"RemoveOldest": func(c *Cache[key, int]) { c.RemoveOldest() },
		"Add":          func(c *Cache[key, int]) { c.Add(nil, 0) },
		"Purge":        (*Cache[key, int]).Purge,
	} {
		c := newCache(t, 1, func(key, int) {})
		k := new([64]byte)
		ref := weak.Make(k)
		c.Add(k, 0)
		remove(c)
		runtime.GC()
		assert.Nil(t, ref.Value(), name)
		runtime.KeepAlive(c)
	}
}
