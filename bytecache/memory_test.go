package bytecache

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/fifo"
)

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func payload(c *Cache) (bytes int64) {
	for _, value := range c.All() {
		bytes += int64(len(value))
	}
	return bytes
}

func logUniform(least, most float64) func() int {
	random := rand.New(rand.NewPCG(3, 4))
	return func() int { return int(least * math.Pow(most/least, random.Float64())) }
}

// With -v this prints the table in docs/bytecache.md.
func TestMemoryStaysWithinTheBudget(t *testing.T) {
	const budget = 32 * miB
	for _, test := range []struct {
		name         string
		size         func() int
		ttl          time.Duration
		leastPayload float64
	}{
		{"8B", always(8), 0, 0},
		{"8B,TTL", always(8), time.Hour, 0},
		{"256B", always(256), 0, 0.7},
		{"100B-4KiB,uniform", between(100, 4*kiB), 0, 0.8},
		// The default policy keeps the small ones, whose keys and slots are a larger share.
		{"100B-4KiB,log-uniform", logUniform(100, 4*kiB), 0, 0.65},
		{"1B-1MiB,log-uniform", logUniform(1, miB), 0, 0.8},
		{"1MiB", always(miB), 0, 0.9},
		{"1MiB-15MiB", between(miB, 15*miB), 0, 0},
	} {
		t.Run(test.name, func(t *testing.T) {
			tiny := test.size() == 8
			if light() && test.leastPayload != 0.8 {
				t.Skip("slow")
			}
			// A tiny entry takes four times its length, so this turns the cache over thrice.
			times := int64(20)
			if tiny || light() {
				times = 1
			}
			before := liveHeap()
			c := newCache(t, Config{MaxBytes: budget, TTL: test.ttl})
			peak := int64(0)
			for next, i := 0, int64(0); i < 16*times; i++ {
				next = pour(t, c, next, budget/16, test.size)
				peak = max(peak, c.Stats().Bytes)
			}
			used, held := float64(liveHeap()-before)/budget, float64(payload(c))/budget
			t.Logf("entries %d, heap %.1f%%, Stats.Bytes %.1f%%, its peak %.1f%%, values %.1f%%",
				c.Len(), 100*used, 100*float64(c.Stats().Bytes)/budget, 100*float64(peak)/budget, 100*held)
			require.InDelta(t, 0.98, used, 0.03)
			require.LessOrEqual(t, peak, int64(budget))
			require.GreaterOrEqual(t, held, test.leastPayload)
		})
	}
}

func TestRewritingOneKeyEvictsNoOther(t *testing.T) {
	for size, rewrites := range map[int]int{200: 1_000_000, 10 * kiB: 2000, 400 * kiB: 50, 1900 * kiB: 10} {
		if light() {
			rewrites = min(rewrites, 20_000)
		}
		c := newCache(t, Config{MaxBytes: 4 * miB, Stats: true})
		pour(t, c, 0, 8*miB, between(100, 4*kiB))
		key := []byte("hot")
		require.NoError(t, c.Set(key, noise[:size]))
		before := c.Stats()
		for i := range rewrites {
			if err := c.Set(key, noise[i%kiB:][:size]); err != nil {
				t.Fatal(err)
			}
		}
		after := c.Stats()
		require.Equal(t, before.Evicted, after.Evicted, "values of %d bytes", size)
		require.LessOrEqual(t, after.Bytes, int64(4*miB))
	}
}

func TestRewritingOneKeyAtManySizesEvictsNoOther(t *testing.T) {
	c := newCache(t, Config{MaxBytes: 4 * miB})
	n := pour(t, c, 0, 2*miB, between(100, 4*kiB))
	for size, i := logUniform(1, miB), 0; i < 2000; i++ {
		require.NoError(t, c.SetString("hot", noise[:size()]))
	}
	require.Equal(t, n+1, c.Len())
}

func TestTheHitRatioRecoversWhenSizesShift(t *testing.T) {
	if light() {
		t.Skip("slow")
	}
	const budget = 4 * miB
	random := rand.New(rand.NewPCG(5, 6))
	// Each phase has keys of its own, which take two thirds of the budget.
	phase := func(c *Cache, number, size int) (hitRatio float64) {
		keys, hits := budget*2/3/(size+64), 0
		requests := max(8*keys, 20_000)
		var key [8]byte
		buffer := make([]byte, size)
		for i := range requests {
			binary.BigEndian.PutUint64(key[:], uint64(number)<<32|uint64(random.IntN(keys)))
			if _, ok := c.Get(buffer[:0], key[:]); !ok {
				require.NoError(t, c.Set(key[:], noise[:size]))
			} else if i >= requests-requests/8 {
				hits++
			}
		}
		return float64(hits) / float64(requests/8)
	}
	c := newCache(t, Config{MaxBytes: budget})
	pour(t, c, 1<<30, budget, always(100))
	for number, size := range []int{100, 10 * kiB, 100} {
		require.Greater(t, phase(c, number, size), 0.95, "phase %d", number)
		require.LessOrEqual(t, c.Stats().Bytes, int64(budget))
	}
}

func TestPagesMakeWayForTheIndex(t *testing.T) {
	const budget = 4 * miB
	c := newCache(t, Config{MaxBytes: budget, Policy: fifo.New()})
	next := pour(t, c, 0, 2*budget, always(10*kiB))
	over := false
	for range 200 {
		before := c.index.Usage().Bytes
		next = pour(t, c, next, 4*kiB, always(0))
		// A shard's index doubles at once, and the next audit makes room for that.
		bytes := c.Stats().Bytes
		require.LessOrEqual(t, bytes, int64(budget+budget/20))
		// Another shard may double in the very next batch, so only an excess beyond
		// this batch's growth is an old one.
		grown := c.index.Usage().Bytes - before
		require.False(t, over && bytes > budget+grown, "the excess was not corrected")
		over = bytes > budget
	}
	require.Greater(t, c.Len(), budget/100)
}

func TestRemovalGivesMemoryBack(t *testing.T) {
	const budget = 16 * miB
	c := newCache(t, Config{MaxBytes: budget, Shards: 4})
	empty := c.Stats().Bytes
	n := 0
	for size := between(100, 4*kiB); c.Stats().Bytes < budget*9/10; n++ {
		require.NoError(t, c.Set(keyOf(n), sealed(keyOf(n), size(), n)))
	}
	for i := range n {
		if i%16 != 0 {
			require.True(t, c.Delete(keyOf(i)))
		}
	}
	require.Less(t, c.Stats().Bytes, int64(budget/5))
	for i := 0; i < n; i += 16 {
		value, ok := c.Get(nil, keyOf(i))
		require.True(t, ok && intact(keyOf(i), value))
	}
	c.Clear()
	require.Less(t, c.Stats().Bytes, empty+budget/100)
}
