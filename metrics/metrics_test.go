//go:build go1.25

package metrics_test

import (
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/lease"
	"github.com/winnowcache/winnow/metrics"
)

func newCache(t *testing.T, capacity int) *winnow.Cache[int, int] {
	t.Helper()
	c, err := winnow.New(winnow.Config[int, int]{Capacity: capacity, Stats: true})
	require.NoError(t, err)
	return c
}

// scrape returns one cache's figures, by name and then ":cause" if there is one.
func scrape(t *testing.T, registry prometheus.Gatherer, cache string) map[string]float64 {
	t.Helper()
	families, err := registry.Gather()
	require.NoError(t, err)
	figures := map[string]float64{}
	for _, f := range families {
		for _, m := range f.GetMetric() {
			name, labels := strings.TrimPrefix(f.GetName(), "winnow_"), m.GetLabel()
			if len(labels) > 1 {
				name += ":" + labels[1].GetValue()
			}
			if labels[0].GetValue() == cache {
				figures[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return figures
}

type fixed winnow.Stats

func (f fixed) Stats() winnow.Stats { return winnow.Stats(f) }

func TestEveryStatisticHasItsSeries(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewCollector("c", fixed{
		Entries: 1, Weight: 2, Bytes: 3, Hits: 4, Misses: 5, Insertions: 6, Refusals: 7,
		Evicted: 8, Expired: 9, Deleted: 10, Replaced: 11, Cleared: 12, Loads: 13, LoadErrors: 14,
		LoadTime: 15 * time.Second, Locks: 16, Contended: 17, LockWait: 18 * time.Second, LockHold: 19 * time.Second,
		SharedLoads: 20, LoadTimeouts: 21, UnstoredLoads: 22, StaleHits: 23, TagDeletes: 24, Reshards: 25,
	}))
	got := scrape(t, registry, "c")
	assert.Equal(t, map[string]float64{
		"entries": 1, "weight": 2, "memory_bytes": 3, "hits_total": 4, "misses_total": 5, "insertions_total": 6,
		"refusals_total": 7, "removals_total:evicted": 8, "removals_total:expired": 9, "removals_total:deleted": 10,
		"removals_total:replaced": 11, "removals_total:cleared": 12, "loads_total": 13, "load_errors_total": 14,
		"load_seconds_total": 15, "locks_total": 16, "locks_contended_total": 17, "lock_wait_seconds_total": 18,
		"lock_hold_seconds_total": 19, "shared_loads_total": 20, "load_timeouts_total": 21, "unstored_loads_total": 22,
		"stale_hits_total": 23, "tag_deletes_total": 24, "reshards_total": 25,
	}, got)
	assert.Len(t, got, reflect.TypeFor[winnow.Stats]().NumField(), "a field of Stats has no series")
}

func TestNamedCachesShareARegistry(t *testing.T) {
	small, large := newCache(t, 2), newCache(t, 100)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewCollector("small", small), metrics.NewCollector("large", large))
	for key := range 5 {
		small.Set(key, key)
		large.Set(key, key)
	}
	require.NoError(t, large.Resize(50))
	assert.Subset(t, scrape(t, registry, "small"), map[string]float64{"entries": 2, "weight_limit": 2, "removals_total:evicted": 3})
	assert.Subset(t, scrape(t, registry, "large"), map[string]float64{"entries": 5, "weight_limit": 50, "removals_total:evicted": 0})

	problems, err := testutil.GatherAndLint(registry)
	require.NoError(t, err)
	assert.Empty(t, problems)

	assert.True(t, registry.Unregister(metrics.NewCollector("small", small)))
	assert.Empty(t, scrape(t, registry, "small"))
}

func TestByteCacheBesideATypedOne(t *testing.T) {
	pages, err := bytecache.New(bytecache.Config{MaxBytes: 1 << 20, Stats: true})
	require.NoError(t, err)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewCollector("pages", pages), metrics.NewCollector("typed", newCache(t, 1)))
	require.NoError(t, pages.SetString("home", make([]byte, 5000)))
	pages.GetString(nil, "home")
	pages.GetString(nil, "absent")

	got := scrape(t, registry, "pages")
	assert.Subset(t, got, map[string]float64{"entries": 1, "insertions_total": 1, "hits_total": 1, "misses_total": 1})
	assert.GreaterOrEqual(t, got["weight"], 5000.0)
	assert.GreaterOrEqual(t, got["memory_bytes"], got["weight"])
	problems, err := testutil.GatherAndLint(registry)
	require.NoError(t, err)
	assert.Empty(t, problems)
}

func TestShardsAndLeasesAreReported(t *testing.T) {
	typed := newCache(t, 10)
	pool, err := lease.New(winnow.Config[int, int]{Capacity: 1}, func(int) {})
	require.NoError(t, err)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewCollector("typed", typed), metrics.NewCollector("pool", pool))
	require.NoError(t, typed.Reshard(3))
	for key := range 3 {
		require.NoError(t, pool.Put(key, key, winnow.EntryOptions{}))
	}
	pool.Get(2)
	assert.Subset(t, scrape(t, registry, "typed"), map[string]float64{"shards": 3, "reshards_total": 1})
	assert.Subset(t, scrape(t, registry, "pool"), map[string]float64{"open_values": 1, "leases": 1, "closed_values_total": 2})
}

func TestBadArgumentsFailRegistration(t *testing.T) {
	cache, registry := newCache(t, 1), prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector("taken", cache))
	assert.ErrorAs(t, registry.Register(metrics.NewCollector("taken", newCache(t, 1))), new(prometheus.AlreadyRegisteredError))
	assert.ErrorContains(t, registry.Register(metrics.NewCollector("", cache)), "name is empty")
	assert.ErrorContains(t, registry.Register(metrics.NewCollector("\xff", cache)), "UTF-8")
	assert.ErrorContains(t, registry.Register(metrics.NewCollector("nil", nil)), "cache is nil")
}

func TestScrapesReconcileBesideWrites(t *testing.T) {
	cache, registry := newCache(t, 100), prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector("c", cache))
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for key := range 20_000 {
			cache.Set(key/2, key)
		}
	})
	for range 50 {
		got := scrape(t, registry, "c")
		require.Equal(t, got["insertions_total"], got["entries"]+got["removals_total:evicted"]+got["removals_total:replaced"])
	}
}

func TestManualListsEverySeries(t *testing.T) {
	manual, err := os.ReadFile("../docs/metrics.md")
	require.NoError(t, err)
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector("c", newCache(t, 1)))
	for _, figure := range slices.Sorted(maps.Keys(scrape(t, registry, "c"))) {
		name, _, _ := strings.Cut(figure, ":")
		assert.True(t, strings.Contains(string(manual), "| `winnow_"+name+"` |"), name)
	}
}
