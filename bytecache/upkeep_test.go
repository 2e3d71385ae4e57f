package bytecache

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sampledlru"
)

type spiedPolicy struct {
	policy.Policy
	inserting func()
}

func (p spiedPolicy) Insert(e policy.Entry) { p.inserting(); p.Policy.Insert(e) }

// countingStops returns a cache, and the number of insertions made with the writers stopped.
func countingStops(t *testing.T, config Config) (c *Cache, stops *int) {
	spec, err := fifo.New().Describe()
	require.NoError(t, err)
	plain, stops := spec.New, new(int)
	spec.New = func(table policy.Table) policy.Policy {
		return spiedPolicy{plain(table), func() {
			if c.stopping.Load() {
				*stops++
			}
		}}
	}
	config.Policy = spec
	c = newCache(t, config)
	return c, stops
}

func TestAShiftOfSizesStopsNoWriter(t *testing.T) {
	if light() {
		t.Skip("slow")
	}
	const budget, small, large = 32 * miB, 100, 1500
	c, stops := countingStops(t, Config{MaxBytes: budget, OffHeap: true})
	// Rewriting at random parts the order of eviction from the order in memory.
	n, random := pour(t, c, 0, budget/2, always(small)), rand.New(rand.NewPCG(1, 2))
	for range n {
		pour(t, c, random.IntN(n), 1, always(small))
	}
	for _, size := range []int{large, small} {
		for range budget / (size + 64) {
			before := c.Len()
			n = pour(t, c, n, 1, always(size))
			if evicted := before + 1 - c.Len(); evicted > 2*fewestSteps*shedBatch {
				t.Fatalf("one Set evicted %d entries", evicted)
			}
		}
		require.InDelta(t, 0.97, float64(c.Stats().Bytes)/budget, 0.03)
		require.Greater(t, c.Len(), budget*8/10/(size+100))
	}
	require.Zero(t, *stops)
}

// Every page still has entries that Clear has to report, and the writes need other classes.
func TestWritesDoNotWaitForClear(t *testing.T) {
	var c *Cache
	var stops *int
	written := 0
	c, stops = countingStops(t, Config{MaxBytes: 4 * miB, OffHeap: true, OnRemove: func(r Removal) {
		if r.Cause == winnow.Cleared && written == 0 {
			written = pour(t, c, 0, miB, between(200, 400))
		}
	}})
	pour(t, c, 0, 4*miB, always(100))
	*stops = 0
	c.Clear()
	require.Zero(t, *stops)
	require.Equal(t, written, c.Len())
	require.Less(t, c.Stats().Bytes, int64(2*miB))
}

// A reader announces an entry and stalls, and Clear drops pages before it retires entries.
func TestClearDropsPagesEarlyButNotUnderAReader(t *testing.T) {
	c, key := newCache(t, Config{MaxBytes: 4 * miB, OffHeap: true}), keyOf(0)
	require.NoError(t, c.Set(key, sealed(key, 100, 0)))
	pour(t, c, 0, miB, always(100))
	ref, hazard := c.peek(c.index.Hash(key))
	c.empty(func() {
		c.index.Clear()
		require.Equal(t, c.heap.PageSize(), c.heap.Usage().Pages)
	})
	pour(t, c, 0, miB, always(100))
	got, _ := c.heap.Read(nil, ref, key)
	hazard.Release()
	require.Equal(t, sealed(key, 100, 0), got)
}

// Once a reader has announced an entry, it may never use the Cache again.
func TestAReaderKeepsTheHeapOfADroppedCache(t *testing.T) {
	c, err := New(Config{MaxBytes: miB, OffHeap: true})
	require.NoError(t, err)
	require.NoError(t, c.Set(nil, nil))
	heap := weak.Make(c.heap)
	_, hazard := c.peek(c.index.Hash(nil))
	runtime.GC()
	require.NotNil(t, heap.Value())
	hazard.Release()
	runtime.GC()
	require.Nil(t, heap.Value())
}

func TestMaxEntryFitsAtExtremesOfShardsAndProcessors(t *testing.T) {
	open := func(config Config, procs int) *Cache {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(procs))
		return newCache(t, config)
	}
	for _, procs := range []int{192, 1024} {
		for _, budget := range []int64{miB, 3 * miB, 128 * miB} {
			if light() && budget > miB || procs > 192 && budget > 3*miB {
				continue
			}
			c := open(Config{MaxBytes: budget, Shards: 1024, Stats: true, TTL: time.Hour, OffHeap: true}, procs)
			pour(t, c, 0, min(budget/8, miB), always(0))
			value := make([]byte, c.MaxEntry())
			for range 2 {
				require.NoError(t, c.Set(nil, value), "%d bytes, %d processors", budget, procs)
			}
			require.True(t, c.Has(nil))
			require.LessOrEqual(t, c.Stats().Bytes, budget)
			require.NoError(t, c.Close())
		}
	}
}

func TestResizeKeepsTheCacheWithinEachBudget(t *testing.T) {
	for _, size := range []int{100, 20 * kiB} {
		c := newCache(t, Config{MaxBytes: 2 * miB, Policy: fifo.New(), OffHeap: true})
		n := 0
		for _, budget := range []int64{6 * miB, 5 * miB, miB, 3 * miB} {
			had, shrinks := c.Len(), budget < c.Limit()
			require.NoError(t, c.Resize(budget))
			require.Equal(t, [...]int64{budget, budget / 2}, [...]int64{c.Limit(), c.MaxEntry()})
			require.LessOrEqual(t, c.Stats().Bytes, budget)
			if shrinks {
				require.Greater(t, c.Stats().Weight, budget*6/10, "too much was evicted")
			} else {
				require.Equal(t, had, c.Len())
			}
			for key, value := range c.All() {
				require.True(t, intact(key, value))
			}
			require.ErrorIs(t, c.Set(nil, noise[:budget/2+1]), winnow.ErrTooLarge)
			require.NoError(t, c.Set(nil, sealed(nil, int(budget/2), 0)))
			require.True(t, c.Delete(nil))
			for end := n + int(budget)/(size+50); n < end; n++ {
				require.NoError(t, c.Set(keyOf(n), sealed(keyOf(n), size, n)))
			}
			require.InDelta(t, 0.95, float64(c.Stats().Bytes)/float64(budget), 0.05)
		}
	}
}

func TestARefusedResizeChangesNothing(t *testing.T) {
	c := newCache(t, Config{MaxBytes: 8 * miB, Policy: sampledlru.NewNoEviction()})
	n := pour(t, c, 0, 3*miB, always(kiB))
	require.ErrorContains(t, c.Resize(miB-1), "from 1048576 to 34359738368 bytes")
	require.ErrorContains(t, c.Resize(mostBytes), "from 1048576 to 34359738368 bytes")
	require.ErrorIs(t, c.Resize(3*miB), winnow.ErrFull)
	require.EqualValues(t, 8*miB, c.Limit())
	n = pour(t, c, n, miB, always(kiB))
	require.NoError(t, c.Resize(6*miB))
	require.Equal(t, n, c.Len())
	require.NoError(t, c.Close())
	require.ErrorIs(t, c.Resize(8*miB), winnow.ErrClosed)
}
