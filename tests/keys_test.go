//go:build go1.25

package tests

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
)

// assertChangedKeysHarmNoOthers stores every other key from one buffer that it goes on
// to reuse, as a server does with its requests.
func assertChangedKeysHarmNoOthers[K comparable](t *testing.T, key func(string) K) {
	t.Helper()
	const capacity, keys = 600, 3000
	c := newCache(t, winnow.Config[K, int]{Capacity: capacity, Shards: 1, Policy: fifo.New()})
	reused := fmt.Sprintf("key-%06d", 0)
	for i := range keys {
		name := fmt.Sprintf("key-%06d", i)
		copy(arena.StringBytes(reused), name)
		if value, ok := c.Get(key(name)); ok {
			t.Fatalf("a key that was never stored has the value %d", value)
		}
		if i%2 == 0 {
			name = reused
		}
		require.True(t, c.Set(key(name), i))
		for j := i - 1 + i%2; j > max(0, i-capacity); j -= 2 * 37 {
			requireValue(t, c, key(fmt.Sprintf("key-%06d", j)), j)
		}
	}
	assert.Equal(t, capacity, c.Len())
	require.NoError(t, c.Resize(1))
	assert.Len(t, keysOf(c.All()), 1)
}

func TestAKeyWhoseBytesChangeHarmsNoOtherKey(t *testing.T) {
	assertChangedKeysHarmNoOthers(t, func(s string) string { return s })
	assertChangedKeysHarmNoOthers(t, func(s string) textKey { return textKey{text: s} })
	assertChangedKeysHarmNoOthers(t, func(s string) any { return s })
}

func TestLongStringKeysWork(t *testing.T) {
	const long = 8 << 20 // from here on, a slot keeps the length in two parts
	text := strings.Repeat("k", 2*long+2)
	lengths := []int{0, 1, long - 1, long, long + 1, 2 * long, 2*long + 1}
	var removed []int
	c := newCache(t, winnow.Config[string, int]{Capacity: 10, Shards: 1, OnRemove: func(r winnow.Removal[string, int]) {
		assert.Equal(t, r.Value, len(r.Key))
		removed = append(removed, r.Value)
	}})
	for _, n := range lengths {
		require.True(t, c.Set(text[:n], n))
	}
	require.NoError(t, c.Reshard(3))
	for key, n := range c.All() {
		assert.Equal(t, n, len(key))
	}
	for _, n := range lengths {
		value, ok := c.Get(text[1 : n+1])
		assert.True(t, ok && value == n, "%d bytes", n)
		assert.True(t, c.Delete(text[:n]), "%d bytes", n)
	}
	assert.Equal(t, lengths, removed)
}

func TestAShardTakesMoreStringKeysThanItsShortHashesServe(t *testing.T) {
	if testing.Short() || tracetest.Race {
		t.Skip("it stores 600,000 entries")
	}
	const keys = 600_000
	for _, shards := range []int{1, 4} { // by growing, and by merging
		c := newCache(t, winnow.Config[string, int]{Capacity: keys, Shards: shards})
		for i := range keys + 1000 {
			c.Set(strconv.Itoa(i), i)
		}
		require.NoError(t, c.Reshard(1))
		found := 0
		for i := range keys + 1000 {
			if value, ok := c.Peek(strconv.Itoa(i)); ok && value == i {
				found++
			}
		}
		assert.Equal(t, keys, found)
	}
}

func TestSmallCachesTakeLittleMemory(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2)) // The default number of shards depends on it.
	for _, tc := range []struct {
		config        intConfig
		entries, most int
	}{
		{intConfig{Capacity: 1}, 1, 3000},
		{intConfig{Capacity: 1, TTL: time.Hour}, 1, 3000},
		{intConfig{Capacity: 100_000, TTL: time.Hour}, 100, 100_000},
		{intConfig{Unlimited: true, TTL: time.Hour}, 10_000, 1_000_000},
	} {
		caches := make([]*intCache, 20)
		liveHeap()
		before := liveHeap()
		for i := range caches {
			caches[i], _ = winnow.New(tc.config)
			fill(t, caches[i], 0, tc.entries)
		}
		each := int(liveHeap()-before) / len(caches)
		t.Logf("%d entries take %d bytes", tc.entries, each)
		assert.Less(t, each, tc.most)
		runtime.KeepAlive(caches)
	}
}
