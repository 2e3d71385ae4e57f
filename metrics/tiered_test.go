//go:build go1.25

package metrics_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"reflect"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/metrics"
	"github.com/winnowcache/winnow/metrics/expvars"
	"github.com/winnowcache/winnow/tiered"
)

type fixedTiered tiered.Stats

func (f fixedTiered) Stats() tiered.Stats { return tiered.Stats(f) }

func TestEveryTieredStatisticHasItsSeries(t *testing.T) {
	source := fixedTiered{
		Entries: 1, LocalHits: 2, RedisHits: 3, Misses: 4, Loads: 5, LoadErrors: 6,
		Superseded: 7, Waits: 8, OutageHits: 9, Invalidations: 10, Clears: 11, RedisErrors: 12,
		DecodeErrors: 13, TooLarge: 14, PendingDeletes: 15, DroppedDeletes: 16,
	}
	want := map[string]float64{
		"tiered_entries": 1, "tiered_local_hits_total": 2, "tiered_redis_hits_total": 3, "tiered_misses_total": 4,
		"tiered_loads_total": 5, "tiered_load_errors_total": 6, "tiered_superseded_total": 7, "tiered_waits_total": 8,
		"tiered_outage_hits_total": 9, "tiered_invalidations_total": 10, "tiered_clears_total": 11, "tiered_redis_errors_total": 12,
		"tiered_decode_errors_total": 13, "tiered_too_large_total": 14, "tiered_pending_deletes": 15, "tiered_dropped_deletes_total": 16,
	}
	assert.Len(t, want, reflect.TypeFor[tiered.Stats]().NumField(), "a field of Stats has no series")

	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(metrics.NewTieredCollector("c", source), metrics.NewCollector("typed", newCache(t, 1)))
	assert.Equal(t, want, scrape(t, registry, "c"))
	problems, err := testutil.GatherAndLint(registry)
	require.NoError(t, err)
	assert.Empty(t, problems)
	assert.ErrorContains(t, registry.Register(metrics.NewTieredCollector[tiered.Stats]("nil", nil)), "cache is nil")

	var published map[string]float64
	require.NoError(t, json.Unmarshal([]byte(expvars.NewTiered(source).String()), &published))
	assert.Equal(t, want, published)

	manual, err := os.ReadFile("../docs/metrics.md")
	require.NoError(t, err)
	for name := range want {
		assert.Contains(t, string(manual), "| `winnow_"+name+"` |")
	}
}

func TestTieredCacheIsScraped(t *testing.T) {
	s := redistest.Start(t)
	c, err := tiered.New(tiered.Config[string]{
		Redis: rueidis.ClientOption{InitAddress: []string{s.Addr}}, Capacity: 1, CountHits: true, Timeout: redistest.Patience,
	})
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewTieredCollector("c", c))
	require.NoError(t, c.Set(t.Context(), "k", "v"))
	for _, key := range []string{"k", "k", "none"} {
		_, _, err = c.Get(t.Context(), key)
		require.NoError(t, err)
	}
	assert.Subset(t, scrape(t, registry, "c"), map[string]float64{
		"tiered_entries": 1, "tiered_local_hits_total": 1, "tiered_redis_hits_total": 1, "tiered_misses_total": 1,
	})
}

func TestNoRedisClientIsLinked(t *testing.T) {
	if _, err := exec.LookPath("go"); err != nil {
		t.Skipf("this test needs the go command: %v", err)
	}
	imports, err := exec.Command("go", "list", "-deps", ".", "./expvars").Output()
	require.NoError(t, err)
	assert.Contains(t, string(imports), "tierstats")
	assert.NotContains(t, string(imports), "rueidis")
}
