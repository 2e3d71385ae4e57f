//go:build go1.25

package tests

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
	"github.com/winnowcache/winnow/sampledlru"
	"github.com/winnowcache/winnow/sieve"
)

type (
	intConfig  = winnow.Config[int, int]
	intCache   = winnow.Cache[int, int]
	intRemoval = winnow.Removal[int, int]
)

var noOptions, pinned = winnow.EntryOptions{}, winnow.EntryOptions{Pin: true}

// newCache returns a cache that is closed when the test ends.
func newCache[K comparable, V any](t testing.TB, config winnow.Config[K, V]) *winnow.Cache[K, V] {
	t.Helper()
	c, err := winnow.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// layout is a policy and a shard count.
type layout struct {
	name   string
	policy policy.Factory
	shards int
}

func (l layout) String() string { return fmt.Sprintf("%s,%d", l.name, l.shards) }

// on returns config with the layout's policy and shard count.
func on[K comparable, V any](l layout, config winnow.Config[K, V]) winnow.Config[K, V] {
	config.Policy, config.Shards = l.policy, l.shards
	return config
}

// layouts has each way in which the cache handles a hit. Most caches in these
// tests hold fewer entries than the largest shard count.
var layouts = []layout{
	{"default", nil, 1},
	{"sieve", sieve.New(), 3},
	{"lru", lru.New(), 2},
	{"sampled-lru", sampledlru.New(), 1},
	{"fifo", fifo.New(), 67},
}

func each(t *testing.T, layouts []layout, test func(*testing.T, layout)) {
	t.Helper()
	for _, l := range layouts {
		t.Run(l.String(), func(t *testing.T) { test(t, l) })
	}
}

// scaled cuts a number of operations where each is slow or time is short.
func scaled(n int) int {
	if tracetest.Race || testing.Short() {
		return max(1, n/10)
	}
	return n
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// together runs work on n goroutines that start at once, and waits for them.
func together(n int, work func(id int, rng *rand.Rand)) {
	var wg sync.WaitGroup
	start := make(chan struct{})
	for id := range n {
		wg.Go(func() {
			<-start
			work(id, seeded(id))
		})
	}
	close(start)
	wg.Wait()
}

// meanwhile repeats step on another goroutine until stop is called.
func meanwhile(step func()) (stop func()) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for more := true; more; more = !stopped.Load() {
			step()
			runtime.Gosched()
		}
	})
	return func() {
		stopped.Store(true)
		wg.Wait()
	}
}

// busyCollector collects garbage without pause until the test ends. That finds a
// pointer which is hidden from the collector, and preempts goroutines at any
// instruction, so that they interleave even on one core.
func busyCollector(t *testing.T) { t.Cleanup(meanwhile(runtime.GC)) }

// fakeClock is a Config.Now that moves only when told to.
type fakeClock struct{ elapsed atomic.Int64 }

var epoch = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

func (c *fakeClock) Now() time.Time          { return epoch.Add(time.Duration(c.elapsed.Load())) }
func (c *fakeClock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// journal is a Config.OnRemove that keeps what it is told.
type journal struct {
	mu       sync.Mutex
	removals []intRemoval
}

func (j *journal) add(r intRemoval) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.removals = append(j.removals, r)
}

// take returns the removals since the last call.
func (j *journal) take() []intRemoval {
	j.mu.Lock()
	defer j.mu.Unlock()
	taken := j.removals
	j.removals = nil
	return taken
}

func valueAsWeight(_, value int) int64 { return int64(value) }

// fill sets the keys from first up to end, each to itself.
func fill(t testing.TB, c *intCache, first, end int) {
	t.Helper()
	for key := first; key < end; key++ {
		if !c.Set(key, key) {
			t.Fatalf("Set(%d) was refused", key)
		}
	}
}

func requireValue[K comparable, V any](t testing.TB, c *winnow.Cache[K, V], key K, want V) {
	t.Helper()
	got, ok := c.Peek(key)
	require.True(t, ok, "key %v is absent", key)
	require.Equal(t, want, got, "key %v", key)
}

func requireAbsent[K comparable, V any](t testing.TB, c *winnow.Cache[K, V], key K) {
	t.Helper()
	got, ok := c.Peek(key)
	require.False(t, ok, "key %v has the value %v", key, got)
}

func removals(s winnow.Stats) uint64 {
	return s.Evicted + s.Expired + s.Deleted + s.Replaced + s.Cleared
}

// everyPolicy returns a layout for each built-in policy whose scope is at most
// the given one, with shard counts in turn.
func everyPolicy(t testing.TB, most policy.Scope) (all []layout) {
	t.Helper()
	for i, name := range registry.Names() {
		factory, err := registry.Lookup(name)
		require.NoError(t, err)
		if scopeOf(t, factory) <= most {
			all = append(all, layout{name, factory, []int{1, 3, 37}[i%3]})
		}
	}
	return all
}

func scopeOf(t require.TestingT, factory policy.Factory) policy.Scope {
	spec, err := factory.Describe()
	require.NoError(t, err)
	return spec.Scope
}
