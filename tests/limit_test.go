//go:build go1.25

package tests

import (
	"errors"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// weightAtOneInstant is a lower bound on what the cache held at some instant, and
// does not rely on its accounts. Each key must be inserted once only, with its
// weight as its value: then the keys found by two passes were all there between.
func weightAtOneInstant(c *intCache) (total int64) {
	for key := range maps.Collect(c.All()) {
		if weight, ok := c.Peek(key); ok {
			total += int64(weight)
		}
	}
	return total
}

func TestTheLimitIsNeverExceeded(t *testing.T) {
	const limit, writers = 23, 4
	for name, tc := range map[string]struct {
		config   intConfig
		heaviest int
		pins     bool
	}{
		"count":            {intConfig{Capacity: limit}, 1, false},
		"count and pins":   {intConfig{Capacity: limit}, 1, true},
		"weights":          {intConfig{MaxWeight: limit, Weigher: valueAsWeight}, limit, false},
		"weights and pins": {intConfig{MaxWeight: limit, Weigher: valueAsWeight}, limit / 2, true},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, layouts, func(t *testing.T, l layout) {
				c := newCache(t, on(l, tc.config))
				var over, refused, unpinned atomic.Int64
				together(writers, func(id int, rng *rand.Rand) {
					var pinned []int
					for i := range scaled(4000) {
						key, pin := i*writers+id, tc.pins && rng.IntN(4) == 0
						err := c.Put(key, 1+rng.IntN(1+rng.IntN(tc.heaviest)), winnow.EntryOptions{Pin: pin})
						if err != nil && (!tc.pins || !errors.Is(err, winnow.ErrFull)) {
							refused.Add(1)
						}
						if pin && err == nil {
							pinned = append(pinned, key)
						}
						if len(pinned) > 0 && (len(pinned) > limit/3 || err != nil) {
							if found, _ := c.Unpin(pinned[0]); !found {
								unpinned.Add(1)
							}
							pinned = pinned[1:]
						}
						if rng.IntN(8) == 0 && !pin {
							c.Delete(key)
						}
						if c.Weight() > limit || i%16 == 0 && weightAtOneInstant(c) > limit {
							over.Add(1)
						}
					}
				})
				assert.Zero(t, over.Load(), "times over the limit")
				assert.Zero(t, refused.Load(), "writes that fit and were refused")
				assert.Zero(t, unpinned.Load(), "pinned entries that were evicted")
				assert.Equal(t, weightAtOneInstant(c), c.Weight())
			})
		})
	}
}

func TestNothingIsEvictedWhileThereIsRoom(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const capacity = 13
		c := newCache(t, on(l, intConfig{Capacity: capacity, Stats: true}))
		together(4, func(_ int, rng *rand.Rand) {
			for range scaled(20_000) {
				switch key := rng.IntN(capacity); {
				case rng.IntN(500) == 0:
					c.Clear()
				case rng.IntN(8) == 0:
					c.Delete(key)
				default:
					c.Set(key, key)
				}
			}
		})
		fill(t, c, 0, capacity)
		assert.Zero(t, c.Stats().Evicted)
		assert.Len(t, maps.Collect(c.All()), capacity)
	})
}

func TestConcurrentInsertionsLeaveTheCacheExactlyFull(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		for _, capacity := range []int{1, 2, 7, 100} {
			const writers = 4
			c := newCache(t, on(l, intConfig{Capacity: capacity}))
			together(writers, func(id int, _ *rand.Rand) {
				for i := range scaled(3000) {
					c.Set(i*writers+id, 1)
				}
			})
			require.Len(t, maps.Collect(c.All()), capacity)
			require.Equal(t, capacity, c.Len())
		}
	})
}

func TestResizeHoldsBesideWriters(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{MaxWeight: 100, Weigher: valueAsWeight}))
		var keys atomic.Int64
		write := func() {
			for range 50 {
				key := int(keys.Add(1))
				c.Set(key, 1+key%3)
			}
		}
		defer meanwhile(write)()
		defer meanwhile(write)()
		rng := seeded(1)
		for range scaled(300) {
			limit := 1 + rng.Int64N(200)
			require.NoError(t, c.Resize(limit))
			require.Equal(t, limit, c.Limit())
			require.LessOrEqual(t, c.Weight(), limit)
			require.LessOrEqual(t, weightAtOneInstant(c), limit)
			write()
		}
	})
}
