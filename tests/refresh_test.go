//go:build go1.25

package tests

import (
	"context"
	"maps"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func TestARefreshServesTheOldValueMeanwhile(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, RefreshAfter: time.Minute, TTL: time.Hour}, func(t *testing.T, c *intCache) {
		g := newGate()
		c.Set(1, 5)
		time.Sleep(time.Minute - time.Millisecond)
		assert.Equal(t, outcome{5, nil}, <-ask(t.Context(), c, 1, g.load))
		assert.Zero(t, g.calls.Load(), "refreshed early")

		ctx, cancel := context.WithCancel(t.Context())
		for range 3 {
			time.Sleep(time.Minute)
			assert.Equal(t, outcome{5, nil}, <-ask(ctx, c, 1, g.load))
		}
		cancel()
		synctest.Wait()
		assert.EqualValues(t, 1, g.calls.Load())
		assert.False(t, g.cancelled(), "the refresh ended with the request that began it")
		g.open(6, nil)
		requireValue(t, c, 1, 6)
		requireTTL(t, c, 1, time.Hour)
	})
}

func TestAFailedRefreshBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failures := make(chan error, 100)
		c := newCache(t, intConfig{Capacity: 4, RefreshAfter: 10 * time.Second, OnError: func(err error) { failures <- err }})
		c.Set(1, 5)
		last, waits := time.Now(), make(chan int, 100)
		for range 193 {
			time.Sleep(time.Second)
			assert.Equal(t, outcome{5, nil}, <-ask(t.Context(), c, 1, func(context.Context, int) (int, error) {
				waits <- int(time.Since(last) / time.Second)
				last = time.Now()
				return 0, errBackend
			}))
		}
		require.Len(t, waits, 9)
		require.Len(t, failures, 9)
		for _, want := range []int{10, 1, 2, 4, 8, 16, 32, 60, 60} {
			assert.Equal(t, want, <-waits)
			assert.ErrorIs(t, <-failures, errBackend)
		}
	})
}

func TestRefreshesAreBounded(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, RefreshAfter: time.Minute, MaxRefreshes: 2}, func(t *testing.T, c *intCache) {
		g := newGate()
		fill(t, c, 0, 5)
		time.Sleep(time.Minute)
		for key := range 5 {
			assert.Equal(t, outcome{key, nil}, <-ask(t.Context(), c, key, g.load))
		}
		assert.EqualValues(t, 2, g.calls.Load())
		g.open(9, nil)
		g.open(9, nil)

		<-ask(t.Context(), c, 4, g.load)
		g.open(40, nil)
		assert.Equal(t, map[int]int{0: 9, 1: 9, 2: 2, 3: 3, 4: 40}, maps.Collect(c.All()))
	})
}

func TestAMissJoinsTheRefreshOfAnEntryThatExpired(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, RefreshAfter: time.Minute, TTL: time.Hour}, func(t *testing.T, c *intCache) {
		g := newGate()
		loadStarts["refresh"](c, g.load)
		time.Sleep(time.Hour)
		waiter := ask(t.Context(), c, 1, g.load)
		g.open(6, nil)
		assert.Equal(t, outcome{6, nil}, <-waiter)
		assert.EqualValues(t, 1, g.calls.Load())
	})
}

func TestARefreshThatFindsNothingRemovesTheEntry(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		loadStarts["refresh"](c, gives(0, winnow.ErrNotFound))
		requireAbsent(t, c, 1)
	})
}

func TestARefreshKeepsThePin(t *testing.T) {
	bubbles(t, intConfig{Capacity: 1, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		require.NoError(t, c.Put(1, 5, pinned))
		time.Sleep(time.Minute)
		<-ask(t.Context(), c, 1, gives(6, nil))
		assert.ErrorIs(t, c.Put(2, 2, noOptions), winnow.ErrFull)
		requireValue(t, c, 1, 6)
	})
}

func TestStaleKeysAreRefreshedInOneBulkCall(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		fill(t, c, 1, 3)
		time.Sleep(time.Minute)
		c.Set(3, 3)
		var calls atomic.Int32
		values, err := c.GetOrLoadAll(t.Context(), []int{1, 2, 3}, func(ctx context.Context, keys []int) (map[int]int, error) {
			calls.Add(1)
			return inBulk(gives(9, nil))(ctx, keys)
		})
		require.NoError(t, err)
		assert.Equal(t, map[int]int{1: 1, 2: 2, 3: 3}, values)
		synctest.Wait()
		assert.EqualValues(t, 1, calls.Load())
		assert.Equal(t, map[int]int{1: 9, 2: 9, 3: 3}, maps.Collect(c.All()))
	})
}

// The batch's other entry lives on, so the refresh as a whole is not given up.
func TestABulkRefreshHoldsNoCallerAMinuteAfterItsEntry(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		c.SetWithTTL(1, 1, 2*time.Minute)
		c.Set(2, 2)
		time.Sleep(time.Minute)
		_, err := c.GetOrLoadAll(t.Context(), []int{1, 2}, inBulk(deaf(t)))
		require.NoError(t, err)
		time.Sleep(time.Minute)
		began := time.Now()
		_, _ = c.GetOrLoad(within(t, 24*time.Hour), 1, gives(3, nil))
		assert.Less(t, time.Since(began), 2*time.Minute)
	})
}

func TestARefreshKeepsATTLThatWasSetMeanwhile(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, TTL: time.Hour, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		c.SetWithTTL(1, 1, winnow.Forever)
		time.Sleep(time.Minute)
		require.Equal(t, outcome{1, nil}, now(c, 1, slowly(time.Second, 2)))
		require.True(t, found(c.SetTTL(1, 10*time.Second)))
		time.Sleep(time.Minute)
		requireAbsent(t, c, 1)
	})
}
