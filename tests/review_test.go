package tests

import (
	"context"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lease"
	"github.com/winnowcache/winnow/lru"
)

// Each merge names one heir many times. A pass that followed every mention would
// multiply its work at each change.
func TestAPassOverTheShardsDoesNotMultiplyWithReshards(t *testing.T) {
	const shards, rounds = 16, 4
	var c *intCache
	c = newCache(t, intConfig{Capacity: 10, Shards: 1, Stats: true, OnRemove: func(intRemoval) {
		for range rounds {
			require.NoError(t, c.Reshard(shards))
			require.NoError(t, c.Reshard(1))
		}
	}})
	require.NoError(t, c.Put(1, 1, tagged("t")))
	assert.Equal(t, 1, c.DeleteTagged("t"))
	assert.Less(t, int(c.Stats().Locks), 2*shards*rounds)
}

func TestAMergeKeepsTheOrderOfEviction(t *testing.T) {
	const capacity, hot = 4000, 1000
	c := newCache(t, intConfig{Capacity: capacity, Shards: 4, Policy: lru.New()})
	fill(t, c, 0, capacity)
	for key := range hot {
		c.Get(key)
	}
	require.NoError(t, c.Reshard(1))
	fill(t, c, capacity, capacity+capacity/2)
	kept := 0
	for key := range hot {
		if second(c.Peek(key)) {
			kept++
		}
	}
	assert.Equal(t, hot, kept)
}

func TestACacheThatOnlyComputesFitsItsShardsToo(t *testing.T) {
	config := intConfig{MaxWeight: 1 << 20, Weigher: valueAsWeight}
	set, computed := newCache(t, config), newCache(t, config)
	for key := range 10_000 {
		set.Set(key, 1)
		_, _, err := computed.Compute(key, func(int, bool) (int, winnow.Action) { return 1, winnow.Store })
		require.NoError(t, err)
	}
	require.Greater(t, set.Shards(), 1)
	assert.Greater(t, computed.Shards(), 1)
}

// The batch's other entry lives on, so the refresh as a whole is not given up.
func TestABulkRefreshHoldsNoCallerAMinuteAfterItsEntry(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		c.SetWithTTL(1, 1, 2*time.Minute)
		c.Set(2, 2)
		time.Sleep(time.Minute)
		_, err := c.GetOrLoadAll(t.Context(), []int{1, 2}, inBulk(deaf(t)))
		require.NoError(t, err)
		time.Sleep(time.Minute)
		began := time.Now()
		_, _ = c.GetOrLoad(within(t, 24*time.Hour), 1, gives(3, nil))
		assert.Less(t, time.Since(began), 2*time.Minute)
	})
}

func TestARefreshKeepsATTLThatWasSetMeanwhile(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, TTL: time.Hour, RefreshAfter: time.Minute}, func(t *testing.T, c *intCache) {
		c.SetWithTTL(1, 1, winnow.Forever)
		time.Sleep(time.Minute)
		require.Equal(t, outcome{1, nil}, now(c, 1, slowly(time.Second, 2)))
		require.True(t, found(c.SetTTL(1, 10*time.Second)))
		time.Sleep(time.Minute)
		requireAbsent(t, c, 1)
	})
}

func TestACancelledLoadIsNoFailureOfTheOrigin(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, TTL: time.Minute, StaleIfError: time.Hour}, func(t *testing.T, c *intCache) {
		c.Set(1, 1)
		time.Sleep(time.Minute)
		ctx, cancel := context.WithCancel(t.Context())
		left := ask(ctx, c, 1, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
		cancel()
		require.ErrorIs(t, (<-left).err, context.Canceled)
		synctest.Wait()
		assert.Equal(t, outcome{2, nil}, now(c, 1, gives(2, nil)))
	})
}

// Storing the first values of a batch changes the number of shards.
func TestOnReshardMayAskForAKeyThatIsLoading(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys := make([]int, 3000)
		for i := range keys {
			keys[i] = i
		}
		var c *intCache
		var got []outcome
		c = newCache(t, intConfig{MaxWeight: 1 << 20, Weigher: valueAsWeight, OnReshard: func(int, int) {
			value, err := c.GetOrLoad(within(t, time.Hour), len(keys)-1, gives(1, nil))
			got = append(got, outcome{value, err})
		}})
		_, err := c.GetOrLoadAll(context.Background(), keys, inBulk(gives(1, nil)))
		require.NoError(t, err)
		require.NotEmpty(t, got)
		assert.Equal(t, outcome{1, nil}, got[0])
	})
}

// hookedCodec calls hook before it encodes a value.
type hookedCodec struct {
	winnow.Codec[int]
	hook func()
}

func (c hookedCodec) Append(dst []byte, value int) ([]byte, error) {
	c.hook()
	return c.Codec.Append(dst, value)
}

func TestSaveKeepsAnEntryWhoseTTLIsSetMeanwhile(t *testing.T) {
	const keys = 10
	var c *intCache
	config := intConfig{Capacity: keys, TTL: time.Hour, RefreshAfter: time.Minute}
	config.ValueCodec = hookedCodec{winnow.DefaultCodec[int](), func() {
		for key := range keys {
			require.True(t, found(c.SetTTL(key, 2*time.Hour)))
		}
	}}
	c = newCache(t, config)
	fill(t, c, 0, keys)
	assert.Equal(t, maps.Collect(c.All()), maps.Collect(restored(t, config, save(t, c)).All()))
}

func TestALeasedValueIsClosedThoughItsPutPanicked(t *testing.T) {
	var closed []int
	c, err := lease.New(intConfig{MaxWeight: 10, Weigher: func(int, int) int64 { panic("weigher") }}, func(value int) {
		closed = append(closed, value)
	})
	require.NoError(t, err)
	require.Panics(t, func() { _ = c.Put(1, 7, noOptions) })
	require.NoError(t, c.Close())
	assert.Equal(t, []int{7}, closed)
}
