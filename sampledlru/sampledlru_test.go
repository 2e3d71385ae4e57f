package sampledlru_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sampledlru"
)

func TestSampledLRUIsExactWhenItSamplesEverything(t *testing.T) {
	vt.Match(t, sampledlru.New(sampledlru.Samples(16)), func(m *vt.Model) {
		// Hits with no insertion between them are at the same time.
		insertions := 0
		m.Inserted = func(e *vt.Entry) { e.Stamp, insertions = 2*insertions+1, insertions+1 }
		m.Hit = func(e *vt.Entry) { e.Stamp = 2 * insertions }
		m.Allowed = func(e *vt.Entry) bool { return e.Stamp == m.Least(func(e *vt.Entry) int { return e.Stamp }).Stamp }
	})
}

func TestSampledLRUEvictsMostlyTheIdle(t *testing.T) {
	c := vt.New(t, sampledlru.New(), 1000)
	c.Run(vt.Keys("used", 500, 1) + vt.Keys("idle", 500, 1) + vt.Keys("used", 500, 1) + vt.Keys("new", 250, 1))
	assert.Greater(t, c.Holds(vt.Keys("used", 500, 1)), 490)
}

func TestLFUKeepsTheFrequentUntilTheyDecay(t *testing.T) {
	hot := vt.Keys("hot", 50, 1)
	kept := func(factory policy.Factory, scan int) int {
		c := vt.New(t, factory, 200)
		c.Run(vt.Keys("hot", 50, 30) + vt.Keys("scan", scan, 1))
		return c.Holds(hot)
	}
	assert.Less(t, kept(sampledlru.New(), 400), 5)
	assert.Greater(t, kept(sampledlru.NewLFU(), 400), 45)
	assert.Less(t, kept(sampledlru.NewLFU(), 2000), 5)
	assert.Greater(t, kept(sampledlru.NewLFU(sampledlru.Decay(0)), 2000), 45)
}

func TestRandomEvictsEachEntryEquallyOften(t *testing.T) {
	victims := map[string]int{}
	for seed := range uint64(400) {
		victims[vt.New(t, sampledlru.NewRandom(sampledlru.Seed(seed)), 4).Run("a b c d a a e")]++
	}
	for _, key := range strings.Fields("a b c d") {
		assert.InDelta(t, 100, victims[key], 30, key)
	}
}

func TestVolatilePoliciesChooseAmongEntriesWithATTL(t *testing.T) {
	const script = "soon@1m rare@1h idle@1h idle idle tick@1h -tick lasting rare soon soon new"
	for want, factory := range map[string]policy.Factory{
		"idle": sampledlru.NewVolatileLRU(),
		"rare": sampledlru.NewVolatileLFU(sampledlru.LogFactor(0)),
		"soon": sampledlru.NewVolatileTTL(),
	} {
		assert.Equal(t, want, vt.New(t, factory, 4).Run(script))
	}
}

func TestVolatilePoliciesRefuseWhenNothingHasATTL(t *testing.T) {
	for _, factory := range []policy.Factory{
		sampledlru.NewVolatileLRU(), sampledlru.NewVolatileLFU(), sampledlru.NewVolatileRandom(), sampledlru.NewVolatileTTL(),
	} {
		c := vt.New(t, factory, 100)
		assert.Equal(t, "timed", c.Run("timed@1h"+vt.Keys("k", 100, 1)))
		assert.ErrorIs(t, c.Put("more", 1, winnow.EntryOptions{TTL: time.Hour}), winnow.ErrFull)
		assert.Equal(t, "k7", c.Run("k7@1h more"))
	}
}

func TestVolatileTTLFollowsAChangedDeadline(t *testing.T) {
	c := vt.New(t, sampledlru.NewVolatileTTL(), 3)
	assert.Equal(t, "a", c.Run("a@1m b@2m c@3m d@4m"))
	assert.Equal(t, "d", c.Run("b@1h d@1s e@5m"))
}

func TestNoEvictionRefusesOnlyNewEntries(t *testing.T) {
	c := vt.New(t, sampledlru.NewNoEviction(), 2)
	c.Run("a b@1h")
	assert.ErrorIs(t, c.Put("c", 1, winnow.EntryOptions{}), winnow.ErrFull)
	assert.Empty(t, c.Run("a =a -a c +1h d"))
	assert.Equal(t, 2, c.Holds("c d"))
}
