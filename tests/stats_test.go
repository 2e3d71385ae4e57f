//go:build go1.26

package tests

import (
	"context"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func TestCountersOnlyRiseAndAlwaysReconcile(t *testing.T) {
	eachPolicyAndSize(t, func(t *testing.T, config intConfig, clock *fakeClock) {
		c := newCache(t, config)
		var stored atomic.Uint64
		together(4, func(_ int, rng *rand.Rand) {
			var last winnow.Stats
			for value := range scaled(4000) {
				if churn(c, clock, rng, value) {
					stored.Add(1)
				}
				if value%64 != 0 || t.Failed() {
					continue
				}
				s := c.Stats()
				assert.Equal(t, s.Insertions, uint64(s.Entries)+removals(s))
				for field, v := range reflect.ValueOf(s).Fields() {
					if v.CanUint() && v.Uint() < reflect.ValueOf(last).FieldByIndex(field.Index).Uint() {
						t.Errorf("%s fell", field.Name)
					}
				}
				last = s
			}
		})
		assert.Equal(t, stored.Load(), c.Stats().Insertions)
	})
}

func TestNoHitOrMissGoesUncounted(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{Capacity: 4, Stats: true}))
		fill(t, c, 0, 3)
		rounds := scaled(10_000)
		together(4, func(int, *rand.Rand) {
			for i := range 4 * rounds {
				c.Get(i % 4)
				c.Peek(i % 4)
			}
		})
		s := c.Stats()
		assert.EqualValues(t, 12*rounds, s.Hits)
		assert.EqualValues(t, 4*rounds, s.Misses)
		assert.Equal(t, 0.75, s.HitRatio())
	})
}

func TestLoadsAreCountedAndTimed(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4, Stats: true}, func(t *testing.T, c *intCache) {
		for key, err := range []error{nil, errBackend, winnow.ErrNotFound} {
			now(c, key, func(context.Context, int) (int, error) {
				time.Sleep(time.Second)
				return 0, err
			})
		}
		now(c, 3, func(context.Context, int) (int, error) { panic("loader") })
		s := c.Stats()
		assert.Equal(t, []uint64{4, 2, 4}, []uint64{s.Loads, s.LoadErrors, s.Misses})
		assert.Equal(t, 3*time.Second, s.LoadTime)
	})
}

func TestShardStatsShowWhereTheTrafficGoes(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 1000, Shards: 5, Stats: true})
	fill(t, c, 0, 1000)
	for range 7 {
		c.Get(1)
	}
	var hits []uint64
	var sum winnow.Stats
	for _, s := range c.ShardStats() {
		assert.InDelta(t, 200, s.Entries, 100)
		assert.GreaterOrEqual(t, s.Locks, uint64(s.Entries))
		hits = append(hits, s.Hits)
		sum.Entries, sum.Bytes, sum.Contended = sum.Entries+s.Entries, sum.Bytes+s.Bytes, sum.Contended+s.Contended
	}
	assert.ElementsMatch(t, []uint64{7, 0, 0, 0, 0}, hits)
	assert.Equal(t, winnow.Stats{Entries: 1000, Bytes: c.Stats().Bytes}, sum)
}

func TestContendedLocksAreCounted(t *testing.T) {
	// A policy runs under the shard's lock, so one that yields makes others wait.
	c := newCache(t, intConfig{Capacity: 4, Shards: 1, Stats: true, Policy: hookedPolicy(func(string) { runtime.Gosched() })})
	together(4, func(id int, _ *rand.Rand) {
		for i := range 500 {
			c.Set(4*i+id, 0)
		}
	})
	s := c.Stats()
	assert.Positive(t, s.Contended)
	assert.LessOrEqual(t, s.Contended, s.Locks)
	assert.Positive(t, s.LockWait)
}

func TestSampleSeesEveryRequestForAShareOfTheKeys(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 100})
	requests := map[uint64]int{}
	stop, err := c.Sample(0.25, func(hash uint64) { requests[hash]++ })
	require.NoError(t, err)
	for key := range 4000 {
		c.Get(key)
		c.Set(key, key)
		c.Get(key)
		c.Peek(key)
	}
	stop()
	for key := range 100 {
		c.Get(key)
	}
	assert.InDelta(t, 1000, len(requests), 200)
	for _, n := range requests {
		require.Equal(t, 2, n)
	}
	for _, share := range []float64{0, 1.5, math.NaN()} {
		_, err := c.Sample(share, func(uint64) {})
		assert.Error(t, err)
	}
}
