package bytecache

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
)

// useStripe sends every call to one stripe.
func useStripe(c *Cache, n uint32) {
	for i := range c.spread {
		c.spread[i].Store(n)
	}
}

// The entry stays retired in the stripe that Clear used, and later writes use another.
func TestAnEntryHeldDuringAClearDoesNotStayBeyondTheBudget(t *testing.T) {
	const budget = 4 * miB
	c := newCache(t, Config{MaxBytes: budget, Policy: fifo.New(), OffHeap: true})
	useStripe(c, 0)
	require.NoError(t, c.Set(nil, noise[:budget/2]))
	_, hazard := c.peek(c.index.Hash(nil))
	c.Clear()
	hazard.Release()

	useStripe(c, 1)
	pour(t, c, 0, budget, always(400))
	require.LessOrEqual(t, c.Stats().Bytes, int64(budget))
}

// A sweep has removed entries from many pages, and retires them after the Clear has ended.
func TestEntriesRetiredAfterAClearDoNotStayBeyondTheBudget(t *testing.T) {
	const budget = 4 * miB
	var c *Cache
	var clock fakeClock
	cleared := false
	c = newCache(t, Config{MaxBytes: budget, Shards: 16, Policy: fifo.New(), Now: clock.now, OnRemove: func(r Removal) {
		if r.Cause == winnow.Expired && !cleared {
			cleared = true
			c.Clear()
		}
	}})
	useStripe(c, 0)
	for i := range 60 {
		require.NoError(t, c.SetWithTTL(keyOf(i), nil, time.Hour))
		for j := range 300 {
			require.NoError(t, c.Set(keyOf(1000+300*i+j), nil))
		}
	}
	clock.advance(time.Hour)
	c.Sweep()

	useStripe(c, 1)
	pour(t, c, 0, budget, always(400))
	require.LessOrEqual(t, c.Stats().Bytes, int64(budget))
}
