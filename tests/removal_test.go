//go:build go1.25

package tests

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

func TestEachRemovalHasItsCause(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		var clock fakeClock
		var removed journal
		synctest.Test(t, func(t *testing.T) {
			for _, tc := range []struct {
				cause  string
				remove func(*intCache)
			}{
				{"evicted", func(c *intCache) { c.Set(2, 20) }},
				{"expired", func(c *intCache) { clock.advance(time.Minute); c.Sweep() }},
				{"expired", func(c *intCache) { clock.advance(time.Minute); c.Set(1, 11) }},
				{"expired", func(c *intCache) { clock.advance(time.Minute); c.Delete(1) }},
				{"expired", func(c *intCache) { clock.advance(time.Minute); c.Clear() }},
				{"deleted", func(c *intCache) { c.Delete(1) }},
				{"deleted", func(c *intCache) { c.SetWithTTL(1, 11, -1) }},
				{"replaced", func(c *intCache) { c.Set(1, 11) }},
				{"cleared", func(c *intCache) { c.Clear() }},
				{"cleared", func(c *intCache) { _ = c.Close() }},
			} {
				c := newCache(t, on(l, intConfig{Capacity: 1, TTL: time.Minute, Now: clock.Now, OnRemove: removed.add}))
				c.Set(1, 10)
				tc.remove(c)
				got := removed.take()
				require.Len(t, got, 1, tc.cause)
				assert.Equal(t, []any{1, 10, tc.cause}, []any{got[0].Key, got[0].Value, got[0].Cause.String()})
				c.Clear()
				removed.take()
			}
		})
	})
}

// churn makes a random call. If that may store a value, it is the given one, and
// churn reports whether it did.
func churn(c *intCache, clock *fakeClock, rng *rand.Rand, value int) (stored bool) {
	switch key := rng.IntN(24); rng.IntN(20) {
	case 0, 1:
		c.Delete(key)
	case 2:
		clock.advance(1)
	case 3:
		_, stored, _ = c.SetIfAbsent(key, value, noOptions)
	case 4:
		_, _, err := c.Compute(key, func(int, bool) (int, winnow.Action) { return value, winnow.StoreKeepTTL })
		return err == nil
	case 5, 6:
		return c.Put(key, value, winnow.EntryOptions{TTL: time.Duration(1 + rng.IntN(8)), Pin: rng.IntN(4) == 0, Tags: someTags[rng.IntN(len(someTags))]}) == nil
	case 7:
		_, _ = c.SetTTL(key, time.Duration(rng.IntN(8)))
	case 8:
		switch rng.IntN(16) {
		case 0:
			c.Clear()
		case 1:
			c.DeleteFunc(func(_, value int) bool { return value%2 == 0 })
		case 4:
			_ = c.Reshard(1 << rng.IntN(4))
		case 3:
			c.DeleteTagged("a")
		case 2:
			_ = c.Resize(4 + rng.Int64N(20))
		}
	case 9, 10, 11, 12:
		c.Get(key)
	default:
		return c.Set(key, value)
	}
	return stored
}

var someTags = []winnow.Tags{{}, winnow.Tag("a"), winnow.Tag("a", "b")}

func smallWeight(_, value int) int64 { return int64(value / 4 % 3) }

// eachPolicyAndSize tests every policy, by count and by weight in turn. It runs in
// a bubble so that no background sweep outlasts the test's own calls.
func eachPolicyAndSize(t *testing.T, test func(*testing.T, intConfig, *fakeClock)) {
	turn := 0
	each(t, everyPolicy(t, policy.ScopeNone), func(t *testing.T, l layout) {
		var clock fakeClock
		config := on(l, intConfig{Capacity: 16, Stats: true, Now: clock.Now})
		if turn++; turn%3 == 0 {
			config.StaleIfError = 2
		}
		if turn%2 == 0 {
			config.Capacity, config.MaxWeight, config.Weigher = 0, 16, smallWeight
		}
		synctest.Test(t, func(t *testing.T) { test(t, config, &clock) })
	})
}

func TestEachStoredValueIsReportedExactlyOnce(t *testing.T) {
	eachPolicyAndSize(t, func(t *testing.T, config intConfig, clock *fakeClock) {
		const writers = 4
		balance := make([]atomic.Int32, writers*scaled(6000)) // times stored less times reported
		var causes [winnow.Cleared + 1]atomic.Uint64
		config.OnRemove = func(r intRemoval) {
			balance[r.Value].Add(-1)
			causes[r.Cause].Add(1)
		}
		c := newCache(t, config)
		together(writers, func(id int, rng *rand.Rand) {
			for value := id; value < len(balance); value += writers {
				if churn(c, clock, rng, value) {
					balance[value].Add(1)
				}
			}
		})
		require.NoError(t, c.Close())
		synctest.Wait()
		for value := range balance {
			if n := balance[value].Load(); n != 0 {
				t.Fatalf("value %d was stored %d more times than it was reported", value, n)
			}
		}
		s := c.Stats()
		for cause, counted := range []uint64{s.Evicted, s.Expired, s.Deleted, s.Replaced, s.Cleared} {
			assert.Equal(t, causes[cause].Load(), counted, winnow.Cause(cause))
		}
		assert.Zero(t, c.Weight())
	})
}

// With a lock held, the callback's calls would never return.
func TestOnRemoveMayCallTheCache(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		synctest.Test(t, func(t *testing.T) {
			var clock fakeClock
			var c *intCache
			var nested atomic.Bool
			var causes [winnow.Cleared + 1]atomic.Bool
			c = newCache(t, on(l, intConfig{MaxWeight: 8, Weigher: smallWeight, Now: clock.Now, OnRemove: func(r intRemoval) {
				if causes[r.Cause].Store(true); nested.CompareAndSwap(false, true) {
					defer nested.Store(false)
					c.Set(r.Key, r.Value)
					_, _, _ = c.Compute(r.Key, keep)
					_, _ = c.Reload(context.Background(), r.Key, gives(r.Value, nil))
					c.Delete(r.Key)
					_ = c.Resize(c.Limit()) // takes every shard's lock
				}
			}}))
			rng := seeded(1)
			for value := range 2000 {
				churn(c, &clock, rng, value)
				now(c, rng.IntN(24), gives(value, nil))
			}
			for cause := range causes {
				assert.True(t, causes[cause].Load(), "nothing was %v", winnow.Cause(cause))
			}
		})
	})
}
