//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// inside starts a call on another goroutine from within the cache's locks, and returns
// once that has finished or is blocked on a mutex. The result waits for it to finish.
func inside(call func()) (wait func()) {
	var finished atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		call()
		finished.Store(true)
	}()
	stacks := make([]byte, 1<<20)
	for !finished.Load() && !bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("[sync.Mutex.Lock")) {
		runtime.Gosched()
	}
	return func() { <-done }
}

// A sweep has removed the last expired entry and is compacting the shard when Len comes.
func TestLenDoesNotCountWhatAnotherCallIsSweeping(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		var c *intCache
		var wait func()
		var length int
		c = newCache(t, intConfig{Capacity: 1000, Shards: 1, Now: clock.Now, Policy: hookedPolicy(func(method string) {
			if method == "Order" && wait == nil {
				wait = inside(func() { length = c.Len() })
			}
		})})
		fill(t, c, 0, 10)
		for key := 10; key < 900; key++ {
			c.SetWithTTL(key, key, 1)
		}
		clock.advance(1)
		c.Sweep()
		wait()
		assert.Equal(t, 10, length)
	})
}

func TestTotalsNeverShowMoreThanTheLimit(t *testing.T) {
	const limit = 1000
	c := newCache(t, intConfig{MaxWeight: limit, Shards: 16, Weigher: func(int, int) int64 { return limit }})
	key := 0
	defer meanwhile(func() {
		for range 100 {
			key++
			c.Set(key, key)
		}
	})()
	for range scaled(20_000) {
		var sum int64
		for _, s := range c.ShardStats() {
			sum += s.Weight
		}
		require.LessOrEqual(t, max(sum, c.Stats().Weight, int64(c.Len())*limit), int64(limit))
	}
}

// A write has waited for one Compute, and is reading the clock again when a second comes.
// If it had given up its place, any number could overtake it so.
func TestComputesDoNotStarveAWrite(t *testing.T) {
	var c *intCache
	var waiting atomic.Bool
	var order []string
	second := make(chan func(), 1)
	compute := func(during func()) {
		_, _, _ = c.Compute(1, func(int, bool) (int, winnow.Action) { during(); return 0, winnow.Keep })
	}
	c = newCache(t, intConfig{Capacity: 10, TTL: time.Hour, Now: func() time.Time {
		if waiting.CompareAndSwap(true, false) {
			second <- inside(func() {
				compute(func() {
					if _, ok := c.Peek(1); ok {
						order = append(order, "Set")
					}
					order = append(order, "Compute")
				})
			})
		}
		return epoch
	}})
	var written func()
	compute(func() {
		written = inside(func() { c.Set(1, 1) })
		waiting.Store(true)
	})
	written()
	(<-second)()
	assert.Equal(t, []string{"Set", "Compute"}, order)
}

func TestDeleteFuncEndsWhateverItsFunctionDoesToTheEntry(t *testing.T) {
	for name, tc := range map[string]struct {
		touch         func(*intCache, int)
		asks, deleted int
	}{
		"Get":    {func(c *intCache, _ int) { c.Get(1) }, 1, 1},
		"SetTTL": {func(c *intCache, _ int) { _, _ = c.SetTTL(1, time.Hour) }, 1, 1},
		"Pin":    {func(c *intCache, _ int) { _, _ = c.Pin(1) }, 1, 1},
		"Delete": {func(c *intCache, _ int) { c.Delete(1) }, 1, 0},
		"Set":    {func(c *intCache, value int) { c.Set(1, value+1) }, 3, 0},
	} {
		c, asks := newCache(t, intConfig{Capacity: 10}), 0
		c.Set(1, 0)
		deleted := c.DeleteFunc(func(_, value int) bool {
			asks++
			tc.touch(c, value)
			return asks < 100
		})
		assert.Equal(t, []int{tc.asks, tc.deleted}, []int{asks, deleted}, name)
	}
}

// An overwrite lands during each of the reader's readings of the clock.
func TestAReadOfATimedEntryDoesNotRetry(t *testing.T) {
	for _, config := range []intConfig{{TTL: time.Hour}, {IdleTTL: time.Hour}} {
		for name, read := range map[string]func(*intCache) bool{
			"Get":  func(c *intCache) bool { _, ok := c.Get(1); return ok },
			"Peek": func(c *intCache) bool { _, ok := c.Peek(1); return ok },
			"TTL":  func(c *intCache) bool { _, ok := c.TTL(1); return ok },
			"All":  func(c *intCache) bool { return len(keysOf(c.All())) == 1 },
		} {
			var c *intCache
			var armed atomic.Bool
			readings := 0
			config.Capacity, config.Now = 10, func() time.Time {
				if armed.CompareAndSwap(true, false) {
					c.Set(1, 2) // An overwrite needs no lock that the reader can hold here.
					readings++
					armed.Store(readings < 100)
				}
				return epoch
			}
			synctest.Test(t, func(t *testing.T) {
				c = newCache(t, config)
				c.Set(1, 1)
				armed.Store(true)
				assert.True(t, read(c), name)
				armed.Store(false)
				assert.LessOrEqual(t, readings, 3, name)
			})
		}
	}
}

func TestAWriteThatWaitedStartsItsTTLAfterward(t *testing.T) {
	for name, config := range map[string]intConfig{
		"TTL":      {TTL: time.Minute},
		"ExpireAt": {ExpireAt: winnow.Every(time.Minute, time.UTC)},
	} {
		var clock fakeClock
		var c *intCache
		var wait func()
		config.Capacity, config.Shards, config.Now = 10, 1, clock.Now
		config.Policy = hookedPolicy(func(method string) {
			if method == "Bytes" { // The lock is held for an hour.
				wait = inside(func() { c.Set(1, 1) })
				clock.advance(time.Hour)
			}
		})
		c = newCache(t, config)
		c.Stats()
		wait()
		left, _ := c.TTL(1)
		assert.Equal(t, time.Minute, left, name)
	}
}

func TestAWriteThatWaitedForComputeIsAlive(t *testing.T) {
	var clock fakeClock
	c := newCache(t, intConfig{Capacity: 10, ExpireAt: winnow.Every(time.Minute, time.UTC), Now: clock.Now})
	var wait func()
	_, _, err := c.Compute(1, func(int, bool) (int, winnow.Action) {
		wait = inside(func() { c.Set(1, 2) })
		clock.advance(time.Hour)
		return 1, winnow.Store
	})
	require.NoError(t, err)
	wait()
	requireValue(t, c, 1, 2)
}

func TestDeleteFuncReportsAnEntryThatExpiredMeanwhileAsExpired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		var told journal
		c := newCache(t, intConfig{Capacity: 10, TTL: time.Minute, Now: clock.Now, OnRemove: told.add})
		c.Set(1, 1)
		assert.Zero(t, c.DeleteFunc(func(int, int) bool { clock.advance(time.Hour); return true }))
		assert.Equal(t, []intRemoval{{Key: 1, Value: 1, Cause: winnow.Expired}}, told.take())
	})
}

func TestReloadReportsAnExpiredValueBeforeItsLoaderRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		var told journal
		c := newCache(t, intConfig{Capacity: 10, TTL: time.Minute, Now: clock.Now, OnRemove: told.add})
		c.Set(1, 1)
		clock.advance(time.Hour)
		reports, err := c.Reload(t.Context(), 1, func(context.Context, int) (int, error) { return len(told.take()), nil })
		assert.Equal(t, outcome{1, nil}, outcome{reports, err})
	})
}

func TestNoReadHitsOnceAWriteHasFoundTheCacheClosed(t *testing.T) {
	const keys = 200
	for range scaled(200) {
		c := newCache(t, intConfig{Capacity: 2 * keys, Shards: 64})
		fill(t, c, 0, keys)
		together(2, func(id int, _ *rand.Rand) {
			if id == 0 {
				assert.NoError(t, c.Close())
				return
			}
			for c.Put(keys, 0, pinned) == nil {
				runtime.Gosched()
			}
			assert.Empty(t, keysOf(c.All()))
		})
	}
}
