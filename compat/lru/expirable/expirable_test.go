package expirable

import (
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
