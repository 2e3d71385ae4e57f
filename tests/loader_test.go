//go:build go1.25

package tests

import (
	"context"
	"errors"
	"fmt"
	"maps"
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

var errBackend = errors.New("the backend is down")

// bubbles runs a test for each layout under synctest, where synctest.Wait lets
// every other goroutine run until it blocks, and so forces a schedule.
func bubbles(t *testing.T, config intConfig, test func(*testing.T, *intCache)) {
	t.Helper()
	each(t, layouts, func(t *testing.T, l layout) {
		synctest.Test(t, func(t *testing.T) { test(t, newCache(t, on(l, config))) })
	})
}

type outcome struct {
	value int
	err   error
}

// gate is a loader that blocks until the test gives it an outcome.
type gate struct {
	calls    atomic.Int32
	ctx      atomic.Pointer[context.Context] // of the last call
	outcomes chan outcome
}

func newGate() *gate { return &gate{outcomes: make(chan outcome)} }

func (g *gate) load(ctx context.Context, _ int) (int, error) {
	g.calls.Add(1)
	g.ctx.Store(&ctx)
	o := <-g.outcomes
	return o.value, o.err
}

func (g *gate) cancelled() bool { return (*g.ctx.Load()).Err() != nil }

// open ends one load, and lets all that follows from it happen.
func (g *gate) open(value int, err error) {
	g.outcomes <- outcome{value, err}
	synctest.Wait()
}

// begin runs call on another goroutine until that blocks or returns.
func begin(call func() (int, error)) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		value, err := call()
		done <- outcome{value, err}
	}()
	synctest.Wait()
	return done
}

type loadFunc = func(context.Context, int) (int, error)

func ask(ctx context.Context, c *intCache, key int, load loadFunc) <-chan outcome {
	return begin(func() (int, error) { return c.GetOrLoad(ctx, key, load) })
}

func now(c *intCache, key int, load loadFunc) outcome {
	value, err := c.GetOrLoad(context.Background(), key, load)
	return outcome{value, err}
}

func gives(value int, err error) loadFunc {
	return func(context.Context, int) (int, error) { return value, err }
}

func TestCallersOfOneKeyShareOneLoad(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		g := newGate()
		first, second := ask(context.Background(), c, 1, g.load), ask(t.Context(), c, 1, g.load)
		reloader := begin(func() (int, error) { return c.Reload(t.Context(), 1, g.load) })
		g.open(10, nil)
		for _, caller := range []<-chan outcome{first, second, reloader} {
			assert.Equal(t, outcome{10, nil}, <-caller)
		}
		assert.Equal(t, outcome{10, nil}, now(c, 1, g.load))
		assert.EqualValues(t, 1, g.calls.Load())
	})
}

func TestALoaderMayCallTheCache(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		assert.Equal(t, outcome{21, nil}, now(c, 1, func(ctx context.Context, _ int) (int, error) {
			fill(t, c, 100, 300) // reaches every lock
			assert.NoError(t, c.Resize(5))
			inner, err := c.GetOrLoad(ctx, 2, gives(20, nil))
			return inner + 1, err
		}))
		requireValue(t, c, 1, 21)
	})
}

func TestACallerCancelsOnlyItsOwnWait(t *testing.T) {
	type name struct{}
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		g := newGate()
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), name{}, "first"))
		starter, other := ask(ctx, c, 1, g.load), ask(t.Context(), c, 1, g.load)
		cancel()
		assert.Equal(t, outcome{0, context.Canceled}, <-starter)
		assert.False(t, g.cancelled())
		assert.Equal(t, "first", (*g.ctx.Load()).Value(name{}))
		g.open(10, nil)
		assert.Equal(t, outcome{10, nil}, <-other)
		requireValue(t, c, 1, 10)
	})
}

func TestAnAbandonedLoadIsCancelledAndNotInherited(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		abandoned, fresh := newGate(), newGate()
		defer close(fresh.outcomes)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		assert.Equal(t, outcome{0, context.DeadlineExceeded}, <-ask(ctx, c, 1, abandoned.load))
		assert.True(t, abandoned.cancelled())

		later := ask(t.Context(), c, 1, fresh.load)
		abandoned.open(10, nil)
		requireValue(t, c, 1, 10)
		fresh.open(11, nil)
		assert.Equal(t, outcome{11, nil}, <-later)
		requireValue(t, c, 1, 11)
	})
}

func TestAnEndedContextGetsAHitButStartsNoLoad(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		g := newGate()
		c.Set(1, 10)
		assert.Equal(t, outcome{10, nil}, <-ask(ctx, c, 1, g.load))
		assert.Equal(t, outcome{0, context.Canceled}, <-ask(ctx, c, 2, g.load))
		assert.Zero(t, g.calls.Load())
	})
}

// interferences are the calls on key 1 that a load in flight must not undo.
var interferences = map[string]func(*intCache){
	"Set":             func(c *intCache) { c.Set(1, 99) },
	"SetWithTTL":      func(c *intCache) { c.SetWithTTL(1, 99, time.Hour) },
	"Swap":            func(c *intCache) { _, _, _ = c.Swap(1, 99, noOptions) },
	"Delete":          func(c *intCache) { c.Delete(1) },
	"Set then Delete": func(c *intCache) { c.Set(1, 99); c.Delete(1) },
	"Set then evict":  func(c *intCache) { c.Set(1, 99); _ = c.Resize(1); _ = c.Put(2, 2, winnow.EntryOptions{Pin: true}) },
	"Clear":           func(c *intCache) { c.Clear() },
	"a refused Put":   func(c *intCache) { c.SetWithTTL(1, 99, -1) },
	"Compute Store": func(c *intCache) {
		_, _, _ = c.Compute(1, func(int, bool) (int, winnow.Action) { return 99, winnow.Store })
	},
	"Compute Remove": func(c *intCache) {
		_, _, _ = c.Compute(1, func(int, bool) (int, winnow.Action) { return 0, winnow.Remove })
	},
}

// loadStarts are the ways to begin a load of key 1. A refresh has no waiter.
var loadStarts = map[string]func(*intCache, loadFunc) <-chan outcome{
	"GetOrLoad": func(c *intCache, load loadFunc) <-chan outcome { return ask(context.Background(), c, 1, load) },
	"GetOrLoadAll": func(c *intCache, load loadFunc) <-chan outcome {
		return begin(func() (int, error) {
			values, err := c.GetOrLoadAll(context.Background(), []int{1}, inBulk(load))
			if err == nil && len(values) == 0 {
				err = winnow.ErrNotFound
			}
			return values[1], err
		})
	},
	"Reload": func(c *intCache, load loadFunc) <-chan outcome {
		c.Set(1, 5)
		return begin(func() (int, error) { return c.Reload(context.Background(), 1, load) })
	},
	"refresh": func(c *intCache, load loadFunc) <-chan outcome {
		c.Set(1, 5)
		time.Sleep(time.Minute)
		<-ask(context.Background(), c, 1, load)
		return nil
	},
}

func inBulk(load loadFunc) func(context.Context, []int) (map[int]int, error) {
	return func(ctx context.Context, keys []int) (map[int]int, error) {
		values := map[int]int{}
		for _, key := range keys {
			value, err := load(ctx, key)
			if err != nil {
				return nil, err
			}
			values[key] = value
		}
		return values, nil
	}
}

// load:  start ................ finish, with a value or not-found
// other:        write or delete
func TestALoadNeverUndoesALaterWrite(t *testing.T) {
	for how, start := range loadStarts {
		for what, interfere := range interferences {
			t.Run(how+" and "+what, func(t *testing.T) {
				config := intConfig{Capacity: 4, NotFoundTTL: time.Hour}
				if how == "refresh" {
					config.RefreshAfter = time.Minute
				}
				for _, result := range []outcome{{10, nil}, {0, winnow.ErrNotFound}} {
					bubbles(t, config, func(t *testing.T, c *intCache) {
						g := newGate()
						waiter := start(c, g.load)
						interfere(c)
						want := maps.Collect(c.All())
						g.open(result.value, result.err)
						if waiter != nil {
							assert.Equal(t, result, <-waiter)
						}
						assert.Equal(t, want, maps.Collect(c.All()))
						if _, present := want[1]; !present {
							assert.Equal(t, outcome{11, nil}, now(c, 1, gives(11, nil)), "not-found was remembered")
						}
					})
				}
			})
		}
	}
}

// old load: start ..................... finish
// other:          Delete, new load ............ finish
func TestALoadAfterADeleteDoesNotShareTheOlderOne(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		stale, fresh := newGate(), newGate()
		defer close(fresh.outcomes)
		before := ask(t.Context(), c, 1, stale.load)
		c.Delete(1)
		after := ask(t.Context(), c, 1, fresh.load)
		stale.open(10, nil)
		assert.Equal(t, outcome{10, nil}, <-before)
		requireAbsent(t, c, 1)
		fresh.open(11, nil)
		assert.Equal(t, outcome{11, nil}, <-after)
		requireValue(t, c, 1, 11)
	})
}

// The Weigher runs after the loader has returned and before its value is stored.
func TestAWriteWinsOverALoadThatIsAboutToBeStored(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		synctest.Test(t, func(t *testing.T) {
			weighed := make(chan struct{})
			c := newCache(t, on(l, intConfig{MaxWeight: 4, Weigher: func(_, value int) int64 {
				if value == 10 {
					<-weighed
				}
				return 1
			}}))
			waiter := ask(t.Context(), c, 1, gives(10, nil))
			c.Set(1, 99)
			close(weighed)
			assert.Equal(t, outcome{10, nil}, <-waiter)
			requireValue(t, c, 1, 99)
		})
	})
}

// One writer changes a backend and then the cache, as a service does.
func TestRacingLoadsNeverLeaveAStaleValue(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{Capacity: 4}))
		var backend atomic.Int32
		var done atomic.Bool
		load := func(context.Context, int) (int, error) {
			defer runtime.Gosched()
			return int(backend.Load()), nil
		}
		stale := 0
		together(3, func(id int, rng *rand.Rand) {
			for id > 0 && !done.Load() {
				_, _ = c.GetOrLoad(context.Background(), 1, load)
				_, _ = c.Reload(context.Background(), 1, load)
			}
			for i := 0; id == 0 && i < scaled(5000); i++ {
				version := int(backend.Add(1))
				[]func(){func() { c.Set(1, version) }, func() { c.Delete(1) }, c.Clear}[rng.IntN(3)]()
				runtime.Gosched()
				if value, ok := c.Peek(1); ok && value != version {
					stale++
				}
			}
			done.Store(true)
		})
		assert.Zero(t, stale)
	})
}

func TestAFailedLoadReleasesItsWaitersAndIsNotCached(t *testing.T) {
	for name, tc := range map[string]struct {
		fail  func() error
		check func(*testing.T, error)
	}{
		"error": {func() error { return errBackend }, func(t *testing.T, err error) { assert.Same(t, errBackend, err) }},
		"panic": {func() error { panic(winnow.ErrNotFound) }, func(t *testing.T, err error) {
			var p *winnow.PanicError
			require.ErrorAs(t, err, &p)
			assert.Equal(t, winnow.ErrNotFound, p.Value)
			assert.Contains(t, string(p.Stack), "loader_test.go")
		}},
		"Goexit": {func() error { runtime.Goexit(); return nil }, func(t *testing.T, err error) { assert.Error(t, err) }},
	} {
		t.Run(name, func(t *testing.T) {
			bubbles(t, intConfig{Capacity: 4, NotFoundTTL: time.Hour}, func(t *testing.T, c *intCache) {
				release := make(chan struct{})
				load := func(context.Context, int) (int, error) { <-release; return 7, tc.fail() }
				waiters := []<-chan outcome{ask(t.Context(), c, 1, load), ask(context.Background(), c, 1, load)}
				close(release)
				for _, waiter := range waiters {
					got := <-waiter
					assert.Zero(t, got.value)
					tc.check(t, got.err)
				}
				assert.Equal(t, outcome{10, nil}, now(c, 1, gives(10, nil)))
			})
		})
	}
}

func TestNotFoundIsRememberedOnlyOnRequest(t *testing.T) {
	missing := gives(0, fmt.Errorf("no such row: %w", winnow.ErrNotFound))
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		assert.ErrorIs(t, now(c, 1, missing).err, winnow.ErrNotFound)
		assert.Equal(t, outcome{10, nil}, now(c, 1, gives(10, nil)))
	})
	for name, forget := range map[string]func(*intCache){
		"time":     func(*intCache) { time.Sleep(time.Nanosecond) },
		"Delete":   func(c *intCache) { c.Delete(1) },
		"Clear":    func(c *intCache) { c.Clear() },
		"Set":      func(c *intCache) { c.Set(1, 10) },
		"capacity": func(c *intCache) { now(c, 2, missing) },
	} {
		t.Run("until "+name, func(t *testing.T) {
			bubbles(t, intConfig{Capacity: 4, NotFoundTTL: time.Minute, NotFoundCapacity: 1}, func(t *testing.T, c *intCache) {
				assert.ErrorIs(t, now(c, 1, missing).err, winnow.ErrNotFound)
				time.Sleep(time.Minute - 1)
				assert.ErrorIs(t, now(c, 1, gives(10, nil)).err, winnow.ErrNotFound)
				assert.Zero(t, c.Len())
				forget(c)
				assert.Equal(t, outcome{10, nil}, now(c, 1, gives(10, nil)))
			})
		})
	}
}

func TestALoadedValueThatIsRefusedStillReachesTheCaller(t *testing.T) {
	bubbles(t, intConfig{MaxWeight: 4, Weigher: valueAsWeight}, func(t *testing.T, c *intCache) {
		assert.Equal(t, outcome{5, nil}, now(c, 1, gives(5, nil)))
		requireAbsent(t, c, 1)
	})
}

func TestCloseReleasesWaitersAndCancelsLoads(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		g := newGate()
		waiter := ask(t.Context(), c, 1, g.load)
		require.NoError(t, c.Close())
		assert.Equal(t, outcome{0, winnow.ErrClosed}, <-waiter)
		synctest.Wait()
		assert.True(t, g.cancelled())
		g.open(10, nil)
		requireAbsent(t, c, 1)
	})
}

func TestReloadServesTheOldValueUntilItEnds(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		for _, tc := range []struct {
			result outcome
			want   map[int]int
		}{
			{outcome{10, nil}, map[int]int{1: 10}},
			{outcome{0, errBackend}, map[int]int{1: 5}},
			{outcome{0, winnow.ErrNotFound}, map[int]int{}},
		} {
			g := newGate()
			waiter := loadStarts["Reload"](c, g.load)
			assert.Equal(t, outcome{5, nil}, now(c, 1, g.load))
			g.open(tc.result.value, tc.result.err)
			assert.Equal(t, tc.result, <-waiter)
			assert.Equal(t, tc.want, maps.Collect(c.All()))
		}
	})
}

func TestBulkLoadsShareFlightsWithSingleOnes(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10}, func(t *testing.T, c *intCache) {
		c.Set(1, 10)
		single, release := newGate(), make(chan struct{})
		earlier := ask(t.Context(), c, 2, single.load)
		var values map[int]int
		var asked [][]int
		bulk := begin(func() (_ int, err error) {
			values, err = c.GetOrLoadAll(t.Context(), []int{1, 2, 3, 3, 4}, func(_ context.Context, keys []int) (map[int]int, error) {
				asked = append(asked, keys)
				<-release
				return map[int]int{3: 30, 5: 50}, nil
			})
			return 0, err
		})
		found, leftOut := ask(t.Context(), c, 3, single.load), ask(t.Context(), c, 4, single.load)
		close(release)
		assert.Equal(t, outcome{30, nil}, <-found)
		assert.Equal(t, outcome{0, winnow.ErrNotFound}, <-leftOut)
		single.open(20, nil)

		assert.Equal(t, outcome{20, nil}, <-earlier)
		require.NoError(t, (<-bulk).err)
		assert.Equal(t, [][]int{{3, 4}}, asked)
		assert.Equal(t, map[int]int{1: 10, 2: 20, 3: 30}, values)
		assert.Equal(t, values, maps.Collect(c.All()))
	})
}

func TestABulkLoadGoesOnWhileOneOfItsKeysIsWanted(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10}, func(t *testing.T, c *intCache) {
		g := newGate()
		ctx, cancel := context.WithCancel(t.Context())
		bulk := begin(func() (int, error) {
			values, err := c.GetOrLoadAll(ctx, []int{1, 2}, inBulk(g.load))
			return len(values), err
		})
		single := ask(t.Context(), c, 2, g.load)
		cancel()
		assert.Equal(t, outcome{0, context.Canceled}, <-bulk)
		assert.False(t, g.cancelled())
		g.open(10, nil)
		g.open(20, nil)
		assert.Equal(t, outcome{20, nil}, <-single)
	})
}

func TestAFailedBulkLoadStillReturnsTheHits(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10}, func(t *testing.T, c *intCache) {
		c.Set(1, 10)
		values, err := c.GetOrLoadAll(t.Context(), []int{1, 2}, func(context.Context, []int) (map[int]int, error) {
			return map[int]int{2: 20}, errBackend
		})
		assert.ErrorIs(t, err, errBackend)
		assert.Equal(t, map[int]int{1: 10}, values)
		requireAbsent(t, c, 2)
	})
}
