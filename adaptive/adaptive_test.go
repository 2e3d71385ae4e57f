package adaptive_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/adaptive"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestAnEntryJustHitOutlivesOneNeverHit(t *testing.T) {
	skipUnderRace(t)
	for capacity := 2; capacity < 32; capacity++ {
		c, random := newCache(t, adaptive.New(), capacity), rand.New(rand.NewPCG(uint64(capacity), 0))
		requests, checks := map[uint64]int{}, 0
		for next := range uint64(1000) {
			var hit []uint64
			for range random.IntN(2 * capacity) {
				key := next - 1 - uint64(random.IntN(2*capacity))
				requests[key]++
				if _, ok := c.Get(key); ok {
					hit = append(hit, key)
				} else {
					c.Set(key, 0)
					hit = nil
				}
			}
			neverHit := false
			for key := range c.All() {
				neverHit = neverHit || requests[key] == 1
			}
			requests[next]++
			if c.Set(next, 0); !neverHit {
				continue
			}
			for _, key := range hit {
				_, ok := c.Peek(key)
				require.True(t, ok, "capacity %d: key %d went to make room for %d", capacity, key, next)
				checks++
			}
		}
		assert.Greater(t, checks, 50, "capacity %d", capacity)
	}
}

func TestAScanLeavesEntriesThatWereHit(t *testing.T) {
	for _, capacity := range []int{4, 100, 1000} {
		c, hot := vt.New(t, adaptive.New(), capacity), capacity/2
		c.Run(vt.Keys("hot", hot, 2) + vt.Keys("scan", 3*capacity, 1))
		// The first eviction has no probation to fall back on, and takes a hot entry
		// if the hand meets nothing else in its limited steps.
		assert.GreaterOrEqual(t, c.Holds(vt.Keys("hot", hot, 1)), hot-hot/500, "capacity %d", capacity)
	}
}

func TestABurstOfHitsIsNotReuse(t *testing.T) {
	c := vt.New(t, adaptive.New(), 1000)
	c.Run(vt.Keys("fill", 1100, 1))
	c.Run("burst burst burst later" + vt.Keys("many", 1, 8) + vt.Keys("gap", 35, 1) + "later" + vt.Keys("scan", 100, 1))
	assert.Equal(t, 0, c.Holds("burst"))
	assert.Equal(t, 2, c.Holds("later many0"))
}

func TestAKeyThatReturnsSkipsProbation(t *testing.T) {
	c := vt.New(t, adaptive.New(), 1000)
	c.Run(vt.Keys("fill", 1100, 1) + vt.Keys("back", 20, 1) + vt.Keys("gap", 200, 1))
	require.Equal(t, 0, c.Holds(vt.Keys("back", 20, 1)))
	c.Run(vt.Keys("back", 20, 1) + vt.Keys("scan", 2000, 1))
	assert.GreaterOrEqual(t, c.Holds(vt.Keys("back", 20, 1)), 15, "the history may drop a few")
}

func TestRestoreIntoASmallerCacheKeepsTheHottest(t *testing.T) {
	from, to := vt.New(t, adaptive.New(), 400), vt.New(t, adaptive.New(), 100)
	from.Run(vt.Keys("hot", 80, 3) + vt.Keys("cold", 1000, 1))
	var snapshot bytes.Buffer
	require.NoError(t, from.Save(t.Context(), &snapshot))
	require.NoError(t, to.Restore(t.Context(), &snapshot))
	assert.Equal(t, 80, to.Holds(vt.Keys("hot", 80, 1)))
}

func TestShrinkingKeepsEntriesThatWereHit(t *testing.T) {
	c := vt.New(t, adaptive.New(), 4000)
	c.Run(vt.Keys("cold", 2000, 1) + vt.Keys("hot", 100, 2) + vt.Keys("scan", 3000, 1))
	require.NoError(t, c.Resize(200))
	c.Run(vt.Keys("more", 1000, 1))
	assert.Equal(t, 100, c.Holds(vt.Keys("hot", 100, 1)))
}
