package main

import (
	"bytes"
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/loadtest"
)

func peers(t *testing.T, line string, more ...string) (string, error) {
	var out bytes.Buffer
	err := run(t.Context(), append(strings.Fields(line), more...), &out, io.Discard)
	return out.String(), err
}

func TestEveryModeIsSavedAndPresentedAgain(t *testing.T) {
	dir := t.TempDir()
	saved := filepath.Join(dir, "results.json")
	first, err := peers(t, "-mode service,throughput,ttl,latency -entries 2048 -goroutines 2 -rounds 1 -round 1ms -save", saved)
	require.NoError(t, err)
	again, err := peers(t, "", "-from", saved, "-svg", dir)
	require.NoError(t, err)
	require.Equal(t, first, again)

	r, err := load([]string{saved})
	require.NoError(t, err)
	require.Len(t, r.Throughput, 8)
	require.Len(t, r.TTL, 2)
	require.Len(t, r.Service, len(serviceWorkloads))
	for _, c := range r.Service {
		for _, s := range c.Speeds {
			require.Positive(t, s.Ratio, "%s: %s", c.Workload, s.Name)
		}
	}
	for _, c := range r.Throughput {
		require.Len(t, c.Speeds, 9)
		for _, s := range c.Speeds {
			require.Positive(t, s.Median, s.Name)
			if c.Workload == "read" {
				require.Greater(t, s.HitRatio, 0.95, "%s was not filled", s.Name)
			}
		}
	}
	require.Len(t, r.Latency, len(phases))
	for _, run := range r.Latency {
		require.Equal(t, "winnow", run.Delays[0].Name)
		for _, d := range run.Delays {
			require.Positive(t, d.Get.Calls, "%s: %s", run.Phase, d.Name)
		}
	}

	drawn, err := filepath.Glob(filepath.Join(dir, "*.svg"))
	require.NoError(t, err)
	require.Len(t, drawn, 5)
	for _, path := range drawn {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, xml.Unmarshal(data, new(struct{})), path)
	}
}

func TestMemoryOfAKnownLayout(t *testing.T) {
	const entries = 1 << 18
	table := contender[uint64, uint64]{build: func(s setup) (in instance[uint64, uint64], err error) {
		pairs := make([][2]uint64, s.capacity)
		in.Set = func(k, v uint64) { pairs[k%entries] = [2]uint64{k, v} }
		in.Get = func(k uint64) (uint64, bool) { return pairs[k%entries][1], pairs[k%entries][0] == k }
		return in, nil
	}}
	for _, keys := range []int{entries, 2 * entries} {
		size, err := bytesPerEntry(table, setup{capacity: entries}, keys, loadtest.Uint64Value)
		require.NoError(t, err)
		require.InDelta(t, 16, size, 1)
	}
}

func TestOnlyPeersSetThePace(t *testing.T) {
	c := cell{Speeds: []speed{
		{Role: ours, Median: 30}, {Role: peer, Median: 5}, {Role: peer, Median: 10},
		{Role: stale, Median: 20}, {Role: reference, Median: 40}, {Role: coarse, Median: 50},
	}}
	c.rate()
	require.Equal(t, 3.0, c.Speeds[0].Ratio)
	require.Equal(t, 2.5, c.Speeds[5].Ratio)
}

func TestExactContendersKeepTheirDeadlines(t *testing.T) {
	// golang-lru is left out: its goroutine would outlive the bubble.
	chosen, err := choose[uint64, uint64]([]string{"winnow", "otter", "theine", "ristretto", "freelru"}, true)
	require.NoError(t, err)
	for _, c := range chosen {
		synctest.Test(t, func(t *testing.T) {
			const ttl = 1500 * time.Millisecond
			in, err := c.build(setup{capacity: 1024, ttl: ttl})
			require.NoError(t, err)
			defer in.close()
			in.Set(1, 1)
			in.settle()
			time.Sleep(ttl - time.Millisecond)
			_, ok := in.Get(1)
			require.True(t, ok, c.name)
			time.Sleep(2 * time.Millisecond)
			_, ok = in.Get(1)
			require.False(t, ok, c.name)
		})
	}
}

func TestBadFlagsNameTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"-mode speed":             "choose from throughput",
		"-goroutines 0":           "above zero",
		"-contenders redis":       `unknown contender "redis"`,
		"-contenders winnow/nope": "nope",
		"-output xml":             "markdown or json",
		"-from main.go":           "main.go",
	} {
		_, err := peers(t, line)
		require.ErrorContains(t, err, want, line)
	}
}
