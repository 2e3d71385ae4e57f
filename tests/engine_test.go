//go:build go1.25

package tests

import (
	"context"
	"errors"
	"iter"
	"maps"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

func TestBadConfigurationNamesItsField(t *testing.T) {
	notARecorder, err := fifo.New().Describe()
	require.NoError(t, err)
	notARecorder.Hits = policy.HitRecord
	for field, configs := range map[string][]intConfig{
		"Capacity":         {{}, {Capacity: -1}, {Capacity: 1, MaxWeight: 1, Weigher: valueAsWeight}},
		"MaxWeight":        {{MaxWeight: -1, Weigher: valueAsWeight}, {MaxWeight: 1}},
		"Weigher":          {{Capacity: 1, Weigher: valueAsWeight}},
		"Shards":           {{Capacity: 1, Shards: -1}, {Capacity: 1, Shards: 1<<16 + 1}},
		"TTL":              {{Capacity: 1, TTL: -1}},
		"TTLFunc":          {{Capacity: 1, TTL: 1, TTLFunc: func(int, int) time.Duration { return 1 }}},
		"IdleTTL":          {{Capacity: 1, IdleTTL: -1}},
		"Jitter":           {{Capacity: 1, Jitter: -1}},
		"RefreshAfter":     {{Capacity: 1, RefreshAfter: -1}, {Capacity: 1, RefreshAfter: 2, TTL: 2}},
		"MaxRefreshes":     {{Capacity: 1, MaxRefreshes: -1}},
		"NotFoundTTL":      {{Capacity: 1, NotFoundTTL: -1}},
		"NotFoundCapacity": {{Capacity: 1, NotFoundCapacity: -1}},
		"Policy": {
			{Capacity: 1, Policy: policy.Spec{}},
			{Capacity: 1, Policy: policy.Invalid(errors.New("bad option"))},
			{Capacity: 1, Policy: notARecorder},
		},
		"ExpireAt": {
			{Capacity: 1, ExpireAt: winnow.Every(7*time.Minute, time.UTC)},
			{Capacity: 1, ExpireAt: winnow.Every(0, time.UTC)},
			{Capacity: 1, ExpireAt: winnow.Every(time.Hour, nil)},
			{Capacity: 1, ExpireAt: winnow.Daily(24, 0, time.UTC)},
			{Capacity: 1, ExpireAt: winnow.Daily(0, 0, nil)},
		},
	} {
		for _, config := range configs {
			c, err := winnow.New(config)
			assert.ErrorContains(t, err, "Config."+field)
			assert.Nil(t, c)
		}
	}
}

// assertLikeAMap stores the keys in turn, some of which are equal.
func assertLikeAMap[K comparable](t *testing.T, keys ...K) {
	t.Helper()
	for _, l := range layouts {
		c, want := newCache(t, on(l, winnow.Config[K, K]{Capacity: 100})), map[K]K{}
		for i, key := range keys {
			want[key] = keys[len(keys)-1-i]
			require.True(t, c.Set(key, want[key]))
		}
		assert.Equal(t, want, maps.Collect(c.All()))
		assert.Equal(t, len(want), c.Len())
		for key, value := range want {
			requireValue(t, c, key, value)
			assert.True(t, c.Delete(key))
		}
	}
}

// Each pair of types is slow to compile, so package arena's tests have the rest.
func TestKeysAreEqualAsInAMap(t *testing.T) {
	minusZero, a, b, text := math.Copysign(0, -1), new(int), new(int), strings.Repeat("x", 100)
	assertLikeAMap[uint64](t, 0, 1, 1<<32, 1<<32+1, math.MaxUint64, 0)
	assertLikeAMap(t, 0, minusZero, math.Inf(1), 1.5)
	assertLikeAMap(t, "", text, strings.Clone(text), text[:99], text[1:])
	assertLikeAMap(t, nil, a, b, a)
	assertLikeAMap(t, padded{a: 1}, padded{b: 1}, padded{}, padded{a: 1})
	assertLikeAMap[any](t, nil, 1, int64(1), "1", 0.0, minusZero, a, b, (*int)(nil), struct{}{}, text, strings.Clone(text))
}

func TestKeysWithANaNAreRefused(t *testing.T) {
	type point struct{ x, y float64 }
	c := newCache(t, winnow.Config[any, any]{Capacity: 1})
	c.Set("kept", 1)
	for _, key := range []any{math.NaN(), point{1, math.NaN()}, complex(0, math.NaN())} {
		assert.False(t, c.Set(key, 1))
		assert.ErrorIs(t, c.Put(key, 1, noOptions), winnow.ErrBadKey)
		_, _, err := c.Compute(key, func(any, bool) (any, winnow.Action) { return 1, winnow.Store })
		assert.ErrorIs(t, err, winnow.ErrBadKey)
		_, err = c.GetOrLoad(t.Context(), key, func(context.Context, any) (any, error) { return 1, nil })
		assert.ErrorIs(t, err, winnow.ErrBadKey)
		assert.False(t, c.Delete(key))
	}
	assert.Equal(t, map[any]any{"kept": 1}, maps.Collect(c.All()))
}

func TestAnUncomparableKeyPanicsAsInAMap(t *testing.T) {
	for _, hash := range []func(any) uint64{nil, func(any) uint64 { return 0 }} {
		c := newCache(t, winnow.Config[any, any]{Capacity: 1, Hash: hash})
		for i := range 2 {
			assert.Panics(t, func() { c.Set([]int{1}, 1) })
			assert.True(t, c.Set(i, 1))
		}
		assert.Equal(t, 1, c.Len())
	}
}

func TestAConstantHashIsSlowButRight(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{Capacity: 100, Hash: func(int) uint64 { return 0 }}))
		fill(t, c, 0, 100)
		for key := range 100 {
			requireValue(t, c, key, key)
		}
		fill(t, c, 100, 400)
		kept := maps.Collect(c.All())
		require.Len(t, kept, 100)
		for key := range 400 {
			_, want := kept[key]
			require.Equal(t, want, c.Delete(key))
		}
	})
}

func TestAnyCapacityWorksWithAnyShardCount(t *testing.T) {
	for _, l := range everyPolicy(t, policy.ScopeAll) {
		for _, l.shards = range []int{0, 1, 3, 64} {
			for _, capacity := range []int{1, 2, 5, 63} {
				c := newCache(t, on(l, intConfig{Capacity: capacity}))
				for key := range 2*capacity + 5 {
					c.Set(key, key)
					if value, ok := c.Get(key); !ok || value != key || c.Len() != min(key+1, capacity) {
						t.Fatalf("%v at %d: after Set(%d), Get is %d, %v and Len is %d", l, capacity, key, value, ok, c.Len())
					}
				}
				require.Len(t, maps.Collect(c.All()), capacity, l)
			}
		}
	}
}

func TestAnEntryAsHeavyAsTheLimitIsAccepted(t *testing.T) {
	each(t, everyPolicy(t, policy.ScopeAll), func(t *testing.T, l layout) {
		for _, limit := range []int{100, math.MaxInt} {
			c := newCache(t, on(l, intConfig{MaxWeight: int64(limit), Weigher: valueAsWeight}))
			for key := range 100 {
				c.Set(key, limit/100)
			}
			for key := 99; key < 102; key++ {
				require.NoError(t, c.Put(key, limit, noOptions))
				require.Equal(t, map[int]int{key: limit}, maps.Collect(c.All()))
			}
		}
	})
}

func TestARefusedWriteSaysWhyAndLeavesNoOlderValue(t *testing.T) {
	reasons := []error{winnow.ErrTooLarge, winnow.ErrFull, winnow.ErrBadTTL, winnow.ErrBadWeight, winnow.ErrClosed}
	each(t, layouts, func(t *testing.T, l layout) {
		for _, tc := range []struct {
			reason  error
			weight  int
			options winnow.EntryOptions
		}{
			{winnow.ErrTooLarge, 11, noOptions},
			{winnow.ErrFull, 5, noOptions},
			{winnow.ErrBadTTL, 1, winnow.EntryOptions{TTL: -1}},
			{winnow.ErrBadWeight, -1, noOptions},
			{winnow.ErrBadWeight, 1, winnow.EntryOptions{Cost: -1}},
			{winnow.ErrBadWeight, 1, winnow.EntryOptions{Cost: math.NaN()}},
			{winnow.ErrBadWeight, 1, winnow.EntryOptions{Cost: math.Inf(1)}},
		} {
			c := newCache(t, on(l, intConfig{MaxWeight: 10, Weigher: valueAsWeight}))
			require.NoError(t, c.Put(0, 6, pinned))
			c.Set(1, 1)
			c.Set(2, 2)
			err := c.Put(1, tc.weight, tc.options)
			for _, reason := range reasons {
				assert.Equal(t, reason == tc.reason, errors.Is(err, reason), "%v and %v", err, reason) //nolint:errorlint // It picks a row.
			}
			assert.Equal(t, map[int]int{0: 6, 2: 2}, maps.Collect(c.All()))
		}
	})
}

func TestAPolicyThatForbidsEvictionKeepsTheOlderValue(t *testing.T) {
	noEviction, err := registry.Lookup("noeviction")
	require.NoError(t, err)
	c := newCache(t, intConfig{MaxWeight: 3, Weigher: valueAsWeight, Policy: noEviction, Shards: 3})
	fill(t, c, 1, 3)
	assert.ErrorIs(t, c.Put(1, 2, noOptions), winnow.ErrFull)
	assert.ErrorIs(t, c.Put(3, 1, noOptions), winnow.ErrFull)
	assert.Equal(t, map[int]int{1: 1, 2: 2}, maps.Collect(c.All()))
}

func TestResizeRefusesWhatItCannotDo(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 3})
	require.NoError(t, errors.Join(c.Put(1, 1, pinned), c.Put(2, 2, pinned), c.Put(3, 3, noOptions)))
	assert.ErrorIs(t, c.Resize(1), winnow.ErrFull)
	assert.Error(t, c.Resize(0))
	assert.EqualValues(t, 3, c.Limit())
	assert.Equal(t, 3, c.Len())
}

func TestCostReachesThePolicyAndSurvivesCompute(t *testing.T) {
	gdsf, err := registry.Lookup("gdsf")
	require.NoError(t, err)
	c := newCache(t, intConfig{Capacity: 3, Shards: 1, Policy: gdsf})
	require.NoError(t, c.Put(0, 0, winnow.EntryOptions{Cost: 1000}))
	_, _, err = c.Compute(0, func(int, bool) (int, winnow.Action) { return 1, winnow.Store })
	require.NoError(t, err)
	fill(t, c, 1, 100)
	requireValue(t, c, 0, 1)
}

func keysOf[K any](entries iter.Seq2[K, int]) (keys []K) {
	for key := range entries {
		keys = append(keys, key)
	}
	return keys
}

func TestOnlyRequestsAndWritesCountAsUses(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 4, Shards: 1, Policy: lru.New()})
	fill(t, c, 1, 5)
	c.Get(2)
	c.Set(3, 3)
	c.Peek(1)
	c.TTL(1)
	_, _, _ = c.SetIfAbsent(1, 1, noOptions)
	keysOf(c.All())
	assert.Equal(t, []int{1, 4, 2, 3}, keysOf(c.Coldest()))
	assert.Equal(t, []int{3, 2, 4, 1}, keysOf(c.Hottest()))
}

func TestALoopMayCallTheCache(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		var clock fakeClock
		c := newCache(t, on(l, intConfig{Capacity: tideKeys, Now: clock.Now}))
		for _, entries := range []iter.Seq2[int, int]{c.All(), c.Hottest(), c.Coldest()} {
			fill(t, c, 0, tideKeys)
			deleted := 0
			for key := range entries { // The shards compact under the loop.
				require.True(t, c.Delete(key))
				deleted++
			}
			assert.Equal(t, tideKeys, deleted)

			for _, removeAll := range []func(){c.Clear, func() { clock.advance(time.Minute) }} {
				for key := range 100 {
					c.SetWithTTL(key, key, time.Minute)
				}
				yielded := 0
				for range entries {
					yielded++
					removeAll()
				}
				assert.Equal(t, 1, yielded)
			}
		}
	})
}

func TestDeleteFuncSparesAValueThatItHasNotSeen(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{Capacity: 4}))
		c.Set(1, 10)
		var seen []int
		assert.Zero(t, c.DeleteFunc(func(_, value int) bool {
			if seen = append(seen, value); value == 10 {
				c.Set(1, 11)
			}
			return value == 10
		}))
		assert.Equal(t, []int{10, 11}, seen)
		requireValue(t, c, 1, 11)
	})
}
