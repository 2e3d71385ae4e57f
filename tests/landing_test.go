//go:build go1.25

package tests

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func TestWhatALoaderReturnsAtItsTimeoutIsDropped(t *testing.T) {
	config := intConfig{Capacity: 4, LoadTimeout: time.Second, NotFoundTTL: time.Hour}
	bubbles(t, config, func(t *testing.T, c *intCache) {
		// The loader and the timeout wake together, so each round is one toss.
		for range 100 {
			c.Clear()
			_, err := c.GetOrLoadAll(t.Context(), []int{1, 2}, func(ctx context.Context, _ []int) (map[int]int, error) {
				<-ctx.Done()
				return map[int]int{1: 1}, nil
			})
			require.Equal(t, outcome{2, nil}, now(c, 2, gives(2, nil)))
			require.ErrorIs(t, err, context.DeadlineExceeded)
			requireAbsent(t, c, 1)
		}
	})
}

// brokenError panics as a nil pointer to a struct would.
type brokenError struct{ error }

func (brokenError) Unwrap() error { panic("Unwrap") }

func TestAnErrorWhoseMethodsPanicReleasesTheWaiters(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		g := newGate()
		go func() {
			defer func() { _ = recover() }()
			now(c, 1, g.load)
		}()
		synctest.Wait()
		waiter := ask(t.Context(), c, 1, g.load)
		g.open(0, brokenError{})
		require.Len(t, waiter, 1)
		require.ErrorAs(t, (<-waiter).err, new(*winnow.PanicError))
		require.Equal(t, outcome{1, nil}, now(c, 1, gives(1, nil)))
	})
}

func TestOnDiscardOfAnAddedKeyMayWaitForTheLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *intCache
		var seen outcome
		c = newCache(t, intConfig{Capacity: 4, OnDiscard: func(int, int) { seen = now(c, 1, gives(0, errBackend)) }})
		done := begin(func() (int, error) {
			got, err := c.GetOrLoadAll(t.Context(), []int{1}, func(context.Context, []int) (map[int]int, error) {
				return map[int]int{1: 1, 2: 2}, nil
			})
			return got[1], err
		})
		require.Len(t, done, 1)
		require.Equal(t, outcome{1, nil}, seen)
	})
}

func TestAPanicInOnDiscardLosesNoValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var discarded []int
		c := newCache(t, intConfig{Capacity: 4, OnError: func(error) {}, OnDiscard: func(key, _ int) {
			discarded = append(discarded, key)
			panic("discard")
		}})
		got, err := c.GetOrLoadAll(context.Background(), []int{1}, func(context.Context, []int) (map[int]int, error) {
			return map[int]int{1: 1, 2: 2, 3: 3}, nil
		})
		require.ElementsMatch(t, []int{2, 3}, discarded)
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 1}, got)
	})
}

func TestAPanicInStoringARefreshIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reported := make(chan error, 2)
		c := newCache(t, intConfig{
			Capacity: 4, RefreshAfter: time.Second, OnError: func(err error) { reported <- err },
			TTLFunc: func(_, value int) time.Duration { return time.Hour / time.Duration(value) },
		})
		c.Set(1, 1)
		time.Sleep(2 * time.Second)
		require.Equal(t, outcome{1, nil}, now(c, 1, gives(0, nil)))
		synctest.Wait()
		require.Len(t, reported, 1)
		require.ErrorAs(t, <-reported, new(*winnow.PanicError))
	})
}

func withAStaleValue(t *testing.T, test func(*testing.T, *intCache)) {
	bubbles(t, intConfig{Capacity: 4, TTL: time.Second, StaleIfError: time.Hour}, func(t *testing.T, c *intCache) {
		require.NoError(t, c.Put(1, 1, tagged("t")))
		time.Sleep(time.Minute)
		test(t, c)
	})
}

func TestACallerThatArrivesPastItsDeadlineGetsTheStaleValue(t *testing.T) {
	withAStaleValue(t, func(t *testing.T, c *intCache) {
		ctx, cancel := context.WithTimeout(t.Context(), 0)
		defer cancel()
		require.Equal(t, outcome{1, nil}, <-ask(ctx, c, 1, gives(2, nil)))
		require.ErrorIs(t, (<-ask(ctx, c, 2, gives(2, nil))).err, context.DeadlineExceeded)
	})
}

func TestReloadKeepsTheTagsOfAStaleValue(t *testing.T) {
	withAStaleValue(t, func(t *testing.T, c *intCache) {
		_, err := c.Reload(t.Context(), 1, gives(2, nil))
		require.NoError(t, err)
		require.Equal(t, 1, c.DeleteTagged("t"))
	})
}
