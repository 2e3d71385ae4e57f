package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/sim"
)

// recordLoop records four rounds over ten keys, each stored with the options when it misses.
func recordLoop(t *testing.T, config winnow.Config[int, int], options func(key int) winnow.EntryOptions) string {
	config.Shards = 1
	c, err := winnow.New(config)
	require.NoError(t, err)
	var b strings.Builder
	recorder, err := sim.Record(c, &b, sim.RecordOptions{})
	require.NoError(t, err)
	for i := range 40 {
		if _, ok := c.Get(i % 10); !ok {
			require.NoError(t, c.Put(i%10, i, options(i%10)))
		}
	}
	require.NoError(t, recorder.Close())
	return b.String()
}

func plain(int) winnow.EntryOptions { return winnow.EntryOptions{} }

func TestSimShowsTheLiveMissRatio(t *testing.T) {
	recording := recordLoop(t, winnow.Config[int, int]{Capacity: 12, Policy: clock.New()}, plain)
	out, errs := measuring(t, 0, recording, "sim -")
	assert.Contains(t, out, "recorded at capacity 12 with clock; the live cache missed 25.00%, and its replay misses 25.00%\n")
	assert.Regexp(t, `12 +clock +10 +25.00% +live: 25.00%`, out)
	assert.Equal(t, 1, strings.Count(out, "live:"))
	assert.Empty(t, errs)

	out, _ = measuring(t, 0, recording, "sim - -o json")
	assert.Equal(t, 1, strings.Count(out, `"live_miss_ratio": 0.25`))
	out, _ = measuring(t, 0, recording, "sim - -c 5")
	assert.Contains(t, out, "the live cache missed 25.00%\n")
}

func TestAReplayThatDisagreesWithTheLiveCacheIsAWarning(t *testing.T) {
	recording := recordLoop(t, winnow.Config[int, int]{Capacity: 8, Policy: lru.New()},
		func(key int) winnow.EntryOptions { return winnow.EntryOptions{Pin: key < 5} })
	_, errs := measuring(t, 0, recording, "sim - -p lru")
	assert.Contains(t, errs, "warning: standard input: the live cache missed 62.50% of its reads, but its replay misses 100.00%")
	out, _ := measuring(t, 0, recording, "tune - --budget 100ms -p lru -o json --shards 1")
	assert.Contains(t, out, "the live cache missed 62.50% of its reads")
}

func TestARecordingOfAWeightedCache(t *testing.T) {
	recording := recordLoop(t, winnow.Config[int, int]{MaxWeight: 1200, Weigher: func(int, int) int64 { return 100 }, Policy: lru.New()}, plain)
	out, _ := measuring(t, 0, recording, "sim - -p all")
	assert.Regexp(t, `1200 +lru +10 +25.00% +25.00% +live: 25.00%`, out)
	out, _ = measuring(t, 0, recording, briefTune+"- -p lru")
	assert.Contains(t, out, "MaxWeight: 1200,")
	assert.NotContains(t, out, "Capacity:")
}
