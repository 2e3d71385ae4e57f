// Package tracetest gives tests the real access traces and their reference
// results, which are public data kept outside the repository.
package tracetest

import (
	"bufio"
	"compress/gzip"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Dir returns the folder of traces: $WINNOW_TRACES, or else shared/traces beside
// the checkout. If it is absent the test is skipped, or fails if
// $WINNOW_REQUIRE_TRACES is set.
func Dir(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("WINNOW_TRACES")
	if dir == "" {
		_, file, _, _ := runtime.Caller(0)
		dir = filepath.Join(filepath.Dir(file), "..", "..", "..", "..", "shared", "traces")
	}
	if _, err := os.Stat(filepath.Join(dir, "reference.tsv")); err != nil {
		require.Empty(t, os.Getenv("WINNOW_REQUIRE_TRACES"), "the traces are required: %v", err)
		t.Skipf("no reference traces (set WINNOW_TRACES): %v", err)
	}
	return dir
}

// Cell is one trace at one capacity.
type Cell struct {
	Trace    string
	Capacity int
	Keys     []uint64
	Misses   map[string]int // by column of reference.tsv
}

// Cells returns the reference cells. With -short or the race detector, which add
// nothing to a replay on one goroutine but time, it leaves out the long traces.
func Cells(t testing.TB) []Cell {
	t.Helper()
	const longTrace = 200_000
	data, err := os.ReadFile(filepath.Join(Dir(t), "reference.tsv"))
	require.NoError(t, err)
	rows := strings.Split(strings.TrimSpace(string(data)), "\n")
	columns := strings.Fields(rows[0])
	var cells []Cell
	keys := map[string][]uint64{}
	for _, row := range rows[1:] {
		fields := strings.Fields(row)
		cell := Cell{Trace: fields[0], Misses: map[string]int{}}
		for i := 1; i < len(fields); i++ {
			cell.Misses[columns[i]], err = strconv.Atoi(fields[i])
			require.NoError(t, err)
		}
		if cell.Misses["requests"] > longTrace && (testing.Short() || Race) {
			continue
		}
		if keys[cell.Trace] == nil {
			keys[cell.Trace] = Keys(t, cell.Trace)
		}
		cell.Capacity, cell.Keys = cell.Misses["capacity"], keys[cell.Trace]
		cells = append(cells, cell)
	}
	require.NotEmpty(t, cells)
	return cells
}

// Keys returns the requests of the named trace.
func Keys(t testing.TB, trace string) []uint64 {
	t.Helper()
	f, err := os.Open(filepath.Join(Dir(t), trace+".txt.gz"))
	require.NoError(t, err)
	defer func() { require.NoError(t, f.Close()) }()
	z, err := gzip.NewReader(f)
	require.NoError(t, err)
	var keys []uint64
	lines := bufio.NewScanner(z)
	for lines.Scan() {
		key, err := strconv.ParseUint(lines.Text(), 10, 64)
		if err != nil {
			t.Fatal(err)
		}
		keys = append(keys, key)
	}
	require.NoError(t, lines.Err())
	return keys
}

// Cache is what Replay needs of a cache.
type Cache interface {
	Get(uint64) (uint64, bool)
	Set(key, value uint64) bool
}

// Replay does a Get for each key and a Set on a miss, and returns the misses.
func Replay(c Cache, keys []uint64) (misses int) {
	for _, key := range keys {
		if _, ok := c.Get(key); !ok {
			misses++
			c.Set(key, key)
		}
	}
	return misses
}
