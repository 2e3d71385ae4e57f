//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sieve"
)

func save[K comparable, V any](t testing.TB, c *winnow.Cache[K, V]) []byte {
	t.Helper()
	var saved bytes.Buffer
	require.NoError(t, c.Save(t.Context(), &saved))
	return saved.Bytes()
}

func restored(t testing.TB, config intConfig, saved []byte) *intCache {
	t.Helper()
	c := newCache(t, config)
	require.NoError(t, c.Restore(t.Context(), bytes.NewReader(saved)))
	return c
}

type textConfig = winnow.Config[string, string]

// The fixture was saved at epoch, and must never change: every later release has
// to read it.
func fixture(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "testdata", "version1.snapshot"))
	require.NoError(t, err)
	return data
}

var fixtureEntries = map[string]string{"": "", "plain": "value", "timed": "for an hour", "pinned": "\x00\xff", "costly": "héllo"}

func TestTheVersion1FixtureRestores(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		clock.advance(10 * time.Minute)
		config := textConfig{Capacity: 10, Shards: 1, Policy: lru.New(), Now: clock.Now}
		c := newCache(t, config)
		require.NoError(t, c.Restore(t.Context(), bytes.NewReader(fixture(t))))
		assert.Equal(t, fixtureEntries, maps.Collect(c.All()))
		left, _ := c.TTL("timed")
		assert.Equal(t, 50*time.Minute, left)
		require.NoError(t, c.Resize(2))
		assert.Equal(t, map[string]string{"pinned": "\x00\xff", "costly": "héllo"}, maps.Collect(c.All()))

		config.IdleTTL = time.Hour
		c = newCache(t, config)
		require.NoError(t, c.Restore(t.Context(), bytes.NewReader(fixture(t))))
		left, _ = c.TTL("plain")
		assert.Equal(t, 50*time.Minute, left, "its last use was at epoch")
	})
}

func TestEveryTruncationAndBitFlipIsRefused(t *testing.T) {
	var clock fakeClock
	c, whole := newCache(t, textConfig{Capacity: 10, Now: clock.Now}), fixture(t)
	for at := range whole {
		require.ErrorIs(t, c.Restore(t.Context(), bytes.NewReader(whole[:at])), winnow.ErrBadSnapshot, "cut at %d", at)
		for bit := range 8 {
			damaged := bytes.Clone(whole)
			damaged[at] ^= 1 << bit
			require.ErrorIs(t, c.Restore(t.Context(), bytes.NewReader(damaged)), winnow.ErrBadSnapshot, "byte %d, bit %d", at, bit)
		}
	}
	assert.Zero(t, c.Len())
}

func FuzzRestore(f *testing.F) {
	f.Add(fixture(f))
	f.Add(fixture(f)[:40])
	f.Fuzz(func(t *testing.T, data []byte) {
		var clock fakeClock
		c := newCache(t, textConfig{Capacity: 10, Now: clock.Now})
		if err := c.Restore(t.Context(), bytes.NewReader(data)); err != nil {
			require.ErrorIs(t, err, winnow.ErrBadSnapshot)
			require.Zero(t, c.Len())
			return
		}
		// No mutation can guess a checksum, so what restores is the fixture.
		require.Equal(t, fixtureEntries, maps.Collect(c.All()))
	})
}

func TestASnapshotRestoresIntoAnyCache(t *testing.T) {
	var clock fakeClock
	all := everyPolicy(t, policy.ScopeNone)
	for i, from := range all {
		source := newCache(t, on(from, intConfig{Capacity: 100, Now: clock.Now}))
		for key := range 100 {
			source.SetWithTTL(key, key, time.Duration(key)*time.Second)
		}
		saved := save(t, source)
		clock.advance(10 * time.Second) // Keys 1 to 10 expire on the way.
		for j, capacity := range []int{1, 37, 1000} {
			to := all[(i+1+7*j)%len(all)]
			c := restored(t, on(to, intConfig{Capacity: capacity, Now: clock.Now}), saved)
			require.Equal(t, min(capacity, 90), c.Len(), "%v to %v", from, to)
			for key, value := range c.All() {
				want, _ := source.TTL(key)
				require.Equal(t, key, value)
				requireTTL(t, c, key, want)
			}
		}
	}
}

func TestDeadlinesAreKeptOnTheSystemClock(t *testing.T) {
	bubbles(t, intConfig{Capacity: 4}, func(t *testing.T, c *intCache) {
		time.Sleep(time.Hour)
		c.SetWithTTL(1, 1, time.Hour)
		saved := save(t, c)
		time.Sleep(time.Minute)
		requireTTL(t, restored(t, intConfig{Capacity: 4}, saved), 1, 59*time.Minute)
	})
}

func TestARestoredEntryIsRefreshedWhenItWasDue(t *testing.T) {
	config := intConfig{Capacity: 4, RefreshAfter: time.Hour}
	bubbles(t, config, func(t *testing.T, c *intCache) {
		c.Set(1, 1)
		saved := save(t, c)
		time.Sleep(time.Hour)
		c = restored(t, config, saved)
		assert.Equal(t, outcome{1, nil}, <-ask(t.Context(), c, 1, gives(2, nil)))
		requireValue(t, c, 1, 2)
	})
}

func TestASmallerCacheKeepsTheHotterEntries(t *testing.T) {
	source := newCache(t, intConfig{Capacity: 10, Shards: 1, Policy: lru.New()})
	fill(t, source, 0, 10)
	for _, key := range []int{3, 1, 4} {
		source.Get(key)
	}
	c := restored(t, intConfig{Capacity: 4, Shards: 1, Policy: lru.New()}, save(t, source))
	assert.Equal(t, []int{4, 1, 3, 9}, keysOf(c.Hottest()))

	// Entry 9 does not fit, and lighter ones after it do.
	c = restored(t, intConfig{MaxWeight: 10, Weigher: valueAsWeight}, save(t, source))
	assert.ElementsMatch(t, []int{4, 1, 3, 2, 0}, keysOf(c.All()))

	source = newCache(t, intConfig{Capacity: 1000, Shards: 3})
	fill(t, source, 0, 1000)
	for i := range 500 {
		source.Get(i % 50)
	}
	c = restored(t, intConfig{Capacity: 120}, save(t, source))
	for key := range 50 {
		requireValue(t, c, key, key)
	}
}

func TestRestoreDisplacesNothing(t *testing.T) {
	source := newCache(t, intConfig{Capacity: 10})
	fill(t, source, 0, 10)
	c := newCache(t, intConfig{Capacity: 5})
	c.Set(9, 90)
	c.Set(20, 20)
	require.NoError(t, c.Restore(t.Context(), bytes.NewReader(save(t, source))))
	requireValue(t, c, 9, 90)
	requireValue(t, c, 20, 20)
	assert.Equal(t, 5, c.Len())
}

func TestPreloadMarksNothingAsUsed(t *testing.T) {
	c := newCache(t, intConfig{MaxWeight: 3, Weigher: func(_, v int) int64 { return int64(v / 10) }, Shards: 1,
		Policy: sieve.New(), Stats: true})
	c.Set(0, 19)
	stored, err := c.Preload(slices.All([]int{10, 11, 12, 99, 14}))
	assert.ErrorIs(t, err, winnow.ErrTooLarge)
	assert.Equal(t, 2, stored)
	assert.Equal(t, map[int]int{0: 19, 1: 11, 2: 12}, maps.Collect(c.All()))
	assert.Equal(t, []int{0, 1, 2}, keysOf(c.Coldest()))
	assert.Zero(t, c.Stats().Hits+c.Stats().Misses)
}

func TestSaveBesideWritesHasEveryLastingEntry(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const lasting = 100
		config := on(l, intConfig{Capacity: 2 * tideKeys})
		c := newCache(t, config)
		fill(t, c, 0, lasting)
		s := subject{
			set:    func(key, _ uint64) bool { return c.Set(int(key), int(key)) },
			delete: func(key uint64) bool { return c.Delete(int(key)) },
		}
		duringTides(s, 2, func(id int, rng *rand.Rand) {
			if key := rng.IntN(lasting); id == 0 {
				_ = c.Put(key, key, winnow.EntryOptions{Cost: float64(rng.IntN(2)), Pin: rng.IntN(2) == 0})
				return
			}
			var saved bytes.Buffer
			copied, _ := winnow.New(config)
			assert.NoError(t, errors.Join(c.Save(t.Context(), &saved), copied.Restore(t.Context(), &saved)))
			right, found := true, 0
			for key, value := range copied.All() {
				if right = right && key == value; key < lasting {
					found++
				}
			}
			assert.True(t, right && found == lasting, "found %d", found)
		})
	})
}

func TestValuesLargerThanAFrameRoundTrip(t *testing.T) {
	source, c := newCache(t, textConfig{Capacity: 4}), newCache(t, textConfig{Capacity: 4})
	source.Set(strings.Repeat("k", 70_000), strings.Repeat("0123456", 50_000))
	stream := bytes.NewReader(append(save(t, source), "next"...))
	require.NoError(t, c.Restore(t.Context(), iotest.HalfReader(stream)))
	assert.True(t, maps.Equal(maps.Collect(source.All()), maps.Collect(c.All())))
	assert.Equal(t, len("next"), stream.Len(), "Restore read past the snapshot's end")
}

// brokenCodec has decimalCodec's name, and fails on one value.
type brokenCodec struct{ decimalCodec }

func (c brokenCodec) Append(dst []byte, n int) ([]byte, error) {
	if n == 5 {
		return nil, errBackend
	}
	return c.decimalCodec.Append(dst, n)
}

func (c brokenCodec) Decode(data []byte) (int, error) {
	if string(data) == "5" {
		return 0, errBackend
	}
	return c.decimalCodec.Decode(data)
}

var decimal = decimalCodec{func(string) {}}

func TestACodecCanBeReplaced(t *testing.T) {
	config := intConfig{Capacity: 10, KeyCodec: decimal, ValueCodec: decimal}
	source := newCache(t, config)
	fill(t, source, 0, 10)
	saved := save(t, source)
	assert.Equal(t, maps.Collect(source.All()), maps.Collect(restored(t, config, saved).All()))

	err := newCache(t, intConfig{Capacity: 10}).Restore(t.Context(), bytes.NewReader(saved))
	assert.ErrorIs(t, err, winnow.ErrBadSnapshot)
	assert.ErrorContains(t, err, "decimal")

	config.ValueCodec = brokenCodec{decimal}
	c := newCache(t, config)
	assert.ErrorIs(t, c.Restore(t.Context(), bytes.NewReader(saved)), errBackend)
	assert.Zero(t, c.Len())
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestSaveAndRestorePassOnErrors(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 10})
	fill(t, c, 0, 10)
	saved := save(t, c)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, c.Save(cancelled, io.Discard), context.Canceled)
	assert.ErrorIs(t, c.Restore(cancelled, bytes.NewReader(saved)), context.Canceled)
	assert.ErrorIs(t, c.Save(t.Context(), writerFunc(func([]byte) (int, error) { return 0, errBackend })), errBackend)

	err := c.Restore(t.Context(), io.MultiReader(bytes.NewReader(saved[:20]), iotest.ErrReader(errBackend)))
	assert.ErrorIs(t, err, errBackend)
	assert.NotErrorIs(t, err, winnow.ErrBadSnapshot)

	// A cache that is closed midway must not pass for an empty one.
	assert.ErrorIs(t, c.Save(t.Context(), writerFunc(func(p []byte) (int, error) { return len(p), c.Close() })), winnow.ErrClosed)
}

func TestSaveFileReplacesTheFileOnlyWhenItSucceeds(t *testing.T) {
	dir := t.TempDir()
	path, config := filepath.Join(dir, "cache"), intConfig{Capacity: 10, ValueCodec: brokenCodec{decimal}}
	c := newCache(t, config)
	assert.ErrorIs(t, c.RestoreFile(t.Context(), path), fs.ErrNotExist)
	for _, end := range []int{2, 5} {
		fill(t, c, 0, end)
		require.NoError(t, c.SaveFile(t.Context(), path))
	}
	c.Set(5, 5)
	assert.ErrorIs(t, c.SaveFile(t.Context(), path), errBackend)

	c = newCache(t, config)
	require.NoError(t, c.RestoreFile(t.Context(), path))
	assert.Equal(t, 5, c.Len())
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, files, 1, "a temporary file is left")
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
