//go:build go1.25

package bytecache

import (
	"bytes"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sampledlru"
)

func TestBadConfigurationNamesTheField(t *testing.T) {
	for want, config := range map[string]Config{
		"MaxBytes is 0; the minimum is 1048576":       {},
		"MaxBytes is 1048575; the minimum is 1048576": {MaxBytes: miB - 1},
		"the maximum is":            {MaxBytes: mostBytes + 1},
		"Config.Shards is negative": {MaxBytes: miB, Shards: -1},
		"Config.Shards is 65537":    {MaxBytes: miB, Shards: 65537},
		"Config.LoadTimeout":        {MaxBytes: miB, LoadTimeout: -1},
		"Config.NotFoundTTL":        {MaxBytes: miB, NotFoundTTL: -1},
		"Config.NotFoundCapacity":   {MaxBytes: miB, NotFoundCapacity: -1},
		"Config.TTL":                {MaxBytes: miB, TTL: -1},
		"Config.Policy":             {MaxBytes: miB, Policy: policy.Spec{}},
	} {
		_, err := New(config)
		require.ErrorContains(t, err, want)
	}
}

func TestALargeBudgetCostsLittleUpFront(t *testing.T) {
	c := newCache(t, Config{MaxBytes: mostBytes, Shards: 1})
	require.Less(t, c.Stats().Bytes, int64(4*miB))
	value := sealed(nil, 10*miB, 0)
	require.NoError(t, c.Set(nil, value))
	requireValue(t, c, nil, value)
}

func TestSlicesAreCopiedBothWays(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	key, value := []byte("key"), []byte("value")
	require.NoError(t, c.Set(key, value))
	clear(key)
	clear(value)

	got, ok := c.GetString([]byte("the "), "key")
	require.True(t, ok)
	require.Equal(t, "the value", string(got))
	clear(got)
	requireValue(t, c, []byte("key"), []byte("value"))

	got, ok = c.GetString([]byte("kept"), "other")
	require.False(t, ok)
	require.Equal(t, "kept", string(got))
}

func TestEmptyKeysAndValues(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	require.False(t, c.Has(nil))
	require.NoError(t, c.Set(nil, nil))
	require.NoError(t, c.SetString("a", nil))
	require.Equal(t, map[string]string{"": "", "a": ""}, contents(c))
	require.NoError(t, c.SetString("", []byte("v")))
	requireValue(t, c, []byte{}, []byte("v"))
	require.True(t, c.DeleteString(""))
	require.False(t, c.Delete(nil))
	require.Equal(t, 1, c.Len())
}

func TestHalfTheBudgetIsStoredWithAnyShardCount(t *testing.T) {
	for _, config := range []Config{
		{MaxBytes: miB, Shards: 1}, {MaxBytes: miB, Shards: 65536, TTL: time.Hour, Stats: true},
		{MaxBytes: 3*miB + 1}, {MaxBytes: 4 * miB, Shards: 7},
	} {
		if light() && config.MaxBytes > miB {
			continue
		}
		c := newCache(t, config)
		half := int(config.MaxBytes / 2)
		for _, size := range []func() int{always(8), between(0, 3*kiB)} {
			pour(t, c, 0, config.MaxBytes/4, size)
			for salt, keyLen := range []int{1, 1, 2, half, half / 2} {
				key := noise[:keyLen]
				value := sealed(key, half-keyLen, salt)
				require.NoError(t, c.Set(key, value))
				requireValue(t, c, key, value)
				require.LessOrEqual(t, c.Stats().Bytes, config.MaxBytes)
			}
		}
	}
}

func TestARefusedWriteSaysWhyAndRemovesTheOldValue(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB, Stats: true})
	key := []byte("k")
	require.NoError(t, c.SetString("other", nil))
	require.NoError(t, c.Set(key, key))
	err := c.Set(key, noise[:miB/2])
	require.ErrorIs(t, err, winnow.ErrTooLarge)
	require.ErrorContains(t, err, "524289 bytes, and the most is 524288")
	require.False(t, c.Has(key))

	require.NoError(t, c.Set(key, key))
	require.ErrorIs(t, c.SetWithTTL(key, key, -1), winnow.ErrBadTTL)
	require.Equal(t, map[string]string{"other": ""}, contents(c))

	require.NoError(t, c.Close())
	require.ErrorIs(t, c.Set(key, key), winnow.ErrClosed)
	require.EqualValues(t, 3, c.Stats().Refusals)
}

func TestAPolicyThatForbidsEvictionLosesNothing(t *testing.T) {
	for _, size := range []int{0, 100, 100 * kiB} {
		c := newCache(t, Config{MaxBytes: miB, Policy: sampledlru.NewNoEviction(), TTL: time.Hour})
		n := 0
		for c.Set(keyOf(n), sealed(keyOf(n), size, 0)) == nil {
			n++
		}
		require.ErrorIs(t, c.Set(keyOf(0), noise[:size+300*kiB]), winnow.ErrFull)
		require.ErrorIs(t, c.Set(keyOf(0), noise[:miB]), winnow.ErrTooLarge)
		require.NoError(t, c.Set(keyOf(1), sealed(keyOf(1), size, 0)), "an overwrite needs no room")
		for i := range n {
			requireValue(t, c, keyOf(i), sealed(keyOf(i), size, 0))
		}
		require.InDelta(t, 0.75, float64(c.Stats().Bytes)/miB, 0.25)
	}
}

func TestKeysOfOneHashEvictEachOther(t *testing.T) {
	for _, prefix := range []string{"", strings.Repeat("long", 20*kiB)} {
		var causes []winnow.Cause
		c := newCache(t, Config{MaxBytes: miB, OnRemove: func(r Removal) { causes = append(causes, r.Cause) }})
		c.index.mask = 0
		a, b := []byte(prefix+"a"), []byte(prefix+"b")
		require.NoError(t, c.Set(a, []byte("1")))
		for _, other := range [][]byte{b, a[:len(a)-1], append(bytes.Clone(a), '1')} {
			_, got := c.Get(nil, other)
			_, peeked := c.Peek(nil, other)
			_, timed := c.TTL(other)
			require.False(t, got || peeked || timed || c.Has(other) || c.Delete(other))
		}
		requireValue(t, c, a, []byte("1"))

		require.NoError(t, c.Set(b, []byte("2")))
		require.NoError(t, c.Set(b, []byte("3")))
		require.Equal(t, map[string]string{string(b): "3"}, contents(c))
		require.Equal(t, []winnow.Cause{winnow.Evicted, winnow.Replaced}, causes)
	}
}

func TestEntriesExpireAtTheirDeadlines(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Config{MaxBytes: miB, TTL: time.Minute, Now: clock.now})
	require.NoError(t, c.SetString("minute", nil))
	require.NoError(t, c.SetStringWithTTL("second", nil, time.Second))
	require.NoError(t, c.SetStringWithTTL("never", nil, 0))

	clock.advance(time.Second - 1)
	left, ok := c.TTL([]byte("second"))
	require.True(t, ok)
	require.EqualValues(t, 1, left)
	clock.advance(1)
	require.False(t, c.DeleteString("second"))
	require.Equal(t, 2, c.Len())
	clock.advance(time.Minute)
	_, ok = c.GetString(nil, "minute")
	require.False(t, ok)
	require.Equal(t, map[string]string{"never": ""}, contents(c))
}

func TestOnlyGetRestartsIdleTTL(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Config{MaxBytes: miB, IdleTTL: 2 * time.Second, Now: clock.now})
	require.NoError(t, c.SetString("got", nil))
	require.NoError(t, c.SetString("peeked", nil))
	clock.advance(time.Second)
	c.GetString(nil, "got")
	c.Peek(nil, []byte("peeked"))
	clock.advance(time.Second)
	require.Equal(t, map[string]string{"got": ""}, contents(c))
}

func TestExpiryGivesMemoryBackWithNoCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expired := make(chan int, 1<<14)
		c := newCache(t, Config{MaxBytes: 16 * miB, TTL: time.Minute, OnRemove: func(r Removal) { expired <- len(r.Value) }})
		n := pour(t, c, 0, 8*miB, always(kiB))
		time.Sleep(time.Minute + time.Second)
		synctest.Wait()
		require.Len(t, expired, n)
		require.Less(t, c.ownBytes(), int64(miB))
	})
}

func TestDeletePrefix(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	for _, key := range []string{"a", "ab", "abc", "ab" + strings.Repeat("c", 9*kiB), "b"} {
		require.NoError(t, c.SetString(key, []byte("b")))
	}
	require.Equal(t, 3, c.DeletePrefix([]byte("ab")))
	require.Equal(t, map[string]string{"a": "b", "b": "b"}, contents(c))
	require.Equal(t, 2, c.DeletePrefix(nil))
}

func TestIterationMayCallTheCache(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	const n = 500
	for i := range n {
		require.NoError(t, c.Set(keyOf(i), sealed(keyOf(i), i, 0)))
	}
	seen := map[string]int{}
	for key, value := range c.All() {
		require.NoError(t, c.Set(key, sealed(key, 2*len(value), 1)))
		require.True(t, intact(key, value))
		seen[string(key)]++
	}
	require.Len(t, seen, n)
	for _, times := range seen {
		require.Equal(t, 1, times)
	}
}

func TestShardStatsAddUpToStats(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB, Shards: 5, Stats: true})
	pour(t, c, 0, 3*miB, between(0, kiB))
	c.Get(nil, nil)
	var bytes int64
	for _, s := range c.ShardStats() {
		bytes += s.Bytes
	}
	s := c.Stats()
	require.Equal(t, s.Bytes, bytes)
	require.EqualValues(t, 1, s.Misses)
	require.Equal(t, s.Insertions, uint64(s.Entries)+s.Evicted, "moving a block is not a write")
}

func TestGetAndSetAllocateNothing(t *testing.T) {
	if tracetest.Race {
		t.Skip("the race detector allocates")
	}
	for name, size := range map[string]func() int{
		"equal": always(256), "mixed": between(100, 4*kiB), "large": between(64*kiB, 2*miB),
	} {
		for _, config := range []Config{{}, {TTL: time.Hour, Stats: true, OnRemove: func(Removal) {}}} {
			config.MaxBytes = 4*miB + 16
			c := newCache(t, config)
			next := pour(t, c, 0, 8*config.MaxBytes, size)
			buffer := make([]byte, 2*miB)
			require.Zero(t, testing.AllocsPerRun(300, func() {
				next = pour(t, c, next, 1, size)
				key := [...]byte{1, 2, 3}
				if c.Set(key[:], noise[:size()]) != nil || c.SetString("key", key[:]) != nil {
					t.Error("refused")
				}
				c.Get(buffer[:0], key[:])
				c.GetString(buffer[:0], "key")
				c.DeleteString("key")
			}), name)
		}
	}
}

func TestADroppedCacheIsCollected(t *testing.T) {
	c, err := New(Config{MaxBytes: miB, TTL: time.Hour})
	require.NoError(t, err)
	require.NoError(t, c.Set(nil, nil))
	dropped := weak.Make(c)
	runtime.GC()
	require.Nil(t, dropped.Value())
}
