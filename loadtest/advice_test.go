package loadtest_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/loadtest"
)

// shards returns n equal shards, each locked 10,000 times.
func shards(n, entries int, contended uint64) []winnow.Stats {
	return slices.Repeat([]winnow.Stats{{Entries: entries, Insertions: 10_000, Locks: 10_000, Contended: contended}}, n)
}

func TestAdvise(t *testing.T) {
	hot := shards(16, 4096, 50)
	hot[5].Contended = 9000
	hogged := shards(1, 65536, 50)
	hogged[0].LockWait, hogged[0].LockHold = 2, 1
	for name, c := range map[string]struct {
		earlier, later []winnow.Stats
		shards         int
		says           string
	}{
		"calm":              {nil, shards(16, 4096, 100), 16, "would gain little"},
		"contended":         {nil, shards(16, 4096, 800), 128, "about 1.0%"},
		"few, long waits":   {nil, hogged, 64, "waits were longer"},
		"too small to cut":  {nil, shards(4, 100, 800), 4, "would cost hits"},
		"cut too fine":      {nil, shards(256, 16, 1), 4, "fewer shards"},
		"one hot shard":     {nil, hot, 16, "shard 5"},
		"calm in the range": {shards(16, 4096, 800), shards(16, 4096, 800), 16, "too few"},
	} {
		advice, err := loadtest.Advise(c.earlier, c.later)
		require.NoError(t, err, name)
		require.Equal(t, c.shards, advice.Shards, name)
		require.Contains(t, advice.Reason, c.says, name)
	}
}

func TestAdviseNeedsCountersInOrder(t *testing.T) {
	for _, stats := range []bool{false, true} {
		c, err := winnow.New(winnow.Config[int, int]{Capacity: 100, Shards: 2, Stats: stats})
		require.NoError(t, err)
		earlier := c.ShardStats()
		c.Set(1, 1)
		advice, err := loadtest.Advise(earlier, c.ShardStats())
		if !stats {
			require.ErrorContains(t, err, "Config.Stats")
			continue
		}
		require.NoError(t, err)
		require.Equal(t, 2.0, advice.Imbalance)
		_, err = loadtest.Advise(c.ShardStats(), earlier)
		require.ErrorContains(t, err, "earlier statistics first")
		_, err = loadtest.Advise(earlier[:1], earlier)
		require.ErrorContains(t, err, "same shards")
	}
}

func TestAdviceAcrossAReshardIsToLookAgain(t *testing.T) {
	c, err := winnow.New(winnow.Config[int, int]{Capacity: 100, Shards: 2, Stats: true})
	require.NoError(t, err)
	earlier := c.ShardStats()
	require.NoError(t, c.Reshard(5))
	a, err := loadtest.Advise(earlier, c.ShardStats())
	require.NoError(t, err)
	require.Equal(t, 5, a.Shards)
	require.Contains(t, a.Reason, "changed")
}
