//go:build go1.25

package tests

import (
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

const resolution = 100 * time.Millisecond

func TestHitsReadTheClockOnceInAResolution(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var readings atomic.Int64
		c := newCache(t, intConfig{Capacity: 10, TTL: time.Hour, ClockResolution: resolution, Now: func() time.Time {
			readings.Add(1)
			return time.Now()
		}})
		c.Set(1, 1)
		readings.Store(0)
		for range 1000 {
			_, ok := c.Get(1)
			require.True(t, ok)
			time.Sleep(resolution / 100)
		}
		assert.Less(t, readings.Load(), int64(40))
	})
}

func TestACoarseClockIsExactWhileItsTimerIsOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, rng := newCache(t, intConfig{Capacity: 10, ClockResolution: resolution}), seeded(1)
		for range 200 {
			ttl := time.Duration(1 + rng.Int64N(int64(5*resolution)))
			c.SetWithTTL(1, 1, ttl)
			for left := ttl; left > 0; {
				requireValue(t, c, 1, 1)
				step := min(left, time.Duration(1+rng.Int64N(int64(2*resolution))))
				time.Sleep(step)
				left -= step
			}
			requireAbsent(t, c, 1)
		}
	})
}

// The injected clock jumps while the timers stand still, as in a suspended process.
func TestAfterASuspensionNothingIsEarlyAndLatenessEnds(t *testing.T) {
	for name, wake := range map[string]func(*intCache){
		"the timer": func(*intCache) { time.Sleep(resolution); synctest.Wait() },
		"a write":   func(c *intCache) { c.Set(3, 3) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var clock fakeClock
			c := newCache(t, intConfig{Capacity: 10, TTL: time.Minute, ClockResolution: resolution, Now: clock.Now})
			c.Set(1, 1)
			c.Get(1)
			clock.advance(time.Hour)
			wake(c)
			requireAbsent(t, c, 1)
			c.Set(2, 2)
			left, _ := c.TTL(2)
			assert.Equal(t, time.Minute, left, name)
		})
	}
}

func TestACoarseClockLetsACacheIdleAndBeCollected(t *testing.T) {
	c, err := winnow.New(intConfig{Capacity: 10, TTL: 100 * time.Hour, ClockResolution: time.Hour})
	require.NoError(t, err)
	c.Set(1, 1)
	c.Get(1)
	cache := weak.Make(c)
	runtime.GC()
	runtime.GC()
	assert.Nil(t, cache.Value())
}

func TestGetManyIsGetForEachKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, intConfig{Capacity: 1000, Stats: true})
		keys, values, found := make([]int, 100), make([]int, 101), make([]bool, 101)
		for i := range keys {
			keys[i], values[i], found[i] = i, -1, i%2 == 0
			c.SetWithTTL(i, i+1, []time.Duration{0, time.Hour, time.Nanosecond}[i%3])
		}
		time.Sleep(time.Nanosecond)
		assert.Equal(t, 67, c.GetMany(keys, values, found))
		for i := range keys {
			value, ok := c.Peek(i)
			assert.Equal(t, []any{value, ok}, []any{values[i], found[i]})
		}
		assert.Equal(t, []uint64{67, 33}, []uint64{c.Stats().Hits, c.Stats().Misses})
		assert.Zero(t, c.GetMany(nil, nil, nil))
		assert.PanicsWithValue(t, "winnow: GetMany has 100 keys, but room for 99 values and 101 flags", func() {
			c.GetMany(keys, values[:99], found)
		})
	})
}
