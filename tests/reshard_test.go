//go:build go1.25

package tests

import (
	"context"
	"iter"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
)

// resharding keeps changing a cache's number of shards until stop is called.
func resharding[K comparable, V any](t *testing.T, c *winnow.Cache[K, V]) (stop func()) {
	rng := seeded(1)
	return meanwhile(func() { assert.NoError(t, c.Reshard([]int{1, 2, 4, 8, 32, 3}[rng.IntN(6)])) })
}

func TestReshardKeepsAllThatAnEntryHas(t *testing.T) {
	each(t, everyPolicy(t, policy.ScopeNone), func(t *testing.T, l layout) {
		const keys = 600
		var clock fakeClock
		removed := 0
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, on(l, winnow.Config[string, int]{
				Capacity: keys, Stats: true, Now: clock.Now, OnRemove: func(winnow.Removal[string, int]) { removed++ },
			}))
			for i := range keys {
				options := []winnow.EntryOptions{{}, {TTL: time.Duration(i) * time.Second}, {Pin: true}, tagged("t")}[i%4]
				require.NoError(t, c.Put(strconv.Itoa(i), i, options))
				c.Get(strconv.Itoa(i))
			}
			want, before := maps.Collect(c.All()), c.Stats()
			for _, n := range []int{7, 1, scaled(256), scaled(64), 2} {
				require.NoError(t, c.Reshard(n))
				require.Len(t, c.ShardStats(), n)
				require.Equal(t, want, maps.Collect(c.Hottest()))
			}
			after := c.Stats()
			assert.Equal(t, []uint64{before.Hits, before.Insertions, 5}, []uint64{after.Hits, after.Insertions, after.Reshards})
			assert.Zero(t, removed)

			assert.Equal(t, keys/4, c.DeleteTagged("t"))
			clock.advance(keys / 2 * time.Second)
			assert.Equal(t, keys-keys/4-keys/8, c.Len())
			assert.ErrorIs(t, c.Resize(keys/4-1), winnow.ErrFull, "the pins were lost")
		})
	})
}

func TestReshardRefusesWhatConfigWould(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 10})
	for _, n := range []int{0, -1, 1<<16 + 1} {
		assert.ErrorContains(t, c.Reshard(n), "from 1 to 65536")
	}
	if scaled(10) == 10 {
		c.Set(1, 1)
		require.NoError(t, c.Reshard(1<<16))
		require.NoError(t, c.Reshard(40_000))
		requireValue(t, c, 1, 1)
	}
	require.NoError(t, c.Close())
	assert.ErrorIs(t, c.Reshard(2), winnow.ErrClosed)
}

func TestASplitKeepsTheOrderOfEviction(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 4000, Shards: 1, Policy: lru.New()})
	fill(t, c, 0, 4000)
	for key := range 1000 {
		c.Get(key)
	}
	require.NoError(t, c.Reshard(4))
	fill(t, c, 4000, 6000)
	for key := range 1000 {
		requireValue(t, c, key, key)
	}
}

func TestLoadsInFlightCarryOnThroughReshard(t *testing.T) {
	bubbles(t, intConfig{Capacity: 100}, func(t *testing.T, c *intCache) {
		c.Set(2, 0)
		loading, overtaken := ask(t.Context(), c, 1, slowly(time.Second, 1)), begin(func() (int, error) {
			return c.Reload(t.Context(), 2, slowly(time.Second, 2))
		})
		require.NoError(t, c.Reshard(5))
		joined := ask(t.Context(), c, 1, gives(-1, nil))
		c.Set(2, 99)
		require.NoError(t, c.Reshard(2))
		assert.Equal(t, []outcome{{1, nil}, {1, nil}, {2, nil}}, []outcome{<-loading, <-joined, <-overtaken})
		assert.Equal(t, map[int]int{1: 1, 2: 99}, maps.Collect(c.All()))
	})
}

func TestALoopYieldsEachEntryOnceThroughReshard(t *testing.T) {
	const keys = 1000
	c := newCache(t, intConfig{Capacity: 2 * keys, Shards: 4})
	fill(t, c, 0, keys)
	want := slices.Sorted(maps.Keys(maps.Collect(c.All())))
	loops := []iter.Seq2[int, int]{c.All(), c.Hottest()}
	for _, all := range loops {
		var got []int
		for key := range all {
			if got = append(got, key); len(got)%100 == 0 {
				require.NoError(t, c.Reshard([]int{1, 16, 3}[len(got)/100%3]))
			}
		}
		assert.ElementsMatch(t, want, got)
	}
	defer resharding(t, c)()
	for i := range scaled(200) {
		require.Equal(t, want, slices.Sorted(slices.Values(keysOf(loops[i%2]))))
	}
}

func TestNothingIsLostBesideReshard(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const keys, workers = 300, 3
		c := newCache(t, on(l, intConfig{MaxWeight: keys + 1, Weigher: func(int, int) int64 { return 1 }, Stats: true}))
		fill(t, c, -1, keys)
		defer resharding(t, c)()
		rounds := scaled(3000)
		together(workers, func(_ int, rng *rand.Rand) {
			var last winnow.Stats
			for i := 0; i < rounds && !t.Failed(); i++ {
				key := rng.IntN(keys)
				value, ok := c.Get(key)
				assert.True(t, ok && value == key && c.Set(key, key))
				_, _, _ = c.Compute(-1, func(n int, _ bool) (int, winnow.Action) { return n + 1, winnow.Store })
				if i%16 == 0 {
					s := c.Stats()
					assert.True(t, s.Hits >= last.Hits && s.Insertions >= last.Insertions && s.Locks >= last.Locks)
					assert.Equal(t, []int{keys + 1, keys + 1}, []int{s.Entries, c.Len()})
					last = s
					runtime.Gosched()
				}
			}
		})
		requireValue(t, c, -1, workers*rounds-1)
		assert.EqualValues(t, workers*rounds, c.Stats().Hits)
	})
}

func TestDeletionsMissNothingBesideReshard(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 1000})
	defer resharding(t, c)()
	for i := range scaled(600) {
		for key := range 200 {
			require.NoError(t, c.Put(key, key, tagged("t")))
		}
		[]func(){c.Clear, func() { c.DeleteTagged("t") }, func() { c.DeleteFunc(func(int, int) bool { return true }) }}[i%3]()
		require.Zero(t, c.Len(), i%3)
	}
}

func TestAWeightedCacheFitsItsShardsToItsEntries(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	const limit = 20_000
	var changes [][2]int
	c := newCache(t, intConfig{MaxWeight: limit, Weigher: valueAsWeight, Policy: lru.New(), OnReshard: func(from, to int) {
		changes = append(changes, [2]int{from, to})
	}})
	key := 0
	pour := func(n, weight int) int {
		for range n {
			key++
			c.Set(key, weight)
		}
		return c.Shards()
	}
	assert.Equal(t, 1, pour(1000, 100))
	assert.Equal(t, 16, pour(3*limit, 1))
	assert.Equal(t, [][2]int{{1, 2}, {2, 4}, {4, 8}, {8, 16}}, changes)
	c.Clear()
	assert.Equal(t, 1, pour(1000, 100))
	require.NoError(t, c.Reshard(3))
	assert.Equal(t, 3, pour(2*limit, 1), "the user's choice stands")
	assert.Equal(t, 16, newCache(t, intConfig{Capacity: limit}).Shards())
}

// following returns a cache that follows its contention, and a second's worth of writes.
func following(t *testing.T, capacity int, changes *atomic.Int32) (c *intCache, burst func(goroutines int)) {
	var clock fakeClock
	// A policy runs under the shard's lock, so one that yields makes others wait.
	yielding := policy.Spec{New: func(table policy.Table) policy.Policy {
		spec, _ := lru.New().Describe()
		return yielder{spec.New(table)}
	}}
	c = newCache(t, intConfig{
		Capacity: capacity, Shards: 1, MaxShards: 4, Policy: yielding, Now: clock.Now, OnReshard: func(int, int) { changes.Add(1) },
	})
	var key atomic.Int64
	return c, func(goroutines int) {
		together(goroutines, func(int, *rand.Rand) {
			for range 20_000 / goroutines {
				c.Set(int(key.Add(1)), 0)
			}
		})
		clock.advance(time.Second)
	}
}

func TestACacheFollowsItsContentionWithinItsBounds(t *testing.T) {
	var changes atomic.Int32
	c, burst := following(t, 2000, &changes)
	burst(1)
	burst(1)
	assert.Zero(t, changes.Load())
	for i := 0; i < 50 && c.Shards() < 4; i++ {
		burst(8)
	}
	burst(8)
	assert.Equal(t, 4, c.Shards())
	assert.Positive(t, changes.Load())
}

// The cache is so small that, with no contention, the rules ask for one shard.
func TestTheCountDoesNotSwingWithTheLoad(t *testing.T) {
	if scaled(10) < 10 {
		t.Skip("it makes half a million writes")
	}
	var changes atomic.Int32
	_, burst := following(t, 400, &changes)
	for second := range 28 {
		burst([]int{8, 8, 1, 1}[second%4])
	}
	assert.LessOrEqual(t, changes.Load(), int32(5), "it may rise twice, fall after ten seconds and rise twice again")
}

type yielder struct{ policy.Policy }

func (p yielder) Insert(e policy.Entry) { runtime.Gosched(); p.Policy.Insert(e) }

func TestObserveSeesWhatCallersDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, intConfig{MaxWeight: 10, Weigher: valueAsWeight, TTL: time.Hour})
		c.Set(1, 2)
		time.Sleep(time.Minute)
		var events []winnow.Event
		stop, err := c.Observe(1, func(e winnow.Event) { events = append(events, e) })
		require.NoError(t, err)
		c.Get(1)
		c.Peek(1)
		require.NoError(t, c.Reshard(3))
		c.SetWithTTL(1, 2, 2*time.Hour)
		_, _ = c.Pin(1)
		c.Delete(1)
		_, _ = c.GetOrLoad(context.Background(), 1, gives(3, nil))
		c.Clear()
		stop()
		c.Get(1)

		want := []winnow.Event{
			{Kind: winnow.EventHeld, Weight: 2, TTL: 59 * time.Minute},
			{Kind: winnow.EventHit, Weight: 2, TTL: 59 * time.Minute},
			{Kind: winnow.EventWrite, Weight: 2, TTL: 2 * time.Hour, OwnTTL: true},
			{Kind: winnow.EventChange, Weight: 2, TTL: 2 * time.Hour, Pinned: true},
			{Kind: winnow.EventDelete}, {Kind: winnow.EventMiss},
			{Kind: winnow.EventWrite, Weight: 3, TTL: time.Hour, Loaded: true},
			{Kind: winnow.EventClear},
		}
		for i := range want {
			if want[i].At = time.Minute; want[i].Kind != winnow.EventClear {
				want[i].Hash = events[0].Hash
			}
		}
		assert.Equal(t, want, events)
		_, err = c.Observe(1, nil)
		assert.ErrorContains(t, err, "Observe needs a function")
	})
}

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

func TestCountersDoNotPileUpWithTheNumbersOfShardsTried(t *testing.T) {
	if scaled(10) < 10 {
		t.Skip("it makes 80,000 shards")
	}
	c := newCache(t, intConfig{Capacity: 10, Shards: 1, Stats: true})
	before := liveHeap()
	for shards := 1; shards <= 400; shards++ {
		require.NoError(t, c.Reshard(shards))
		c.Get(shards)
	}
	require.NoError(t, c.Reshard(1))
	assert.Less(t, liveHeap()-before, int64(512<<10))
	assert.EqualValues(t, 400, c.Stats().Misses)
}
