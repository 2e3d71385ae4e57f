package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/loadtest"
)

// measuring runs a command line of bench or tune, which must end with that code.
func measuring(t *testing.T, code int, stdin, line string, more ...string) (stdout, stderr string) {
	t.Helper()
	var out, errOut bytes.Buffer
	got := run(t.Context(), append(strings.Fields(line), more...), strings.NewReader(stdin), &out, &errOut)
	require.Equal(t, code, got, "%s: %s", line, &errOut)
	return out.String(), errOut.String()
}

const briefBench = "bench --capacity 0.256k --budget 1ms --rounds 1 "

func TestBenchMarksRowsBeyondTheCores(t *testing.T) {
	page := filepath.Join(t.TempDir(), "bench.html")
	out, _ := measuring(t, 0, "", briefBench+"-p sieve,lru -w aside --shards 1,4 --report", page)
	require.Equal(t, 4, strings.Count(out, "more goroutines than cores"))
	require.Equal(t, 4*(1+len(loadtest.CoreCounts(loadtest.Cores()))), strings.Count(out, "\naside "))
	html, err := os.ReadFile(page)
	require.NoError(t, err)
	require.Contains(t, string(html), "Throughput against cores")
	require.Contains(t, string(html), "Shard sweep")
}

func TestBenchRunsTheServiceProfile(t *testing.T) {
	out, _ := measuring(t, 0, "", briefBench+"-p adaptive -w read -g 1 --profile service --clock-resolution 100ms")
	require.Contains(t, out, "string keys, a TTL, statistics and a clock resolution of 100ms")
	require.Contains(t, out, "100.0")
	for flags, want := range map[string]string{"--profile web": "plain or service", "--clock-resolution 1s": "--profile service"} {
		_, complaint := measuring(t, 2, "", briefBench+flags)
		require.Contains(t, complaint, want)
	}
}

func TestBenchWritesJSONAndCSV(t *testing.T) {
	line := briefBench + fmt.Sprintf("-p fifo -w read --latency -g %d,1 -o ", loadtest.Cores()+1)
	out, _ := measuring(t, 0, "", line+"json")
	var rows []benchRow
	require.NoError(t, json.Unmarshal([]byte(out), &rows))
	require.Len(t, rows, 2)
	require.Equal(t, [2]bool{false, true}, [2]bool{rows[0].Oversubscribed, rows[1].Oversubscribed})
	require.Equal(t, 1.0, rows[0].HitRatio)
	require.InEpsilon(t, rows[1].Throughput/rows[0].Throughput, rows[1].Speedup, 1e-9)

	out, _ = measuring(t, 0, "", line+"csv")
	records, err := csv.NewReader(strings.NewReader(out)).ReadAll()
	require.NoError(t, err)
	require.Len(t, records, 3)
	require.Equal(t, []string{"read", "fifo", "256", "1", "1", "false"}, records[1][:6])
}

func TestBenchAndTuneRefuseBadFlags(t *testing.T) {
	for line, want := range map[string]string{
		"bench -p nope":        "nope",
		"bench -w scan":        `unknown workload "scan"`,
		"bench -g 0":           "--goroutines is 0",
		"bench --shards 70000": "--shards is 70000",
		"bench -c -1":          `capacity "-1" is not a count`,
		"bench -c 5%":          "a count of entries",
		"bench -c 1MiB":        "a count of entries",
		"bench -c 17M":         "--capacity is 17000000",
		"bench --budget 0s":    "--budget",
		"tune --cores 0":       "--cores is 0",
		"tune -c 5%":           "no trace",
		"tune -c 1MiB":         "needs a trace with sizes",
		"tune --policy=":       "--policy is empty",
		"tune - -w read":       "not both",
		"tune --format csv":    "name a file",
	} {
		_, message := measuring(t, exitUsage, "", line)
		require.Contains(t, message, want, line)
	}
}

func TestBenchAndTuneStopWhenInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, command := range []string{"bench", "tune"} {
		var out, message bytes.Buffer
		require.Equal(t, exitInterrupted, run(ctx, []string{command, "-c", "16", "--budget", "1h"}, nil, &out, &message))
		require.Empty(t, out.String())
	}
}
