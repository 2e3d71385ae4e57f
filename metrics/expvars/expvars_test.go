package expvars_test

import (
	"encoding/json"
	"expvar"
	"fmt"
	"log"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/metrics/expvars"
)

func Example() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 1000, Stats: true})
	if err != nil {
		log.Fatal(err)
	}
	caches := new(expvar.Map) // expvar.NewMap("caches") also serves it at /debug/vars
	caches.Set("users", expvars.New(cache))

	cache.Get("nobody")
	var shown map[string]map[string]any
	if err := json.Unmarshal([]byte(caches.String()), &shown); err != nil {
		log.Fatal(err)
	}
	fmt.Println(shown["users"]["misses_total"], shown["users"]["weight_limit"])
	// Output: 1 1000
}

type fixed winnow.Stats

func (f fixed) Stats() winnow.Stats { return winnow.Stats(f) }

func TestFormat(t *testing.T) {
	shown := expvars.New(fixed{Entries: 1, Hits: 12_345_678_901_234, Evicted: 3, Cleared: 4, LoadTime: 1500e6}).String()
	require.JSONEq(t, `{
		"entries": 1, "weight": 0, "memory_bytes": 0,
		"hits_total": 12345678901234, "misses_total": 0, "insertions_total": 0, "refusals_total": 0,
		"removals_total": {"evicted": 3, "expired": 0, "deleted": 0, "replaced": 0, "cleared": 4},
		"loads_total": 0, "load_errors_total": 0, "load_seconds_total": 1.5,
		"load_timeouts_total": 0, "shared_loads_total": 0, "unstored_loads_total": 0,
		"stale_hits_total": 0, "tag_deletes_total": 0, "reshards_total": 0,
		"locks_total": 0, "locks_contended_total": 0, "lock_wait_seconds_total": 0, "lock_hold_seconds_total": 0
	}`, shown)
	assert.Contains(t, shown, ":12345678901234,", "a count must decode as an integer")
}

func TestNilCache(t *testing.T) {
	assert.PanicsWithValue(t, "expvars: the cache is nil", func() { expvars.New(nil) })
}
