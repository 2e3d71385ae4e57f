//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// blob is too large for the allocator to pack with other objects.
type blob [64]byte

func assertRemovedEntriesAreCollected[V any](t *testing.T, l layout, wrap func(*blob) V) {
	t.Helper()
	type cache = winnow.Cache[*blob, V]
	var clock fakeClock
	var none V
	var caches []*cache
	keys, values := map[string]weak.Pointer[blob]{}, map[string]weak.Pointer[blob]{}
	for name, remove := range map[string]func(*cache, *blob){
		"Delete": func(c *cache, key *blob) { c.Delete(key) },
		"Clear":  func(c *cache, _ *blob) { c.Clear() },
		"evict":  func(c *cache, _ *blob) { c.Set(nil, none) },
		"expire": func(c *cache, key *blob) { _, _ = c.SetTTL(key, 1); clock.advance(1); c.Sweep() },
		"Set":    func(c *cache, key *blob) { c.Set(key, none) },
		"Compute": func(c *cache, key *blob) {
			_, _, _ = c.Compute(key, func(V, bool) (V, winnow.Action) { return none, winnow.Remove })
		},
	} {
		c := newCache(t, on(l, winnow.Config[*blob, V]{Capacity: 1, Now: clock.Now}))
		key, value := new(blob), new(blob)
		_, err := c.GetOrLoad(context.Background(), key, func(context.Context, *blob) (V, error) { return wrap(value), nil })
		require.NoError(t, err)
		c.Get(key)
		remove(c, key)
		if values[name] = weak.Make(value); name != "Set" {
			keys[name] = weak.Make(key)
		}
		caches = append(caches, c)
	}
	runtime.GC()
	for name := range values {
		assert.True(t, keys[name].Value() == nil, "the key is kept after %s", name)
		assert.True(t, values[name].Value() == nil, "the %T is kept after %s", none, name)
	}
	runtime.KeepAlive(caches)
}

func TestRemovedKeysAndValuesCanBeCollected(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		assertRemovedEntriesAreCollected(t, l, func(b *blob) *blob { return b })
		assertRemovedEntriesAreCollected(t, l, func(b *blob) [40]*blob { return [40]*blob{39: b} })
	})
}

func liveHeap() int64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestChurnDoesNotGrowMemory(t *testing.T) {
	each(t, everyPolicy(t, policy.ScopeExpiring), func(t *testing.T, l layout) {
		const capacity = 500
		l.shards = min(l.shards, 3)
		var clock fakeClock
		c := newCache(t, on(l, intConfig{Capacity: capacity, TTL: 4 * capacity, Now: clock.Now}))
		rng, key := seeded(1), 0
		run := func(n int) int64 {
			for range n {
				key++
				clock.advance(1)
				c.Set(key, key)
				c.Get(key - rng.IntN(capacity))
				if key%3 == 0 {
					c.Delete(key - rng.IntN(capacity))
				}
			}
			return liveHeap()
		}
		settled, more := run(10*capacity), 5000+scaled(45_000)
		// Keeping as little as two bytes for each insertion would show.
		assert.Less(t, run(more)-settled, int64(64<<10))
	})
}

func TestMemoryIsGivenBack(t *testing.T) {
	const entries = 40_000
	var clock fakeClock
	for name, shrink := range map[string]func(*intCache){
		"Clear":      (*intCache).Clear,
		"Resize":     func(c *intCache) { require.NoError(t, c.Resize(100)) },
		"DeleteFunc": func(c *intCache) { c.DeleteFunc(func(key, _ int) bool { return key%400 != 0 }) },
		"expiry":     func(c *intCache) { clock.advance(time.Hour); c.Sweep() },
	} {
		// In a bubble the background sweeper stays asleep, and cannot be caught halfway
		// through a compaction when the heap is measured.
		test := func(t *testing.T) {
			before := liveHeap()
			c := newCache(t, intConfig{Capacity: entries, Shards: 3, TTL: time.Hour, Now: clock.Now})
			fill(t, c, 0, entries)
			full := liveHeap() - before
			assert.InEpsilon(t, full, c.Stats().Bytes, 0.2, "Stats.Bytes")
			shrink(c)
			assert.Less(t, liveHeap()-before, full/10)
		}
		t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
	}
}

func TestALargeLimitCostsNothingUpFront(t *testing.T) {
	for _, l := range everyPolicy(t, policy.ScopeNone) {
		before := liveHeap()
		c := newCache(t, on(l, intConfig{Capacity: math.MaxInt32}))
		fill(t, c, 0, 10)
		assert.Less(t, liveHeap()-before, int64(1<<20), l)
	}
}

func TestACacheStartsNoGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	c := newCache(t, intConfig{Capacity: 10, Stats: true, OnRemove: func(intRemoval) {}})
	fill(t, c, 0, 100)
	now(c, 100, gives(1, nil))
	require.NoError(t, c.Save(t.Context(), io.Discard))
}

// With an injected clock the cache has to poll, and every poll reads the clock.
func TestAnIdleCacheDoesNextToNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var readings atomic.Int64
		c := newCache(t, intConfig{Capacity: 100, TTL: time.Minute, Now: func() time.Time {
			readings.Add(1)
			return time.Now()
		}})
		fill(t, c, 0, 100)
		readings.Store(0)
		time.Sleep(time.Minute + time.Second)
		assert.Less(t, readings.Swap(0), int64(10*60))
		time.Sleep(time.Hour)
		assert.Zero(t, readings.Load(), "an empty cache woke")
	})
}

func TestADroppedCacheIsCollected(t *testing.T) {
	c, err := winnow.New(winnow.Config[any, any]{
		Capacity: 10, TTL: time.Hour, RefreshAfter: time.Minute, NotFoundTTL: time.Hour, Stats: true,
		OnRemove: func(winnow.Removal[any, any]) {},
	})
	require.NoError(t, err)
	value := new(blob)
	c.Set(1, value)
	_, err = c.GetOrLoad(context.Background(), 2, func(context.Context, any) (any, error) { return nil, winnow.ErrNotFound })
	require.ErrorIs(t, err, winnow.ErrNotFound)
	cache, content := weak.Make(c), weak.Make(value)
	runtime.GC()
	runtime.GC()
	assert.True(t, cache.Value() == nil && content.Value() == nil)
}

func TestAClosedCacheMissesAndRefuses(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 1})
	c.Set(1, 1)
	var saved bytes.Buffer
	require.NoError(t, c.Save(t.Context(), &saved))
	require.NoError(t, c.Close())

	third := func(_ int, _ bool, err error) error { return err }
	_, preloadErr := c.Preload(maps.All(map[int]int{1: 1}))
	_, bulkErr := c.GetOrLoadAll(t.Context(), []int{1}, inBulk(gives(1, nil)))
	for i, err := range []error{
		c.Put(1, 1, noOptions), third(c.Swap(1, 1, noOptions)), third(c.SetIfAbsent(1, 1, noOptions)),
		third(c.Compute(1, keep)), now(c, 1, gives(1, nil)).err, bulkErr, preloadErr,
		c.Resize(2), c.Save(t.Context(), io.Discard), c.Restore(t.Context(), &saved),
	} {
		assert.ErrorIs(t, err, winnow.ErrClosed, "call %d", i)
	}
	assert.False(t, c.Set(1, 1))
	requireAbsent(t, c, 1)
}

func TestCloseIsSafeBesideAnyCall(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	each(t, layouts, func(t *testing.T, l layout) {
		for round := range scaled(100) {
			var clock fakeClock
			config := intConfig{Capacity: 8, Stats: true, Now: clock.Now}
			if round%2 == 0 {
				config.RefreshAfter = 1
			}
			c := newCache(t, on(l, config))
			together(4, func(id int, _ *rand.Rand) {
				rng := seeded(4*round + id)
				for value := range 200 {
					churn(c, &clock, rng, value)
					_, _ = c.GetOrLoad(t.Context(), rng.IntN(24), gives(value, nil))
					if rng.IntN(200) == 0 || value == 199 {
						assert.NoError(t, c.Close())
						assert.Empty(t, keysOf(c.All()))
					}
				}
			})
			s := c.Stats()
			require.Equal(t, s.Insertions, removals(s))
			require.Zero(t, c.Weight())
		}
	})
}
