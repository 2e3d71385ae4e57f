package bytecache

import (
	"bytes"
	"context"
	"runtime"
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

func TestAPanicInOnRemoveDoesNotCutAResizeShort(t *testing.T) {
	panicking := false
	c := newCache(t, Config{MaxBytes: 4 * miB, OffHeap: true, OnRemove: func(Removal) {
		if panicking {
			panic("callback")
		}
	}})
	n := pour(t, c, 0, 4*miB, always(400))
	panicking = true
	require.PanicsWithValue(t, "callback", func() { _ = c.Resize(miB) })
	panicking = false
	require.LessOrEqual(t, c.Stats().Bytes, c.Limit())
	pour(t, c, n, 4*miB, always(400))
	require.LessOrEqual(t, c.Stats().Bytes, c.Limit())
}

// owe makes the next upkeep evict.
func owe(c *Cache) {
	c.budget.debt.Store(c.Limit())
	c.budget.pressing.Store(true)
}

func TestAPanicInUpkeepLeavesNoChangeHalfMade(t *testing.T) {
	from := newCache(t, Config{MaxBytes: miB})
	pour(t, from, 1<<20, 100*kiB, always(400))
	stream := saved(t, from)
	cutShort := stream[:len(stream)-1]
	for name, change := range map[string]func(*Cache){
		"Resize":  func(c *Cache) { owe(c); _ = c.Resize(miB) },
		"Reshard": func(c *Cache) { owe(c); _ = c.Reshard(16) },
		"Restore": func(c *Cache) { _ = c.Restore(t.Context(), beforeTheEnd(cutShort, func() { owe(c) })) },
	} {
		t.Run(name, func(t *testing.T) {
			panicking := true
			c := newCache(t, Config{MaxBytes: 4 * miB, Shards: 1, OnRemove: func(Removal) {
				if panicking {
					panic("callback")
				}
			}})
			pour(t, c, 0, 2*miB, always(400))
			func() {
				defer func() { _ = recover() }()
				change(c)
			}()
			panicking = false
			require.LessOrEqual(t, c.Stats().Bytes, c.Limit())
			require.Zero(t, c.budget.arriving.Load())
			require.Zero(t, c.budget.staged.Load())
		})
	}
}

// askedContext runs a function whenever it is asked for its error.
type askedContext struct {
	context.Context
	asked func()
}

func (c askedContext) Err() error { c.asked(); return nil }

// The coldest entry is deleted and set again as soon as it appears.
func TestRestoreWithdrawsNoEntryThatWasSetMeanwhile(t *testing.T) {
	config := Config{MaxBytes: 2 * miB, Shards: 1, Policy: fifo.New(), Stats: true}
	from := newCache(t, config)
	for n := 0; from.Len() == n; n++ {
		require.NoError(t, from.Set(keyOf(n), nil))
	}
	stream := saved(t, from)
	for withdrawn := false; !withdrawn; {
		config.MaxBytes -= 64 * kiB
		c, key := newCache(t, config), []byte(nil)
		require.NoError(t, c.Restore(askedContext{t.Context(), func() {
			if key != nil || c.Len() == 0 {
				return
			}
			for k := range c.All() {
				key = bytes.Clone(k)
			}
			require.True(t, c.Delete(key))
			require.NoError(t, c.Set(key, []byte("live")))
		}}, bytes.NewReader(stream)))
		if s := c.Stats(); s.Evicted == 0 {
			requireValue(t, c, key, []byte("live"))
			withdrawn = s.Deleted > 1
		}
	}
}

// manyPins returns a cache with 20 pins, which Resize can take down to 1 MiB.
func manyPins(t *testing.T) *Cache {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	return newCache(t, Config{MaxBytes: 15 * miB, Shards: 1, Policy: fifo.New(), OffHeap: true})
}

// viewNested runs f inside views of entries that each have a page of their own.
func viewNested(t *testing.T, c *Cache, depth int, f func()) {
	if depth == 0 {
		f()
		return
	}
	key := keyOf(depth)
	pour(t, c, depth<<8, 2*c.heap.PageSize(), always(490))
	require.NoError(t, c.Set(key, sealed(key, 490, 0)))
	require.True(t, c.View(key, func(value []byte) {
		viewNested(t, c, depth-1, f)
		require.True(t, intact(key, value))
	}))
}

func TestASmallerBudgetHasFewerPins(t *testing.T) {
	c := manyPins(t)
	require.NoError(t, c.Resize(miB))
	viewNested(t, c, 20, func() {
		c.Clear()
		require.LessOrEqual(t, c.heap.Usage().Pages, c.heap.Slack()/2)
	})
}

func TestAWriteDoesNotWaitForViewsThatBeganUnderALargerBudget(t *testing.T) {
	if light() {
		t.Skip("each write yields many times")
	}
	c := manyPins(t)
	viewNested(t, c, 20, func() {
		require.NoError(t, c.Resize(miB))
		pour(t, c, 1<<20, 2*miB, always(100))
		require.NoError(t, c.Set(nil, noise[:miB/2]))
	})
	requireValue(t, c, nil, noise[:miB/2])
}
