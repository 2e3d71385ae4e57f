package bytecache

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/sampledlru"
)

func TestReshardKeepsEveryEntry(t *testing.T) {
	const keys = 2000
	c := newCache(t, Config{MaxBytes: 8 * miB, Shards: 2, OnRemove: func(r Removal) {
		assert.Equal(t, winnow.Cleared, r.Cause)
	}})
	for n := range keys {
		require.NoError(t, c.Set(keyOf(n), sealed(keyOf(n), n, n)))
	}
	for _, shards := range []int{37, 1, 8} {
		require.NoError(t, c.Reshard(shards))
		require.Len(t, c.ShardStats(), shards)
		for n := range keys {
			value, _ := c.Get([]byte{}, keyOf(n))
			require.Equal(t, sealed(keyOf(n), n, n), value)
		}
	}
}

func TestTheBudgetBoundsTheShardsAndTheShardsTheBudget(t *testing.T) {
	const budget = 4 * miB
	c := newCache(t, Config{MaxBytes: budget / 2, Shards: 1})
	require.NoError(t, c.Resize(budget))
	next := pour(t, c, 0, 2*budget, always(200))
	require.ErrorContains(t, c.Reshard(0), "from 1 to 65536")

	require.NoError(t, c.Reshard(1000))
	assert.Equal(t, budget/leastShardBytes, c.Shards())
	assert.LessOrEqual(t, c.Stats().Bytes, int64(budget))
	pour(t, c, next, 1, always(budget/2-8))
	require.ErrorContains(t, c.Resize(budget/2), "from 4194304 to")

	require.NoError(t, c.Reshard(2))
	require.NoError(t, c.Resize(budget/2))
}

func TestACacheThatCannotEvictGetsNoMoreShardsThanFit(t *testing.T) {
	const budget = 16 * miB
	c := newCache(t, Config{MaxBytes: budget, Shards: 1, Policy: sampledlru.NewNoEviction()})
	entries := 0
	for c.Set(keyOf(entries), noise[:kiB]) == nil {
		entries++
	}
	require.ErrorIs(t, c.Reshard(128), winnow.ErrFull)
	require.NoError(t, c.Reshard(2))
	assert.Equal(t, entries, c.Len())
	assert.LessOrEqual(t, c.Stats().Bytes, int64(budget))
}
