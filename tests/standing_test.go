//go:build go1.25

package tests

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sampledlru"
)

func TestHotHeavyEntriesStayAtAnyShardCount(t *testing.T) {
	for _, shards := range []int{1, 16, 128} {
		c := newCache(t, intConfig{MaxWeight: 16_000, Weigher: valueAsWeight, Shards: shards, Policy: lru.New()})
		misses := 0
		for i := range 60_000 {
			c.Set(100+i, 1)
			if _, ok := c.Get(i % 4); !ok {
				misses++
				c.Set(i%4, 1000)
			}
		}
		assert.Equal(t, 4, misses, "%d shards", shards)
	}
}

func TestMaxEntryWeightRefusesHeavierEntries(t *testing.T) {
	c := newCache(t, intConfig{MaxWeight: 100, MaxEntryWeight: 10, Weigher: valueAsWeight})
	require.NoError(t, c.Put(1, 10, noOptions))
	err := c.Put(1, 11, noOptions)
	assert.ErrorIs(t, err, winnow.ErrTooLarge)
	assert.ErrorContains(t, err, "MaxEntryWeight is 10")
	requireAbsent(t, c, 1)
}

func TestExactOrderReturnsWhenContentionEnds(t *testing.T) {
	const keys = 64
	for name, later := range map[string]func(*intCache){
		"time": func(*intCache) { time.Sleep(10 * time.Millisecond) },
		"hits": func(c *intCache) {
			for i := range 4_000_000 {
				c.Get(i % keys)
			}
		},
	} {
		if name == "hits" && scaled(10) < 10 {
			continue
		}
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, intConfig{Capacity: keys, Shards: 1, Policy: lru.New()})
			fill(t, c, 0, keys)
			together(4, func(_ int, rng *rand.Rand) {
				for range scaled(100_000) {
					c.Get(rng.IntN(keys))
				}
			})
			later(c)
			order := seeded(1).Perm(keys)
			for _, key := range order {
				c.Get(key)
			}
			for i, key := range order {
				c.Set(keys+i, 0)
				requireAbsent(t, c, key)
			}
		})
	}
}

func TestKeysThatWereJustReadAreNotAsOldAsTheRest(t *testing.T) {
	const keys, hot = 2000, 500
	for name, factory := range map[string]policy.Factory{"sampled-lru": sampledlru.New(), "nru": clock.NewNRU()} {
		for _, readers := range []int{1, 4} {
			synctest.Test(t, func(t *testing.T) {
				c := newCache(t, intConfig{Capacity: keys, Shards: 1, Policy: factory})
				fill(t, c, 0, keys)
				together(readers, func(_ int, rng *rand.Rand) {
					for range scaled(100_000) {
						c.Get(rng.IntN(keys))
					}
				})
				time.Sleep(time.Second)
				for i := range 5 * hot {
					c.Get(i % hot)
				}
				fill(t, c, keys, keys+hot)
				kept := 0
				for key := range hot {
					if _, ok := c.Peek(key); ok {
						kept++
					}
				}
				assert.Greater(t, kept, hot*9/10, "%s, %d readers; chance would keep three quarters", name, readers)
			})
		}
	}
}

// listener is a policy of the user's that hears of misses, and keeps its order through
// compaction as each entry's standing.
type listener struct {
	hooked
	misses  *int
	adopted *[]uint64
}

func (p *listener) Miss(uint64)                   { *p.misses++ }
func (p *listener) Standing(s policy.Slot) uint64 { return uint64(slices.Index(p.order, s)) + 1 }
func (p *listener) Inherit(policy.Policy)         { *p.adopted = nil }

func (p *listener) Adopt(e policy.Entry, standing uint64) {
	p.order, *p.adopted = append(p.order, e.Slot), append(*p.adopted, standing)
}

func TestAPolicyMayHearOfMissesAndKeepStandings(t *testing.T) {
	var misses int
	var adopted []uint64
	c := newCache(t, intConfig{Capacity: 4000, Shards: 1, Policy: policy.Spec{New: func(policy.Table) policy.Policy {
		return &listener{hooked{hook: func(string) {}}, &misses, &adopted}
	}}})
	for key := range 3200 {
		c.Get(key)
		c.Set(key, key)
		c.Get(key)
		c.Peek(-key - 1)
	}
	assert.InDelta(t, 3200/policy.MissSample, misses, 100)
	c.DeleteFunc(func(key, _ int) bool { return key >= 3 })
	require.NotEmpty(t, adopted)
	assert.Equal(t, []uint64{1, 2, 3}, adopted[:3])
}

func TestAWriteBackCacheLosesNothing(t *testing.T) {
	saved, want := map[int]int{}, map[int]int{}
	c := newCache(t, intConfig{Capacity: 20, OnRemove: func(r intRemoval) {
		if r.Modified && r.Cause != winnow.Replaced {
			saved[r.Key] = r.Value
		}
	}})
	rng := seeded(1)
	for value := range 2000 {
		if key := rng.IntN(500); rng.IntN(2) == 0 {
			require.NoError(t, c.Put(key, value, winnow.EntryOptions{Modified: true}))
			want[key] = value
		} else {
			require.Equal(t, outcome{want[key], nil}, now(c, key, gives(saved[key], nil)))
		}
	}
	require.NoError(t, c.Close())
	assert.Equal(t, want, saved)
}
