//go:build go1.25

package sim

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

type liveCache = winnow.Cache[uint64, uint64]

// newLive returns a cache whose hash, and so whose sample, is chosen by seed.
func newLive(t testing.TB, capacity int, factory policy.Factory, seed uint64) *liveCache {
	c, err := winnow.New(winnow.Config[uint64, uint64]{
		Capacity: capacity, Shards: 1, Policy: factory, Hash: func(k uint64) uint64 { return k + seed<<40 },
	})
	require.NoError(t, err)
	return c
}

func aside(c *liveCache, key uint64) {
	if _, hit := c.Get(key); !hit {
		c.Set(key, key)
	}
}

// serve replays keys at so many a second, on a synctest bubble's clock.
func serve(c *liveCache, keys []uint64, rate int) (misses int) {
	for i, k := range keys {
		if _, hit := c.Get(k); !hit {
			misses++
			c.Set(k, k)
		}
		if i%1000 == 0 {
			time.Sleep(1000 * time.Second / time.Duration(rate))
			synctest.Wait()
		}
	}
	return misses
}

func syntheticKeys(t testing.TB) []uint64 {
	requests, err := readAll(Synthetic())
	require.NoError(t, err)
	return keysOf(requests)
}

// sampledKey returns a key that is in any sample of c of at least the given share.
func sampledKey(t testing.TB, c *liveCache, share float64) uint64 {
	found := false
	stop, err := c.Sample(share, func(uint64) { found = true })
	require.NoError(t, err)
	defer stop()
	for k := uint64(1 << 36); ; k++ {
		if c.Get(k); found {
			return k
		}
	}
}

// withHotKey puts the hot key before each of the others.
func withHotKey(keys []uint64, hot uint64) (mixed []uint64) {
	for _, k := range keys {
		mixed = append(mixed, hot, k)
	}
	return mixed
}

func record(t *testing.T, c *liveCache, share float64, keys []uint64) (text string, misses int) {
	synctest.Test(t, func(t *testing.T) {
		var b strings.Builder
		r, err := Record(c, &b, RecordOptions{Share: share})
		require.NoError(t, err)
		misses = serve(c, keys, 1_000_000)
		require.NoError(t, r.Close())
		require.Zero(t, r.Dropped())
		text = b.String()
	})
	return text, misses
}

func TestAFullRecordingReplaysExactly(t *testing.T) {
	lru, keys := policies(t, "lru"), syntheticKeys(t)[:50_000]
	text, misses := record(t, newLive(t, 1000, lru[0], 1), 1, keys)
	trace := open(t, text)
	assert.Equal(t, Result{Policy: "lru", Capacity: 1000, Shards: 1, Requests: 50_000, Misses: int64(misses)},
		run(t, trace, Options{Policies: lru})[2])
	assert.Empty(t, trace.Notes())
}

func TestASampledRecordingIsNotSkewedByAHotKey(t *testing.T) {
	lru := policies(t, "lru")
	c := newLive(t, 8000, lru[0], 1)
	keys := withHotKey(syntheticKeys(t)[:200_000], sampledKey(t, c, 0.1))
	text, misses := record(t, c, 0.1, keys)
	got := run(t, open(t, text), Options{Policies: lru, Capacities: entries(8000)})[0]
	assert.EqualValues(t, len(keys), got.Requests)
	assert.InEpsilon(t, misses, got.Misses, 0.05)
}

func TestARecordingRevealsNeitherKeysNorHashes(t *testing.T) {
	c, keys := newLive(t, 10, nil, 0), []uint64{0, 1, 2, 1} // The hash is the identity.
	known := map[uint64]bool{0: true, 1: true, 2: true}
	_, err := c.Sample(1, func(hash uint64) { known[hash] = true })
	require.NoError(t, err)
	for range 2 {
		text, _ := record(t, c, 1, keys)
		_, got, err := parse(text, ReadOptions{})
		require.NoError(t, err)
		got = slices.DeleteFunc(got, func(r Request) bool { return !r.Op.Reads() })
		assert.Equal(t, got[1].Key, got[3].Key)
		for _, r := range got[:3] {
			assert.False(t, known[r.Key], "a key, a hash, or a pseudonym of another recording")
			known[r.Key] = true
		}
	}
}

func TestVersion1RecordingsStayReadable(t *testing.T) {
	trace, err := Open("testdata/version1.rec", ReadOptions{})
	require.NoError(t, err)
	assert.Equal(t, Info{Format: Recording, Share: 0.25, Capacity: 8}, trace.Info())
	assert.Equal(t, []Result{
		{Policy: "lru", Capacity: 8, Shards: 1, Requests: 30, Misses: 16},
		{Policy: "lru", Capacity: 12, Shards: 1, Requests: 30, Misses: 12},
	}, run(t, trace, Options{Policies: policies(t, "lru"), Capacities: entries(8, 12)}))
	assert.Contains(t, strings.Join(trace.Notes(), "\n"), "dropped 1 of 6")
	assert.Contains(t, trace.Notes()[0], "version 1 holds only reads")
}

func TestARecordingThatWasCutShortIsReadWithANote(t *testing.T) {
	text, _ := record(t, newLive(t, 10, nil, 1), 1, []uint64{1, 2, 3})
	for end := strings.Index(text, "tally"); end < len(text)-1; end++ {
		trace, got, err := parse(text[:end], ReadOptions{})
		require.NoError(t, err, text[:end])
		assert.Len(t, got, 6)
		assert.Contains(t, trace.Notes()[0], "cut short")
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestAStuckWriterDropsRequestsAndBlocksNoCaller(t *testing.T) {
	c := newLive(t, 10, nil, 1)
	var b bytes.Buffer
	stuck, release := make(chan struct{}), make(chan struct{})
	r, err := Record(c, writerFunc(func(p []byte) (int, error) {
		if b.Len() > 0 {
			select {
			case stuck <- struct{}{}:
				<-release
			case <-release:
			}
		}
		return b.Write(p)
	}), RecordOptions{Share: 1})
	require.NoError(t, err)
	c.Get(0)
	<-stuck
	var callers sync.WaitGroup
	for range 2 {
		callers.Go(func() {
			for k := range uint64(queueSize/2 + 50) {
				c.Get(k)
			}
		})
	}
	callers.Wait()
	close(release)
	require.NoError(t, r.Close())
	assert.EqualValues(t, 1+queueSize, r.Recorded())
	assert.EqualValues(t, 100, r.Dropped())
	assert.Contains(t, b.String()[b.Len()-100:], " dropped=100 ")

	size := b.Len()
	c.Get(0)
	require.NoError(t, r.Close())
	assert.Equal(t, size, b.Len(), "written after Close")
}

func TestRecorderErrors(t *testing.T) {
	c, full, room := newLive(t, 10, nil, 1), errors.New("disk full"), 1
	w := writerFunc(func(p []byte) (int, error) {
		if room--; room < 0 {
			return 0, full
		}
		return len(p), nil
	})
	for _, share := range []float64{-1, 1.5, math.NaN()} {
		_, err := Record(c, w, RecordOptions{Share: share})
		assert.ErrorContains(t, err, "Share")
	}
	r, err := Record(c, w, RecordOptions{})
	require.NoError(t, err)
	c.Get(1)
	assert.ErrorIs(t, r.Close(), full)
	assert.EqualValues(t, 1, r.Dropped())
	_, err = Record(c, w, RecordOptions{})
	assert.ErrorIs(t, err, full)
}
