//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func requireTTL(t testing.TB, c *intCache, key int, want time.Duration) {
	t.Helper()
	left, ok := c.TTL(key)
	require.True(t, ok, "key %d is absent", key)
	require.Equal(t, want, left, "TTL of key %d", key)
}

func second[T any](_ T, ok bool) bool           { return ok }
func found(ok bool, _ error) bool               { return ok }
func middle[T any](_ T, ok bool, _ error) bool  { return ok }
func keep(old int, _ bool) (int, winnow.Action) { return old, winnow.Keep }

// sightings are all the ways to learn whether key 1, the only one, is present.
var sightings = map[string]func(*intCache) bool{
	"Get":         func(c *intCache) bool { return second(c.Get(1)) },
	"Peek":        func(c *intCache) bool { return second(c.Peek(1)) },
	"TTL":         func(c *intCache) bool { return second(c.TTL(1)) },
	"Take":        func(c *intCache) bool { return second(c.Take(1)) },
	"Delete":      func(c *intCache) bool { return c.Delete(1) },
	"DeleteFunc":  func(c *intCache) bool { return c.DeleteFunc(func(int, int) bool { return true }) == 1 },
	"SetTTL":      func(c *intCache) bool { return found(c.SetTTL(1, time.Hour)) },
	"Pin":         func(c *intCache) bool { return found(c.Pin(1)) },
	"Unpin":       func(c *intCache) bool { return found(c.Unpin(1)) },
	"Swap":        func(c *intCache) bool { return middle(c.Swap(1, 2, noOptions)) },
	"SetIfAbsent": func(c *intCache) bool { return !middle(c.SetIfAbsent(1, 2, noOptions)) },
	"Compute":     func(c *intCache) bool { return middle(c.Compute(1, keep)) },
	"GetOrLoad":   func(c *intCache) bool { return now(c, 1, gives(0, errBackend)).err == nil },
	"Len":         func(c *intCache) bool { return c.Len() == 1 },
	"Weight":      func(c *intCache) bool { return c.Weight() == 1 },
	"Stats":       func(c *intCache) bool { return c.Stats().Entries == 1 },
	"All":         func(c *intCache) bool { return len(maps.Collect(c.All())) == 1 },
	"Hottest":     func(c *intCache) bool { return len(maps.Collect(c.Hottest())) == 1 },
	"Coldest":     func(c *intCache) bool { return len(maps.Collect(c.Coldest())) == 1 },
	"Preload": func(c *intCache) bool {
		stored, _ := c.Preload(maps.All(map[int]int{1: 2}))
		return stored == 0
	},
	"Save": func(c *intCache) bool {
		var saved, empty bytes.Buffer
		_ = c.Save(context.Background(), &saved)
		c.Clear()
		_ = c.Save(context.Background(), &empty)
		return saved.Len() > empty.Len()
	},
}

func TestAnEntryIsAbsentToEveryMethodFromItsDeadline(t *testing.T) {
	for method, sees := range sightings {
		for kind, config := range map[string]intConfig{
			"TTL":      {TTL: time.Minute},
			"IdleTTL":  {IdleTTL: time.Minute},
			"TTLFunc":  {TTLFunc: func(key, value int) time.Duration { return time.Duration(key+value) * 30 * time.Second }},
			"ExpireAt": {ExpireAt: winnow.Every(time.Minute, time.UTC), TTL: time.Hour},
		} {
			for _, l := range layouts {
				for _, age := range []time.Duration{time.Minute - 1, time.Minute} {
					var clock fakeClock
					config.Capacity, config.Now = 4, clock.Now
					c := newCache(t, on(l, config))
					c.Set(1, 1)
					clock.advance(age)
					assert.Equal(t, age < time.Minute, sees(c), "%s with %s on %v at %v", method, kind, l, age)
				}
			}
		}
	}
}

func TestZeroTTLIsNeverAndTheLargestSaturates(t *testing.T) {
	var clock fakeClock
	c := newCache(t, intConfig{Capacity: 10, TTL: time.Minute, Jitter: time.Hour, Now: clock.Now})
	clock.advance(time.Hour)
	require.True(t, c.SetWithTTL(1, 1, 0))
	require.True(t, c.SetWithTTL(2, 2, winnow.Forever))
	require.True(t, c.SetWithTTL(3, 3, winnow.Forever-1))
	c.Set(4, 4)
	require.True(t, found(c.SetTTL(4, 0)))
	clock.advance(250 * 365 * 24 * time.Hour)
	for key := 1; key <= 4; key++ {
		requireTTL(t, c, key, winnow.Forever)
	}
}

func TestANegativeTTLIsRefused(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 10, Stats: true, TTLFunc: func(_, value int) time.Duration {
		return time.Duration(value) * time.Hour
	}})
	assert.False(t, c.SetWithTTL(1, 1, -1))
	assert.ErrorIs(t, c.Put(1, 1, winnow.EntryOptions{TTL: -1}), winnow.ErrBadTTL)
	assert.ErrorIs(t, c.Put(1, -1, noOptions), winnow.ErrBadTTL)
	c.Set(1, 0)
	_, err := c.SetTTL(1, -1)
	assert.ErrorIs(t, err, winnow.ErrBadTTL)
	requireTTL(t, c, 1, winnow.Forever)
	assert.EqualValues(t, 4, c.Stats().Refusals)
}

func TestKeepTTLKeepsOnlyALiveDeadline(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, TTL: time.Minute}, func(t *testing.T, c *intCache) {
		keepTTL := winnow.EntryOptions{KeepTTL: true}
		c.Set(1, 1)
		time.Sleep(40 * time.Second)
		require.NoError(t, c.Put(1, 2, keepTTL))
		requireTTL(t, c, 1, 20*time.Second)
		time.Sleep(20 * time.Second)
		require.NoError(t, c.Put(1, 3, keepTTL))
		requireTTL(t, c, 1, time.Minute)

		// Here the deadline passes between Compute's read and its write.
		_, _, err := c.Compute(1, func(old int, _ bool) (int, winnow.Action) {
			time.Sleep(time.Minute)
			return old + 1, winnow.StoreKeepTTL
		})
		require.NoError(t, err)
		requireTTL(t, c, 1, time.Minute)
	})
}

// With several shards, the room has to be taken from the others.
func TestAnEntryThatGrowsKeepsItsDeadline(t *testing.T) {
	bubbles(t, intConfig{MaxWeight: 10, Weigher: valueAsWeight}, func(t *testing.T, c *intCache) {
		for key := range 20 {
			c.Clear()
			c.SetWithTTL(key, 1, time.Minute)
			c.Set(100, 9)
			old, replaced, err := c.Swap(key, 10, winnow.EntryOptions{KeepTTL: true})
			require.NoError(t, err)
			requireTTL(t, c, key, time.Minute)
			require.True(t, replaced)
			require.Equal(t, 1, old)
		}
	})
}

func TestIdleTTLSlidesWithUseUpToTheTTL(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, IdleTTL: time.Minute, TTL: 150 * time.Second}, func(t *testing.T, c *intCache) {
		fill(t, c, 1, 3)
		for _, left := range []time.Duration{time.Minute, 50 * time.Second} {
			time.Sleep(50 * time.Second)
			c.Get(1)
			c.Peek(2)
			requireTTL(t, c, 1, left)
		}
		requireAbsent(t, c, 2)
		time.Sleep(50 * time.Second)
		requireAbsent(t, c, 1)
	})
}

func TestJitterOnlyPostpones(t *testing.T) {
	bubbles(t, intConfig{Capacity: 500, TTL: time.Minute, Jitter: 10 * time.Second}, func(t *testing.T, c *intCache) {
		fill(t, c, 0, 500)
		time.Sleep(time.Minute - 1)
		assert.Equal(t, 500, c.Len())
		time.Sleep(5 * time.Second)
		assert.InDelta(t, 250, c.Len(), 100) // nine standard deviations
		time.Sleep(5 * time.Second)
		assert.Zero(t, c.Len())
	})
}

func TestAClockThatStepsBackRevivesNothing(t *testing.T) {
	var clock fakeClock
	c := newCache(t, intConfig{Capacity: 4, Now: clock.Now})
	c.SetWithTTL(1, 1, time.Minute)
	c.SetWithTTL(2, 2, time.Hour)
	clock.advance(time.Minute)
	requireTTL(t, c, 2, 59*time.Minute)
	clock.advance(-time.Hour)
	requireAbsent(t, c, 1)
	requireTTL(t, c, 2, 59*time.Minute)
}

func TestExpiredEntriesAreReportedWithNoCallsMade(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			var ttls [1000]time.Duration
			var reported atomic.Int32
			c := newCache(t, on(l, intConfig{
				Capacity: 1000,
				OnRemove: func(r intRemoval) {
					if late := time.Since(start) - ttls[r.Key]; r.Cause == winnow.Expired {
						reported.Add(1)
						assert.True(t, 0 <= late && late <= time.Second, "reported %v after its deadline", late)
					}
				},
			}))
			rng := seeded(1)
			for range 2 { // Overwrites move deadlines both ways.
				for key := range ttls {
					ttls[key] = 1 + time.Duration(rng.Int64N(1<<rng.IntN(55)))
					c.SetWithTTL(key, key, ttls[key])
				}
			}
			time.Sleep(1<<55 + time.Second)
			assert.EqualValues(t, 1000, reported.Load())
		})
	})
}

// A sweep that took a step for each tick of the clock would not finish.
func TestAJumpOfAnInjectedClockIsNoticedWithNoCallsMade(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		var removed journal
		c := newCache(t, intConfig{Capacity: 100, Now: clock.Now, OnRemove: removed.add})
		for key := range 62 {
			c.SetWithTTL(key, key, 1<<key)
		}
		time.Sleep(time.Minute)
		assert.Empty(t, removed.take())
		clock.advance(1 << 62)
		time.Sleep(time.Second)
		assert.Len(t, removed.take(), 62)
	})
}

func TestExpiredEntriesGoBeforeLiveOnes(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		var clock fakeClock
		l.shards = 1
		c := newCache(t, on(l, intConfig{Capacity: 20, Now: clock.Now, Stats: true}))
		fill(t, c, 0, 10)
		for key := 10; key < 20; key++ {
			c.SetWithTTL(key, key, time.Duration(key))
			c.Get(key)
		}
		clock.advance(20)
		fill(t, c, 20, 30)
		assert.Zero(t, c.Stats().Evicted)
	})
}

// Each key has one writer, who knows between which times it last wrote.
func TestRacingCallsNeverSeeAnEntryExpireEarlyOrLate(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const ttl = 4
		var clock fakeClock
		c := newCache(t, on(l, intConfig{Capacity: 100, Now: clock.Now, TTL: ttl}))
		var early, late atomic.Int64
		together(4, func(id int, rng *rand.Rand) {
			var before, after int64 = -ttl, -ttl // the last write was between these
			for range scaled(30_000) {
				switch rng.IntN(8) {
				case 0:
					clock.advance(1)
				case 1:
					before = clock.elapsed.Load()
					c.Set(id, id)
					after = clock.elapsed.Load()
				case 2:
					c.Sweep()
				case 3:
					c.Get(rng.IntN(4))
				}
				start := clock.elapsed.Load()
				if _, ok := c.Get(id); ok && start >= after+ttl {
					late.Add(1)
				} else if !ok && clock.elapsed.Load() < before+ttl {
					early.Add(1)
				}
			}
		})
		assert.Zero(t, early.Load(), "early")
		assert.Zero(t, late.Load(), "late")
	})
}

func TestAnIdleEntryThatWasMissedDoesNotComeBack(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		var clock fakeClock
		var stall atomic.Bool
		synctest.Test(t, func(t *testing.T) {
			stalled, resume, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
			c := newCache(t, on(l, intConfig{Capacity: 4, IdleTTL: time.Minute, Now: func() time.Time {
				now := clock.Now()
				if stall.CompareAndSwap(true, false) {
					close(stalled)
					<-resume
				}
				return now
			}}))
			c.Set(1, 1)
			clock.advance(time.Minute - 1)

			// slow: read the clock ................................ extend the entry?
			// fast:                 the deadline passes, Get misses
			stall.Store(true)
			go func() {
				defer close(done)
				c.Get(1)
			}()
			<-stalled
			clock.advance(1)
			assert.False(t, second(c.Get(1)))
			close(resume)
			<-done
			requireAbsent(t, c, 1)
		})
	})
}
