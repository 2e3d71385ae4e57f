package adaptive_test

import (
	"flag"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/internal/testing/traffic"
	"github.com/winnowcache/winnow/lru"
)

var (
	scenarios = flag.Int("scenarios", 0, "how many scenarios TestSearch draws")
	firstSeed = flag.Uint64("seed", 0, "the seed of the first of them")
)

// pointsBehind returns LRU's hit ratio less the policy's, in points.
func pointsBehind(t *testing.T, s traffic.Scenario) float64 {
	return 100 * (s.HitRatio(t, lru.New()) - s.HitRatio(t, adaptive.New()))
}

func skipIfLong(t *testing.T) {
	if skipUnderRace(t); testing.Short() {
		t.Skip("a long replay")
	}
}

func TestTrafficThatSuitsLRULosesLittle(t *testing.T) {
	skipIfLong(t)
	type streams = []traffic.Stream
	tokens := traffic.Stream{Pattern: traffic.Ahead, Rate: 1, Span: 0.2, Reads: 1, ReadOnly: true}
	for name, streams := range map[string]streams{
		"written ahead":     {tokens},
		"seldom read":       {{Pattern: traffic.Ahead, Rate: 1, Span: 0.3, Reads: 0.2, ReadOnly: true, Deletes: 1}},
		"values shrink":     {{Pattern: traffic.Loop, Rate: 1, Span: 0.6, Phase: 40, Size: 32, Growth: -6}},
		"replaced whole":    {{Pattern: traffic.Loop, Rate: 1, Span: 0.8, Phase: 4}},
		"favours new keys":  {{Pattern: traffic.Feed, Rate: 1, Span: 0.9, Reads: 5}},
		"beside a refresh":  {tokens, {Pattern: traffic.Loop, Rate: 2, Span: 0.9, Writes: 1}},
		"beside short TTLs": {tokens, {Pattern: traffic.Scan, Rate: 4, TTL: 0.2}},
	} {
		for _, kind := range []traffic.Kind{traffic.Counted, traffic.Weighted, traffic.Bytes} {
			for _, shards := range []int{1, 128} {
				s := traffic.Scenario{Kind: kind, Entries: 2000, Shards: shards, Streams: streams}
				gap := pointsBehind(t, s)
				t.Logf("%s, %s, %d shards: %.1f points behind", name, kind, shards, gap)
				assert.Less(t, gap, 5.0, "%s: %v", name, s)
			}
		}
	}
}

func TestDrawnTrafficLosesLittle(t *testing.T) {
	skipIfLong(t)
	drawn, _ := traffic.Search(0, 60, 0, 0, func(s traffic.Scenario) float64 { return pointsBehind(t, s) })
	assert.Less(t, drawn[0].Gap, 5.0, "%v", drawn[0].Scenario)
	assert.Less(t, drawn[len(drawn)-1].Gap, -10.0, "the policy must not always imitate LRU")
}

// TestSearch reports the worst scenarios that it can find. It fails if more than one in a
// hundred of those that it draws are over 5 points behind.
func TestSearch(t *testing.T) {
	if *scenarios == 0 {
		t.Skip("give -scenarios")
	}
	const few, steps = 6, 20
	drawn, climbed := traffic.Search(*firstSeed, *scenarios, few, steps, func(s traffic.Scenario) float64 {
		return pointsBehind(t, s)
	})
	sum, over := 0.0, 0
	for _, f := range drawn {
		if sum += f.Gap; f.Gap > 5 {
			over++
		}
	}
	t.Logf("%.1f points ahead of LRU on average; %d of %d are over 5 behind", -sum/float64(len(drawn)), over, len(drawn))
	// The longer run tells the cost of learning from a lasting loss.
	report := func(how string, findings []traffic.Finding) {
		for _, f := range findings {
			f.Rounds = 640
			t.Logf("%s, %.1f behind, and %.1f over %d rounds: %v", how, f.Gap, pointsBehind(t, f.Scenario), f.Rounds, f.Scenario)
		}
	}
	report("drawn", drawn[:max(over, len(climbed))])
	report("varied", climbed)
	assert.LessOrEqual(t, over, len(drawn)/100)
}

func TestImitationEndsWhenTheTrafficChanges(t *testing.T) {
	skipUnderRace(t)
	const capacity, lap = 1000, 1300
	c := newCache(t, adaptive.New(), capacity)
	for key := range uint64(20 * capacity) {
		c.Set(lap+key+capacity/4, 0)
		c.Get(lap + key)
	}
	hits := 0
	for range 50 {
		hits = 0
		for key := range uint64(lap) {
			if _, ok := c.Get(key); ok {
				hits++
			} else {
				c.Set(key, 0)
			}
		}
	}
	assert.Greater(t, hits, capacity*8/10, "LRU has no hit on a loop")
}
