package traffic_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/internal/testing/traffic"
	"github.com/winnowcache/winnow/lru"
)

func TestLRUHitsWhatTheStreamImplies(t *testing.T) {
	for name, c := range map[string]struct {
		stream traffic.Stream
		want   float64
	}{
		"a loop that fits":       {traffic.Stream{Pattern: traffic.Loop, Span: 0.5}, 1},
		"a loop that does not":   {traffic.Stream{Pattern: traffic.Loop, Span: 1.5, Size: 4}, 0},
		"a loop of four laps":    {traffic.Stream{Pattern: traffic.Loop, Span: 0.5, Phase: 2}, 0.75},
		"a loop beyond its TTL":  {traffic.Stream{Pattern: traffic.Loop, Span: 0.5, TTL: 0.25}, 0},
		"a loop that deletes":    {traffic.Stream{Pattern: traffic.Loop, Span: 0.5, Deletes: 0.2}, 0.8},
		"a loop never stored":    {traffic.Stream{Pattern: traffic.Loop, Span: 0.5, ReadOnly: true}, 0},
		"a scan":                 {traffic.Stream{Pattern: traffic.Scan}, 0},
		"uniform over four":      {traffic.Stream{Pattern: traffic.Zipf, Span: 4}, 0.25},
		"a feed of five reads":   {traffic.Stream{Pattern: traffic.Feed, Span: 0.1, Reads: 5}, 0.8},
		"written a little ahead": {traffic.Stream{Pattern: traffic.Ahead, Span: 0.3, Reads: 1, ReadOnly: true}, 1},
		"written too far ahead":  {traffic.Stream{Pattern: traffic.Ahead, Span: 1.1, Reads: 1, ReadOnly: true}, 0},
	} {
		c.stream.Rate = 1
		s := traffic.Scenario{Kind: traffic.Weighted, Entries: 160, Shards: 1, Streams: []traffic.Stream{c.stream}}
		assert.InDelta(t, c.want, s.HitRatio(t, lru.New()), 0.02, name)
	}
}

func TestASearchRepeatsAndClimbs(t *testing.T) {
	span := func(s traffic.Scenario) float64 { return s.Streams[0].Span }
	drawn, climbed := traffic.Search(7, 20, 2, 50, span)
	drawnAgain, climbedAgain := traffic.Search(7, 20, 2, 50, span)
	assert.Equal(t, drawn, drawnAgain)
	assert.Equal(t, climbed, climbedAgain)
	assert.Greater(t, climbed[0].Gap, drawn[0].Gap)
}
