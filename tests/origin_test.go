//go:build go1.25

package tests

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// loadCalls are the single and the bulk way to ask for one key.
var loadCalls = map[string]func(context.Context, *intCache, int, loadFunc) outcome{
	"single": func(ctx context.Context, c *intCache, key int, load loadFunc) outcome {
		value, err := c.GetOrLoad(ctx, key, load)
		return outcome{value, err}
	},
	"bulk": func(ctx context.Context, c *intCache, key int, load loadFunc) outcome {
		values, err := c.GetOrLoadAll(ctx, []int{key}, inBulk(load))
		return outcome{values[key], err}
	},
}

type loadCall = func(ctx context.Context, key int, load loadFunc) outcome

// bothWays runs a test in a bubble for each of loadCalls.
func bothWays(t *testing.T, config intConfig, test func(*testing.T, *intCache, loadCall)) {
	t.Helper()
	for name, call := range loadCalls {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := newCache(t, config)
				test(t, c, func(ctx context.Context, key int, load loadFunc) outcome { return call(ctx, c, key, load) })
			})
		})
	}
}

// deaf returns a loader that ignores its context, and returns when the test ends.
func deaf(t *testing.T) loadFunc {
	end := make(chan struct{})
	t.Cleanup(func() { close(end) })
	return func(context.Context, int) (int, error) { <-end; return -1, nil }
}

func slowly(d time.Duration, value int) loadFunc {
	return func(context.Context, int) (int, error) { time.Sleep(d); return value, nil }
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func TestARefreshIsGivenUpAMinuteAfterItsEntry(t *testing.T) {
	config := intConfig{Capacity: 2, TTL: time.Hour, RefreshAfter: time.Minute, MaxRefreshes: 1, Stats: true}
	for how, lose := range map[string]func(*intCache){
		"expired": func(*intCache) { time.Sleep(time.Hour - time.Minute) },
		"evicted": func(c *intCache) { _, _ = c.Put(7, 7, pinned), c.Put(8, 8, pinned); c.Delete(7); c.Delete(8) },
	} {
		t.Run(how, func(t *testing.T) {
			bothWays(t, config, func(t *testing.T, c *intCache, call loadCall) {
				c.Set(1, 1)
				time.Sleep(time.Minute)
				call(t.Context(), 1, deaf(t))
				lose(c)
				time.Sleep(time.Minute - time.Second)
				assert.Zero(t, c.Stats().LoadTimeouts)
				time.Sleep(4 * time.Second)
				assert.EqualValues(t, 1, c.Stats().LoadTimeouts)
				assert.Equal(t, outcome{2, nil}, call(t.Context(), 1, gives(2, nil)))
				time.Sleep(time.Minute)
				call(t.Context(), 1, gives(3, nil))
				synctest.Wait()
				requireValue(t, c, 1, 3)
			})
		})
	}
}

func TestARefreshIsGivenUpByAnInjectedClock(t *testing.T) {
	var clock fakeClock
	config := intConfig{Capacity: 4, TTL: time.Hour, RefreshAfter: time.Minute, MaxRefreshes: 1, Now: clock.Now}
	bothWays(t, config, func(t *testing.T, c *intCache, call loadCall) {
		c.Set(1, 1)
		clock.advance(time.Minute)
		call(t.Context(), 1, deaf(t))
		synctest.Wait()
		clock.advance(24 * time.Hour)
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 1, gives(2, nil)))
		clock.advance(time.Minute)
		call(t.Context(), 1, gives(3, nil))
		synctest.Wait()
		requireValue(t, c, 1, 3)
	})
}

func TestLoadTimeoutFreesTheKeyAndTheRefreshPlace(t *testing.T) {
	config := intConfig{Capacity: 4, LoadTimeout: time.Second, RefreshAfter: time.Minute, MaxRefreshes: 1, Stats: true}
	bothWays(t, config, func(t *testing.T, c *intCache, call loadCall) {
		start := time.Now()
		assert.ErrorIs(t, call(context.Background(), 1, deaf(t)).err, context.DeadlineExceeded)
		assert.Equal(t, time.Second, time.Since(start))
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 1, gives(2, nil)))

		time.Sleep(time.Minute)
		call(t.Context(), 1, deaf(t))
		time.Sleep(3 * time.Second)
		call(t.Context(), 1, gives(3, nil))
		synctest.Wait()
		requireValue(t, c, 1, 3)

		call(t.Context(), 2, slowly(2*time.Second, 4))
		time.Sleep(time.Minute)
		requireAbsent(t, c, 2)
		assert.EqualValues(t, 3, c.Stats().LoadTimeouts)
	})
}

func TestUnderLoadTimeoutALoadOutlivesItsCallers(t *testing.T) {
	bothWays(t, intConfig{Capacity: 4, LoadTimeout: time.Minute, Stats: true}, func(t *testing.T, c *intCache, call loadCall) {
		g := newGate()
		for range 3 {
			assert.ErrorIs(t, call(within(t, time.Second), 1, g.load).err, context.DeadlineExceeded)
		}
		assert.False(t, g.cancelled())
		g.open(7, nil)
		requireValue(t, c, 1, 7)
		assert.Equal(t, []uint64{1, 2}, []uint64{c.Stats().Loads, c.Stats().SharedLoads})
	})
}

func TestAnOriginSlowerThanEveryCallerIsStillCached(t *testing.T) {
	bothWays(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache, call loadCall) {
		for version := range 3 {
			require.Error(t, call(within(t, time.Second), 1, slowly(3500*time.Millisecond, version)).err)
		}
		time.Sleep(time.Second)
		requireValue(t, c, 1, 0)
		c.Set(1, 99) // wins over the two loads that are left
		time.Sleep(time.Minute)
		requireValue(t, c, 1, 99)

		call(within(t, time.Second), 2, slowly(3*time.Second, 1))
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 2, gives(2, nil)))
		time.Sleep(time.Minute)
		requireValue(t, c, 2, 2)
	})
}

func TestABulkErrorThatWrapsNotFoundIsAFailure(t *testing.T) {
	wrapped := fmt.Errorf("row 2: %w", winnow.ErrNotFound)
	var reported atomic.Int32
	config := intConfig{Capacity: 4, NotFoundTTL: time.Hour, RefreshAfter: time.Minute, OnError: func(error) { reported.Add(1) }}
	synctest.Test(t, func(t *testing.T) {
		c, g := newCache(t, config), newGate()
		bulk := begin(func() (int, error) {
			_, err := c.GetOrLoadAll(t.Context(), []int{1, 2}, inBulk(g.load))
			return 0, err
		})
		single := ask(t.Context(), c, 1, g.load)
		g.open(0, wrapped)
		assert.Same(t, wrapped, (<-bulk).err)
		joined := (<-single).err
		assert.ErrorIs(t, joined, wrapped)
		assert.NotErrorIs(t, joined, winnow.ErrNotFound, "nothing is known of key 1")
		assert.Equal(t, outcome{1, nil}, now(c, 1, gives(1, nil)))

		time.Sleep(time.Minute)
		_, _ = c.GetOrLoadAll(t.Context(), []int{1}, inBulk(gives(0, wrapped)))
		synctest.Wait()
		requireValue(t, c, 1, 1)
		assert.EqualValues(t, 1, reported.Load())

		_, err := c.GetOrLoadAll(t.Context(), []int{3}, inBulk(gives(0, winnow.ErrNotFound)))
		assert.NoError(t, err)
		assert.ErrorIs(t, now(c, 3, gives(3, nil)).err, winnow.ErrNotFound)
	})
}

func TestALoaderThatWaitsForItselfGetsAnError(t *testing.T) {
	bothWays(t, intConfig{Capacity: 10}, func(t *testing.T, _ *intCache, call loadCall) {
		other := newCache(t, intConfig{Capacity: 10})
		asks := func(key int, then loadFunc) loadFunc {
			return func(ctx context.Context, _ int) (int, error) {
				time.Sleep(time.Second) // so that the other goroutine's load has begun
				o := call(ctx, key, then)
				return o.value, o.err
			}
		}
		for _, ctx := range []context.Context{context.Background(), t.Context()} {
			assert.ErrorIs(t, call(ctx, 1, asks(1, gives(0, nil))).err, winnow.ErrLoadCycle)
			assert.ErrorIs(t, call(ctx, 1, asks(2, asks(3, asks(1, gives(0, nil))))).err, winnow.ErrLoadCycle)
			assert.ErrorIs(t, call(ctx, 1, func(ctx context.Context, _ int) (int, error) {
				return other.GetOrLoad(ctx, 1, asks(1, gives(0, nil)))
			}).err, winnow.ErrLoadCycle, "through another cache")

			crossed := begin(func() (int, error) { return 0, call(ctx, 1, asks(2, gives(0, nil))).err })
			assert.ErrorIs(t, call(ctx, 2, asks(1, gives(0, nil))).err, winnow.ErrLoadCycle)
			assert.ErrorIs(t, (<-crossed).err, winnow.ErrLoadCycle)
		}
		assert.Equal(t, outcome{5, nil}, call(t.Context(), 1, asks(2, gives(5, nil))), "a chain is no cycle")
	})
}

func TestDeleteFuncCoversLoadsAndNotFounds(t *testing.T) {
	bothWays(t, intConfig{Capacity: 4, NotFoundTTL: time.Hour}, func(t *testing.T, c *intCache, call loadCall) {
		g := newGate()
		begin(func() (int, error) { return 0, call(t.Context(), 1, g.load).err })
		call(t.Context(), 2, gives(0, winnow.ErrNotFound))
		c.DeleteFunc(func(int, int) bool { return true })
		g.open(1, nil)
		requireAbsent(t, c, 1)
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 2, gives(2, nil)))
	})
}

func TestARefreshKeepsTheEntrysOwnOptions(t *testing.T) {
	for _, cacheTTL := range []time.Duration{0, 24 * time.Hour} {
		bothWays(t, intConfig{Capacity: 4, TTL: cacheTTL, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache, call loadCall) {
			require.NoError(t, c.Put(1, 1, winnow.EntryOptions{TTL: 5 * time.Minute, Tags: winnow.Tag("token")}))
			c.Set(2, 1)
			_, _ = c.SetTTL(2, 5*time.Minute)
			for round := range 2 {
				time.Sleep(4*time.Minute + time.Duration(round)*30*time.Second)
				for key := 1; key <= 2; key++ {
					call(t.Context(), key, slowly(time.Duration(round)*time.Minute, 2+round)) // The second outlasts its entry.
				}
				time.Sleep(time.Duration(round) * time.Minute)
				synctest.Wait()
				for key := 1; key <= 2; key++ {
					requireValue(t, c, key, 2+round)
					requireTTL(t, c, key, 5*time.Minute)
				}
			}
			assert.Equal(t, 1, c.DeleteTagged("token"))
		})
	}
}

func TestJitterSpreadsRefreshesAndKeepsThemBeforeTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const keys = 100
		c := newCache(t, intConfig{Capacity: keys, TTL: 2 * time.Minute, RefreshAfter: time.Minute, Jitter: time.Hour, Stats: true})
		fill(t, c, 0, keys)
		busiest := uint64(0)
		for range 2 * 62 {
			time.Sleep(30 * time.Second)
			before := c.Stats().Loads
			for key := range keys {
				now(c, key, gives(1, nil))
				synctest.Wait()
			}
			busiest = max(busiest, c.Stats().Loads-before)
		}
		assert.Less(t, busiest, uint64(keys/4))
		assert.GreaterOrEqual(t, c.Stats().Loads, uint64(keys))
		assert.Zero(t, c.Stats().Misses)
	})
}

func TestOnErrorIsToldTheKeyButDoesNotPrintIt(t *testing.T) {
	const secret = 8675309
	failures := make(chan error, 2)
	bothWays(t, intConfig{Capacity: 4, RefreshAfter: time.Minute, OnError: func(err error) { failures <- err }},
		func(t *testing.T, c *intCache, call loadCall) {
			c.Set(secret, 1)
			time.Sleep(time.Minute)
			call(t.Context(), secret, gives(0, errBackend))
			synctest.Wait()
			var failure *winnow.LoadError[int]
			require.ErrorAs(t, <-failures, &failure)
			assert.Equal(t, winnow.LoadError[int]{Key: secret, Err: errBackend, Refresh: true}, *failure)
			assert.EqualError(t, failure, "winnow: refresh: "+errBackend.Error())
		})
}

func decides(l winnow.Loaded[int]) func(context.Context, int) (winnow.Loaded[int], error) {
	return func(context.Context, int) (winnow.Loaded[int], error) { return l, nil }
}

func TestTheLoaderDecidesHowItsValueIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var discarded []int
		c := newCache(t, intConfig{Capacity: 4, OnDiscard: func(_, value int) { discarded = append(discarded, value) }})
		fetch := func(l winnow.Loaded[int]) winnow.Fetched[int] {
			value, source, err := c.Fetch(t.Context(), 1, decides(l))
			require.NoError(t, err)
			synctest.Wait()
			return winnow.Fetched[int]{Value: value, Source: source}
		}
		options := winnow.EntryOptions{TTL: time.Hour, RefreshAfter: time.Minute}
		assert.Equal(t, winnow.Fetched[int]{Value: 1, Source: winnow.FromLoader}, fetch(winnow.Loaded[int]{Value: 1, EntryOptions: options}))
		requireTTL(t, c, 1, time.Hour)
		assert.Equal(t, winnow.Fetched[int]{Value: 1, Source: winnow.FromCache}, fetch(winnow.Loaded[int]{Value: 2}))
		requireValue(t, c, 1, 1)

		time.Sleep(time.Minute)
		fetch(winnow.Loaded[int]{Value: 3, EntryOptions: winnow.EntryOptions{TTL: 2 * time.Hour}})
		requireValue(t, c, 1, 3)
		requireTTL(t, c, 1, 2*time.Hour)

		time.Sleep(time.Minute)
		fetch(winnow.Loaded[int]{Value: 4, NoStore: true})
		requireAbsent(t, c, 1)
		assert.Equal(t, 5, fetch(winnow.Loaded[int]{Value: 5, NoStore: true}).Value)
		assert.Equal(t, []int{4, 5}, discarded)
	})
}

func TestFetchAllTellsEachKeysSource(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10}, func(t *testing.T, c *intCache) {
		c.Set(1, 1)
		begin(func() (int, error) { return c.GetOrLoad(t.Context(), 2, slowly(time.Second, 2)) })
		got, err := c.FetchAll(t.Context(), []int{1, 2, 3, 4}, func(context.Context, []int) (map[int]winnow.Loaded[int], error) {
			return map[int]winnow.Loaded[int]{3: {Value: 3, NoStore: true}}, nil
		})
		require.NoError(t, err)
		assert.Equal(t, map[int]winnow.Fetched[int]{
			1: {Value: 1, Source: winnow.FromCache}, 2: {Value: 2, Source: winnow.FromShared}, 3: {Value: 3, Source: winnow.FromLoader},
		}, got)
		assert.Equal(t, map[int]int{1: 1, 2: 2}, maps.Collect(c.All()))
	})
}

func TestEachLoadedValueIsStoredOrDiscarded(t *testing.T) {
	discarded := make(chan int, 10)
	config := intConfig{MaxWeight: 10, Weigher: valueAsWeight, LoadTimeout: time.Minute, OnDiscard: func(_, value int) { discarded <- value }}
	bothWays(t, config, func(t *testing.T, c *intCache, call loadCall) {
		call(t.Context(), 1, gives(1, nil))
		call(t.Context(), 2, gives(11, nil))
		call(t.Context(), 3, func(context.Context, int) (int, error) { c.Delete(3); return 3, nil })
		call(t.Context(), 4, slowly(time.Hour, 4))
		call(t.Context(), 5, gives(5, errBackend))
		time.Sleep(2 * time.Hour)
		require.Len(t, discarded, 3)
		assert.ElementsMatch(t, []int{11, 3, 4}, []int{<-discarded, <-discarded, <-discarded})
	})
}

var staleConfig = intConfig{Capacity: 4, TTL: time.Minute, StaleIfError: time.Hour, LoadTimeout: 5 * time.Second, Stats: true}

func TestAStaleValueGoesOnlyToALoadThatFails(t *testing.T) {
	for name, load := range map[string]func(*testing.T) loadFunc{
		"error":   func(*testing.T) loadFunc { return gives(0, errBackend) },
		"panic":   func(*testing.T) loadFunc { return func(context.Context, int) (int, error) { panic(errInjected) } },
		"timeout": deaf,
	} {
		t.Run(name, func(t *testing.T) {
			var told journal
			var reported atomic.Int32
			config := staleConfig
			config.OnRemove, config.OnError = told.add, func(error) { reported.Add(1) }
			bothWays(t, config, func(t *testing.T, c *intCache, call loadCall) {
				c.Set(1, 1)
				time.Sleep(time.Minute)
				assert.Equal(t, outcome{1, nil}, call(t.Context(), 1, load(t)))
				requireAbsent(t, c, 1)
				assert.Empty(t, keysOf(c.All()))
				assert.Zero(t, c.Len()+int(c.Weight()))
				_, err := c.Reload(t.Context(), 1, gives(0, errBackend))
				assert.ErrorIs(t, err, errBackend)
				synctest.Wait()
				assert.Positive(t, reported.Swap(0))
				assert.Empty(t, told.take())

				time.Sleep(time.Hour + time.Second)
				assert.Equal(t, []intRemoval{{Key: 1, Value: 1, Cause: winnow.Expired}}, told.take())
				assert.Error(t, call(t.Context(), 1, load(t)).err)
				assert.EqualValues(t, 1, c.Stats().StaleHits)
			})
		})
	}
}

func TestACallerWhoseDeadlinePassesGetsTheStaleValue(t *testing.T) {
	bothWays(t, staleConfig, func(t *testing.T, c *intCache, call loadCall) {
		c.Set(1, 1)
		time.Sleep(time.Minute)
		assert.Equal(t, outcome{1, nil}, call(within(t, time.Second), 1, slowly(3*time.Second, 2)))
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		assert.ErrorIs(t, call(ctx, 1, gives(3, nil)).err, context.Canceled)
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 1, gives(3, nil)))
	})
}

func TestAFailingOriginIsRetriedWithBackOff(t *testing.T) {
	bothWays(t, staleConfig, func(t *testing.T, c *intCache, call loadCall) {
		c.Set(1, 1)
		time.Sleep(time.Minute)
		var tries []int
		start := time.Now()
		for range 2000 {
			require.Equal(t, outcome{1, nil}, call(t.Context(), 1, func(context.Context, int) (int, error) {
				tries = append(tries, int(time.Since(start)/time.Second))
				return 0, errBackend
			}))
			time.Sleep(100 * time.Millisecond)
		}
		assert.Equal(t, []int{0, 1, 3, 7, 15, 31, 63, 123, 183}, tries)
		time.Sleep(time.Minute)
		assert.Equal(t, outcome{2, nil}, call(t.Context(), 1, gives(2, nil)))
	})
}

func TestWhatInvalidatesAKeyDropsItsStaleValue(t *testing.T) {
	calls := maps.Clone(interferences)
	calls["DeleteFunc"] = func(c *intCache) { c.DeleteFunc(func(int, int) bool { return true }) }
	calls["DeleteTagged"] = func(c *intCache) { c.DeleteTagged("t") }
	calls["not found"] = func(c *intCache) { now(c, 1, gives(0, winnow.ErrNotFound)) }
	calls["the limit"] = func(c *intCache) { fill(t, c, 10, 14) }
	for name, invalidate := range calls {
		for _, wait := range []time.Duration{0, time.Second} { // before and after the sweep
			synctest.Test(t, func(t *testing.T) {
				c := newCache(t, staleConfig)
				require.NoError(t, c.Put(1, 1, winnow.EntryOptions{Tags: winnow.Tag("t")}))
				time.Sleep(time.Minute + wait)
				invalidate(c)
				got := now(c, 1, gives(0, errBackend))
				assert.True(t, got.value == 99 || errors.Is(got.err, errBackend), "after %s: %v", name, got)
				assert.Zero(t, c.Stats().StaleHits, name)
			})
		}
	}
}

func TestACancelledLoadIsNoFailureOfTheOrigin(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, TTL: time.Minute, StaleIfError: time.Hour}, func(t *testing.T, c *intCache) {
		c.Set(1, 1)
		time.Sleep(time.Minute)
		ctx, cancel := context.WithCancel(t.Context())
		left := ask(ctx, c, 1, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
		cancel()
		require.ErrorIs(t, (<-left).err, context.Canceled)
		synctest.Wait()
		assert.Equal(t, outcome{2, nil}, now(c, 1, gives(2, nil)))
	})
}
