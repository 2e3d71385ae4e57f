//go:build go1.25

package sim

import (
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
)

func TestVersion2RecordingsStayReadable(t *testing.T) {
	trace, err := Open("testdata/version2.rec", ReadOptions{})
	require.NoError(t, err)
	got, err := readAll(trace)
	require.NoError(t, err)
	const a, b, c, s = 0x5f0c1d9be2a47731, 0xc83e60aa1b94d205, 0x09d7b3f4416ce8a2, time.Second
	assert.Equal(t, []Request{
		{Op: Fill, Key: a, Size: 25, TTL: 4 * s},
		{Op: Get, Key: a, Time: s, Size: 25, TTL: 10 * s},
		{Op: Lookup, Key: b, Time: 2 * s, Size: 60},
		{Op: Fill, Key: b, Time: 5 * s / 2, Size: 60, TTL: 10 * s},
		{Op: Set, Key: c, Time: 3 * s, Size: 10},
		{Op: Expire, Key: c, Time: 3 * s, Size: 10, TTL: 2 * s},
		{Op: Lookup, Key: a, Time: 4 * s, Size: 30},
		{Op: Fill, Key: a, Time: 4 * s, Size: 30, TTL: 10 * s},
		{Op: Delete, Key: b, Time: 4 * s},
		{Op: Get, Key: c, Time: 4 * s, Size: 10, TTL: 2 * s},
		{Op: Clear, Key: 0x7be1a05c93d2f648, Time: 5 * s},
	}, got)
	assert.Equal(t, Info{
		Format: Recording, Sized: true, Timed: true, Share: 1, Capacity: 4, MaxWeight: 100, Policy: "lru", TTL: 10 * s, LiveMissRatio: 0.5,
	}, trace.Info())
	assert.Regexp(t, `dropped 1 writes.*\n.*resized`, strings.Join(trace.Notes(), "\n"))
}

// recordWhile returns a recording of cache, at the default share unless one is given.
func recordWhile(t *testing.T, cache Live, share float64, f func()) string {
	var b strings.Builder
	r, err := Record(cache, &b, RecordOptions{Share: share})
	require.NoError(t, err)
	f()
	require.NoError(t, r.Close())
	require.Zero(t, r.Dropped())
	return b.String()
}

func TestALiveWithoutObserveIsKnownByItsReads(t *testing.T) {
	c := newLive(t, 10, nil, 1)
	plain := struct{ Live }{c}
	e, err := NewEstimator(plain, EstimatorOptions{})
	require.NoError(t, err)
	text := recordWhile(t, plain, 0, func() {
		c.Get(1)
		c.Delete(1)
		c.Get(1)
	})
	assert.Regexp(t, `^winnow-recording version=1 share=1 capacity=10\n`, text)
	assert.EqualValues(t, 1, run(t, open(t, text), Options{Policies: policies(t, "lru")})[2].Misses)
	require.NoError(t, e.Close())
	assert.Equal(t, Point{10, 1, 0.5}, e.Curve().Points[2])
}

func TestNoHeldEntryIsDropped(t *testing.T) {
	if tracetest.Race || testing.Short() {
		t.Skip("the cache is large")
	}
	const held = queueSize + 1000
	c := newLive(t, held, policies(t, "fifo")[0], 1)
	for k := range uint64(held) {
		c.Set(k, k)
	}
	assert.Equal(t, held, strings.Count(recordWhile(t, c, 1, func() {}), "\ns "))
}

func TestARecordingDescribesItsCache(t *testing.T) {
	c, err := winnow.New(liveConfig{Unlimited: true, TTL: time.Hour, IdleTTL: time.Minute, RefreshAfter: time.Second})
	require.NoError(t, err)
	defer func() { assert.NoError(t, c.Close()) }()
	assert.Equal(t, Info{Format: Recording, Timed: true, Share: 1, Policy: c.Policy(), TTL: time.Hour, IdleTTL: time.Minute, RefreshAfter: time.Second},
		open(t, recordWhile(t, c, 0, func() { c.Get(1) })).Info())

	c, err = winnow.New(liveConfig{MaxWeight: 1 << 40, Weigher: func(_, weight uint64) int64 { return int64(weight) }})
	require.NoError(t, err)
	trace, _, err := parse(recordWhile(t, c, 0, func() {
		c.Set(1, 1<<33)
		require.NoError(t, c.Resize(1<<39))
		c.Get(1)
	}), ReadOptions{})
	require.NoError(t, err)
	assert.Equal(t, int64(1<<40), trace.Info().MaxWeight)
	assert.Regexp(t, `^the cache was resized.*\nline 2 and 1 more: the weight is replayed as 4294967295`, strings.Join(trace.Notes(), "\n"))
}

// A write is observed under its shard's lock, which a tap that is opening waits for.
func TestAWriteThatSpendsTheBudgetDoesNotWaitForTheTap(t *testing.T) {
	c := newLive(t, 100, nil, 1)
	m, err := startModels(c, nil)
	require.NoError(t, err)
	defer m.stop()
	m.tap.left.Store(1)
	m.tap.mu.Lock()
	defer m.tap.mu.Unlock()
	for k := uint64(0); m.tap.left.Load() > 0; k++ {
		c.Set(k, k)
	}
	assert.Positive(t, c.Len())
}

func TestARecordingBesideWritersAndResharding(t *testing.T) {
	c := newLive(t, 500, nil, 1)
	var callers sync.WaitGroup
	for range 2 {
		callers.Go(func() {
			for k := range uint64(10_000) {
				aside(c, k%700)
				c.Delete(k % 13)
			}
		})
	}
	text := recordWhile(t, c, 1, func() {
		require.NoError(t, c.Reshard(8))
		c.Get(0)
		callers.Wait()
	})
	trace, _, err := parse(text, ReadOptions{})
	require.NoError(t, err)
	assert.Empty(t, trace.Notes())
}

func FuzzRecording(f *testing.F) {
	for _, version := range []string{"1", "2"} {
		text, err := os.ReadFile("testdata/version" + version + ".rec")
		require.NoError(f, err)
		f.Add(string(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		trace, requests, err := parse(text, ReadOptions{Format: Recording})
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "f: "), err)
			return
		}
		var last time.Duration
		for _, r := range requests {
			require.True(t, r.Time >= last && r.TTL >= 0 && r.Op <= Fill, "%+v", r)
			last = r.Time
		}
		require.InDelta(t, 0.5, trace.Info().LiveMissRatio, 0.5)
	})
}
