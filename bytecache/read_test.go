//go:build go1.25

package bytecache

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/tracetest"
)

func TestGetManyIsGetForEachKey(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Config{MaxBytes: 4 * miB, Now: clock.now, Stats: true, OffHeap: true})
	const n = 100
	keys, values, found := make([][]byte, n), make([][]byte, n), make([]bool, n)
	for i := range n {
		if keys[i], values[i], found[i] = keyOf(i), []byte("stale"), true; i%4 != 0 {
			require.NoError(t, c.SetWithTTL(keys[i], sealed(keys[i], i*i, 0), time.Duration(i%4)*time.Hour))
		}
	}
	clock.advance(time.Hour)
	require.Equal(t, n/2, c.GetMany(keys, values, found))
	for i, key := range keys {
		want, ok := c.Peek([]byte{}, key)
		require.Equal(t, [...]any{want, ok}, [...]any{values[i], found[i]})
	}
	require.Equal(t, [...]uint64{n / 2, n / 2}, [...]uint64{c.Stats().Hits, c.Stats().Misses})
	require.Panics(t, func() { c.GetMany(keys, values[1:], found) })
	if !tracetest.Race {
		require.Zero(t, testing.AllocsPerRun(10, func() {
			c.GetMany(keys, values, found)
			c.View(keys[2], func([]byte) {})
		}))
	}
}

func TestViewCopiesOnlyAnEntryThatIsInPieces(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB, OffHeap: true})
	for length, shared := range map[int]bool{100: true, 10 * kiB: false} {
		require.NoError(t, c.Set(nil, noise[:length]))
		require.True(t, c.View(nil, func(outer []byte) {
			c.View(nil, func(inner []byte) {
				require.Equal(t, noise[:length], inner)
				require.Equal(t, shared, &outer[0] == &inner[0])
			})
		}))
	}
	require.False(t, c.View(keyOf(0), nil))
}

// More values are viewed at once than there are pins or hazards. The innermost callback
// then needs nearly all the memory, and closes the cache.
func TestAViewOutlastsAnythingThatItsCallbackDoes(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB, OffHeap: true})
	var view func(depth int)
	view = func(depth int) {
		if depth == 300 {
			pour(t, c, 0, 2*miB, between(0, kiB))
			require.NoError(t, c.Set(nil, noise[:miB/2]))
			c.Clear()
			require.NoError(t, c.Close())
			return
		}
		key := keyOf(depth)
		require.NoError(t, c.Set(key, sealed(key, 490-depth, 0)))
		require.True(t, c.View(key, func(value []byte) {
			view(depth + 1)
			require.True(t, intact(key, value))
		}))
	}
	view(0)
	require.Zero(t, c.heap.Usage().Pages)
}

func TestAPanicInAViewHoldsNoMemory(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	require.NoError(t, c.Set(nil, nil))
	require.Panics(t, func() { c.View(nil, func([]byte) { panic("f") }) })
	c.Clear()
	require.Zero(t, c.heap.Usage().Pages)
}

func TestClockResolutionSparesTheClockAndKeepsTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var readings atomic.Int32
		c := newCache(t, Config{MaxBytes: miB, TTL: time.Minute, ClockResolution: time.Second, Now: func() time.Time {
			readings.Add(1)
			return time.Now()
		}})
		require.NoError(t, c.Set(nil, nil))
		for range 10_000 {
			requireValue(t, c, nil, nil)
		}
		require.Less(t, readings.Load(), int32(1000))
		time.Sleep(time.Minute - time.Nanosecond)
		requireValue(t, c, nil, nil)
		time.Sleep(time.Nanosecond)
		_, ok := c.Get(nil, nil)
		require.False(t, ok)
	})
}
