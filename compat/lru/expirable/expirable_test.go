//go:build go1.25

package expirable

import (
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The comparison with golang-lru is in loadtest/peers/compat.

func TestExpiredEntryIsAbsentToEveryMethod(t *testing.T) {
	type cache = *LRU[string, int]
	for name, absent := range map[string]func(cache) bool{
		"Get":          func(c cache) bool { _, ok := c.Get("old"); return !ok },
		"Peek":         func(c cache) bool { _, ok := c.Peek("old"); return !ok },
		"Contains":     func(c cache) bool { return !c.Contains("old") },
		"Remove":       func(c cache) bool { return !c.Remove("old") },
		"GetOldest":    func(c cache) bool { key, _, _ := c.GetOldest(); return key == "new" },
		"RemoveOldest": func(c cache) bool { key, _, _ := c.RemoveOldest(); return key == "new" },
		"Keys":         func(c cache) bool { return len(c.Keys()) == 1 },
		"Values":       func(c cache) bool { return len(c.Values()) == 1 },
		"Len":          func(c cache) bool { return c.Len() == 1 },
		"Add":          func(c cache) bool { return !c.Add("newer", 3) },
		"Resize":       func(c cache) bool { return c.Resize(1) == 0 },
	} {
		synctest.Test(t, func(t *testing.T) {
			c := NewLRU[string, int](2, nil, time.Minute)
			c.Add("old", 1)
			time.Sleep(time.Minute - time.Nanosecond)
			c.Add("new", 2)
			require.True(t, c.Contains("old"))
			time.Sleep(time.Nanosecond)
			assert.True(t, absent(c), name)
		})
	}
}

func TestDroppedCacheReportsPromptlyAndIsCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ttl = 200 * time.Millisecond
		var heard atomic.Int32
		c := NewLRU(0, func(int, int) { heard.Add(1) }, ttl)
		ref := weak.Make(c)
		c.Add(1, 1)
		time.Sleep(2 * ttl) // The timer stops, and the next Add must set it again.
		c.Add(2, 2)
		runtime.GC()
		time.Sleep(ttl + ttl/100)
		synctest.Wait()
		assert.EqualValues(t, 2, heard.Load())
		runtime.GC()
		assert.Nil(t, ref.Value())
	})
}

// Every goroutine wakes as thousands of entries expire, so readers, writers and
// timers all remove entries and compact the shard at once.
func TestCallbacksNeverOverlapAndMissNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const goroutines, rounds, burst = 4, 6, 600
		reports := map[int]int{} // unguarded, as golang-lru allows
		c := NewLRU(2000, func(key, _ int) { reports[key]++ }, time.Second)
		var wg sync.WaitGroup
		for g := range goroutines {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(1, uint64(g)))
				for i := range rounds * burst {
					if i%burst == 0 {
						time.Sleep(time.Second)
					}
					c.Get(rng.IntN(1 + i*goroutines))
					c.Add(i*goroutines+g, -(i*goroutines + g))
					if key, value, ok := c.GetOldest(); ok && value != -key {
						t.Errorf("key %d has value %d", key, value)
					}
					if i%10 == 0 {
						c.RemoveOldest()
					}
				}
			})
		}
		wg.Wait()
		time.Sleep(2 * time.Second)
		synctest.Wait()
		require.Len(t, reports, goroutines*rounds*burst)
		for key, n := range reports {
			require.Equal(t, 1, n, "key %d", key)
		}
	})
}

// overdue returns a full cache of three in which 1 and 2 have expired and wait for
// their cleanup, which comes with the deadline of 3, a millisecond later.
func overdue(onEvict EvictCallback[int, int]) *LRU[int, int] {
	c := NewLRU(3, onEvict, time.Minute)
	c.Add(1, 1)
	c.Add(2, 2)
	time.Sleep(time.Millisecond)
	c.Add(3, 3)
	time.Sleep(time.Minute - time.Millisecond)
	synctest.Wait()
	return c
}

func TestWhichCallReportsAnExpiredEntry(t *testing.T) {
	type cache = *LRU[int, int]
	all := []int{1, 2, 3}
	for name, test := range map[string]struct {
		call              func(cache)
		byCall, byCleanup []int
	}{
		"Get":          {func(c cache) { c.Get(1) }, nil, all},
		"Peek":         {func(c cache) { c.Peek(1) }, nil, all},
		"Contains":     {func(c cache) { c.Contains(1) }, nil, all},
		"GetOldest":    {func(c cache) { c.GetOldest() }, nil, all},
		"Keys":         {func(c cache) { c.Keys() }, nil, all},
		"Values":       {func(c cache) { c.Values() }, nil, all},
		"Len":          {func(c cache) { c.Len() }, nil, all},
		"Add over it":  {func(c cache) { c.Add(1, 10) }, nil, []int{2, 3}},
		"Add a new":    {func(c cache) { c.Add(4, 4) }, []int{1}, []int{2, 3}},
		"Remove":       {func(c cache) { c.Remove(2) }, []int{2}, []int{1, 3}},
		"Remove none":  {func(c cache) { c.Remove(4) }, nil, all},
		"RemoveOldest": {func(c cache) { c.RemoveOldest() }, []int{3}, []int{1, 2}},
		"Drain":        {func(c cache) { c.RemoveOldest(); c.RemoveOldest() }, all, nil},
		"Resize up":    {func(c cache) { c.Resize(4) }, nil, all},
		"Resize down":  {func(c cache) { c.Resize(2) }, []int{1}, []int{2, 3}},
		"Purge":        {cache.Purge, all, nil},
	} {
		synctest.Test(t, func(t *testing.T) {
			heard := make(chan int, 2*len(all))
			news := func() (values []int) {
				for range len(heard) {
					values = append(values, <-heard)
				}
				return values
			}
			test.call(overdue(func(_, value int) { heard <- value }))
			assert.ElementsMatch(t, test.byCall, news(), name)
			time.Sleep(time.Millisecond)
			synctest.Wait()
			assert.Equal(t, test.byCleanup, news(), name)
		})
	}
}

func TestReadsDoNotWaitForTheCallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		heard := make(chan int)
		c := overdue(func(key, _ int) { heard <- key })
		c.Add(1, 10)
		time.Sleep(time.Millisecond)
		synctest.Wait() // The cleanup is now stuck in the callback.
		_, found := c.Get(2)
		assert.Equal(t, []bool{true, false, false}, []bool{c.Contains(1), found, c.Contains(3)})
		assert.Equal(t, []int{2, 3}, []int{<-heard, <-heard})
	})
}

// The race detector fails this test if a miss is not ordered after the cleanup.
func TestMissFollowsTheCallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		heard := 0
		c := overdue(func(int, int) { heard++ })
		time.Sleep(time.Second)
		require.False(t, c.Contains(1))
		assert.Equal(t, 3, heard)
	})
}

func TestAbandonedCallbackLeavesTheCacheUsable(t *testing.T) {
	type cache = *LRU[int, int]
	for _, abandon := range []func(){func() { panic("callback") }, runtime.Goexit} {
		for name, call := range map[string]func(cache){
			"Add":    func(c cache) { c.Add(4, 4) },
			"Resize": func(c cache) { c.Resize(1) },
			"Purge":  cache.Purge,
		} {
			synctest.Test(t, func(t *testing.T) {
				onEvict := abandon
				c := NewLRU(3, func(int, int) { onEvict() }, time.Minute)
				for key := range 3 {
					c.Add(key, key)
				}
				go func() {
					defer func() { _ = recover() }()
					call(c)
					t.Error(name, "did not call back")
				}()
				time.Sleep(time.Second)
				synctest.Wait()
				onEvict = func() {}
				c.Add(1, 10)
				time.Sleep(time.Minute - time.Second)
				assert.Equal(t, []int{10}, c.Values(), name)
			})
		}
	}
}

func TestExpiredValuesAndDroppedCachesAreFreedWithoutACallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewLRU[float64, *[64]byte](0, nil, time.Minute)
		value := new([64]byte)
		valueRef, cacheRef := weak.Make(value), weak.Make(c)
		c.Add(math.NaN(), value) // It is not stored, and must not hold up the others.
		c.Add(1, value)
		time.Sleep(time.Minute)
		synctest.Wait()
		runtime.GC()
		assert.Nil(t, valueRef.Value())
		c.Add(2, nil)
		runtime.GC()
		assert.Nil(t, cacheRef.Value())
	})
}

func TestLongestTTLNeverRunsOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewLRU[int, int](1, nil, math.MaxInt64)
		time.Sleep(time.Hour)
		c.Add(1, 1)
		time.Sleep(time.Hour)
		assert.True(t, c.Contains(1))
	})
}

func TestFullCacheAddsWithoutAllocating(t *testing.T) {
	const size = 1000
	c := NewLRU(size, func(int, int) {}, time.Hour)
	key := 0
	for ; key < 2*size; key++ {
		c.Add(key, key)
	}
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		c.Add(key, key)
		c.Add(key-10, key)
		c.Get(key)
		key++
	}))
}
