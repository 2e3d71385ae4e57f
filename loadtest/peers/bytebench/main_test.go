package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func rows(t *testing.T, args ...string) (all [][]string) {
	t.Helper()
	var out strings.Builder
	require.NoError(t, run(t.Context(), args, &out, io.Discard))
	for line := range strings.Lines(out.String()) {
		all = append(all, strings.Fields(line))
	}
	require.Len(t, all, 1+len(contenders))
	return all[1:]
}

func TestEveryCacheHoldsTheReadWorkload(t *testing.T) {
	for _, row := range rows(t, "-workloads", "read", "-goroutines", "1", "-rounds", "1", "-round", "1ms") {
		require.Equal(t, "1.000", row[4], row[1])
	}
}

func TestEveryCacheHoldsItsEntriesWhileCollectionIsTimed(t *testing.T) {
	for _, row := range rows(t, "-mode", "gc", "-entries", "1000") {
		require.Equal(t, "1000", row[1], row[0])
	}
}

func TestThePausesOfEachPhaseAreTimed(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), strings.Fields("-mode pauses -size 4 -offheap -contenders winnow"), &out, io.Discard))
	require.Regexp(t, `(?s)steady .* 3785 .*to 16384 B .* 1022 .*to 256 B .* 15141 .*Clear`, out.String())
}

func TestResidentMemoryAndRestoreAreMeasured(t *testing.T) {
	if _, err := resident(); err != nil {
		t.Skip(err)
	}
	for _, mode := range []string{"resident", "restore"} {
		var out strings.Builder
		require.NoError(t, run(t.Context(), strings.Fields("-size 4 -offheap -contenders winnow -mode "+mode), &out, io.Discard))
		_, row, _ := strings.Cut(out.String(), "\n")
		cells := strings.Fields(row)
		entries, err := strconv.Atoi(cells[1])
		require.NoError(t, err)
		require.InEpsilon(t, 11_500, entries, 0.1, mode)
		require.NotEqual(t, "0", cells[2], mode)
	}
}

func TestATraceThatFitsMissesOnceAKey(t *testing.T) {
	var trace []byte
	for i := range 300 {
		trace = fmt.Appendln(trace, i%100)
	}
	path := filepath.Join(t.TempDir(), "loop.txt")
	require.NoError(t, os.WriteFile(path, trace, 0o600))
	_, keys, distinct, err := readTrace(path)
	require.NoError(t, err)
	require.Equal(t, 100, distinct)
	for _, c := range contenders {
		misses, footprint, err := replay(c, standard, keys)
		require.NoError(t, err)
		require.Equal(t, 100, misses, c.name)
		require.Greater(t, footprint, 100*standard.valueSize, c.name)
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-mode x": "-mode", "-mode misses": "trace files", "-contenders x": "contender", "-entries 0": "-entries", "-workloads x": "workload",
		"-size 0": "-size", "-mode resident": "one contender",
	} {
		require.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard, io.Discard), want)
	}
}
