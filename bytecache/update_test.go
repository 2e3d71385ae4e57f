//go:build go1.25

package bytecache

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func requireTTL(t *testing.T, c *Cache, key []byte, want time.Duration) {
	t.Helper()
	left, ok := c.TTL(key)
	require.True(t, ok)
	require.Equal(t, want, left)
}

func TestSetIfAbsentLeavesAValueAlone(t *testing.T) {
	var clock fakeClock
	c, key := newCache(t, Config{MaxBytes: miB, Now: clock.now}), keyOf(0)
	stored, err := c.SetIfAbsentWithTTL(key, []byte("first"), time.Second)
	require.True(t, stored && err == nil)
	for _, value := range [][]byte{nil, noise[:miB/3], noise[:miB]} {
		stored, err = c.SetIfAbsent(key, value)
		require.True(t, !stored && err == nil)
	}
	requireValue(t, c, key, []byte("first"))
	clock.advance(time.Second)
	stored, err = c.SetIfAbsent(key, []byte("second"))
	require.True(t, stored && err == nil)
	requireTTL(t, c, key, winnow.Forever)
	_, err = c.SetIfAbsent(nil, noise[:miB])
	require.ErrorIs(t, err, winnow.ErrTooLarge)
}

func TestSetTTLChangesOnlyTheDeadline(t *testing.T) {
	var clock fakeClock
	c, key := newCache(t, Config{MaxBytes: miB, Now: clock.now, Stats: true}), keyOf(0)
	require.NoError(t, c.Set(key, key))
	for ttl, want := range map[time.Duration]time.Duration{time.Hour: time.Hour, 0: winnow.Forever} {
		found, err := c.SetTTL(key, ttl)
		require.True(t, found && err == nil)
		_, err = c.SetTTL(key, -1)
		require.ErrorIs(t, err, winnow.ErrBadTTL)
		requireTTL(t, c, key, want)
	}
	requireValue(t, c, key, key)
	require.EqualValues(t, 1, c.Stats().Insertions)
	_, _ = c.SetTTL(key, time.Second)
	clock.advance(time.Second)
	found, err := c.SetTTL(key, time.Hour)
	require.True(t, !found && err == nil)
	require.Zero(t, c.Len())
	require.NoError(t, c.Close())
	_, err = c.SetTTL(key, time.Hour)
	require.ErrorIs(t, err, winnow.ErrClosed)
}

func TestComputeActs(t *testing.T) {
	var clock fakeClock
	c, key := newCache(t, Config{MaxBytes: miB, TTL: time.Minute, Now: clock.now}), keyOf(0)
	for _, step := range []struct {
		action    winnow.Action
		old, want string
		left      time.Duration
	}{
		{winnow.Keep, "", "", 0},
		{winnow.StoreKeepTTL, "", "x", time.Minute},
		{winnow.StoreKeepTTL, "x", "xx", 59 * time.Second},
		{winnow.Keep, "xx", "xx", 58 * time.Second},
		{winnow.Store, "xx", "xxx", time.Minute},
		{winnow.Remove, "xxx", "", 0},
	} {
		clock.advance(time.Second)
		present, err := c.Compute(key, func(old []byte, found bool) ([]byte, winnow.Action) {
			assert.Equal(t, [...]any{step.old, step.old != ""}, [...]any{string(old), found})
			return append(old, 'x'), step.action
		})
		require.NoError(t, err)
		got, _ := c.Get(nil, key)
		left, _ := c.TTL(key)
		require.Equal(t, [...]any{step.want != "", step.want, step.left}, [...]any{present, string(got), left})
	}
	_, err := c.Compute(key, func([]byte, bool) ([]byte, winnow.Action) { return nil, 9 })
	require.ErrorContains(t, err, "unknown Action 9")
	require.Panics(t, func() { _, _ = c.Compute(key, func([]byte, bool) ([]byte, winnow.Action) { panic("f") }) })
	require.NoError(t, c.Set(key, key))
	require.NoError(t, c.Close())
	require.ErrorIs(t, c.Append(key, nil), winnow.ErrClosed)
}

func TestAppendGrowsAValueToMaxEntry(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Config{MaxBytes: miB, Now: clock.now, OffHeap: true})
	require.NoError(t, c.SetWithTTL(nil, nil, time.Hour))
	for have := 0; have < miB/2; {
		next := min(miB/2, have+1+have/3)
		pour(t, c, have, 50*kiB, always(kiB))
		require.NoError(t, c.Append(nil, noise[have:next]))
		requireValue(t, c, nil, noise[:next])
		have = next
	}
	requireTTL(t, c, nil, time.Hour)
	require.ErrorIs(t, c.Append(nil, noise[:1]), winnow.ErrTooLarge)
	require.False(t, c.Has(nil))
}

func TestUpdatesDoNotTakeAnotherKeysEntry(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	c.index.mask = 0
	a, b := []byte("a"), []byte("b")
	require.NoError(t, c.SetWithTTL(a, a, time.Hour))
	found, err := c.SetTTL(b, time.Second)
	require.True(t, !found && err == nil)
	require.False(t, c.Delete(b) || c.View(b, nil))
	require.Zero(t, c.GetMany([][]byte{b}, make([][]byte, 1), make([]bool, 1)))
	requireValue(t, c, a, a)
	require.NoError(t, c.Append(b, b))
	requireValue(t, c, b, b)
	requireTTL(t, c, b, winnow.Forever)
	stored, err := c.SetIfAbsent(a, a)
	require.True(t, stored && err == nil)
}

// One goroutine raises a count with Compute. Another starts a new generation with Set, and
// must never find an older one afterward.
func TestComputeLosesNoWrite(t *testing.T) {
	const rounds = 3000
	c, key, count := newCache(t, Config{MaxBytes: miB}), keyOf(0), keyOf(1)
	number := binary.LittleEndian
	require.NoError(t, c.Set(key, make([]byte, 8)))
	var running sync.WaitGroup
	for range 3 {
		running.Go(func() {
			for i := range rounds {
				_, err := c.Compute(key, func(old []byte, _ bool) ([]byte, winnow.Action) {
					runtime.Gosched()
					return append(old[:8], noise[:i%300]...), winnow.Store
				})
				assert.NoError(t, err)
				assert.NoError(t, c.Append(count, noise[:1]))
			}
		})
	}
	for generation := range uint64(rounds) {
		got, _ := c.Get(nil, key)
		assert.Equal(t, generation, number.Uint64(got))
		assert.NoError(t, c.Set(key, number.AppendUint64(nil, generation+1)))
		runtime.Gosched()
	}
	running.Wait()
	requireValue(t, c, count, bytes.Repeat(noise[:1], 3*rounds))
}

func TestComputeDoesNotUndoAClear(t *testing.T) {
	c, key := newCache(t, Config{MaxBytes: miB}), keyOf(0)
	require.NoError(t, c.Set(key, key))
	_, err := c.Compute(key, func(old []byte, _ bool) ([]byte, winnow.Action) {
		var other sync.WaitGroup
		other.Go(c.Clear)
		other.Wait()
		return old, winnow.Store
	})
	require.NoError(t, err)
	require.Zero(t, c.Len())
}

func TestOnRemoveMayUpdateTheKeyOfAnUpdate(t *testing.T) {
	var c *Cache
	var clock fakeClock
	var reported atomic.Int32
	c = newCache(t, Config{MaxBytes: miB, Now: clock.now, OnRemove: func(r Removal) {
		if r.Cause == winnow.Expired {
			assert.NoError(t, c.Append(r.Key, []byte("2")))
			reported.Add(1)
		}
	}})
	require.NoError(t, c.SetWithTTL(nil, []byte("0"), time.Hour))
	clock.advance(time.Hour)
	require.NoError(t, c.Append(nil, []byte("1")))
	requireValue(t, c, nil, []byte("12"))
	require.EqualValues(t, 1, reported.Load())
}
