package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/parser"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/arc"
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lfu"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
	"github.com/winnowcache/winnow/sampledlru"
	"github.com/winnowcache/winnow/sieve"
	"github.com/winnowcache/winnow/sim"
)

const briefTune = "tune --budget 1ms --shards 1,4 "

// withHotKey returns a trace in which every other request is for one key.
func withHotKey(hot string) string {
	var b strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&b, "%d\n%s\n", i%300, hot)
	}
	return b.String()
}

func TestTuneEndsWithAConfig(t *testing.T) {
	out, notes := measuring(t, 0, "", briefTune+"-c 128 -p sieve --cores 16")
	require.Contains(t, notes, "synthetic")
	require.Contains(t, out, "projected to 16")
	literal := out[strings.Index(out, "winnow.Config"):]
	_, err := parser.ParseExpr(literal)
	require.NoError(t, err)
	require.Regexp(t, `Capacity: 128,\s+Shards:   [14], // projected for 16 cores\s+Policy:   sieve.New\(\),`, literal)
}

func TestTuneNamesAHotKey(t *testing.T) {
	out, _ := measuring(t, 0, withHotKey("<b>home"), briefTune+"- -p lru-k:k=3 -o json")
	var r tuneRecord
	require.NoError(t, json.Unmarshal([]byte(out), &r))
	require.Equal(t, 30, r.Capacity, "a tenth of the keys")
	require.Equal(t, []hotKeyRecord{{"<b>home", 0.5}}, r.HotKeys)
	require.Contains(t, r.Warnings[0], "No shard count")
	require.Contains(t, r.Config, `registry.Lookup("lru-k:k=3")`)
	require.Len(t, r.Trials, 2)
}

func sampledRecording(t *testing.T) string {
	c, err := winnow.New(winnow.Config[int, int]{Capacity: 500})
	require.NoError(t, err)
	var recording bytes.Buffer
	recorder, err := sim.Record(c, &recording, sim.RecordOptions{Share: 0.5})
	require.NoError(t, err)
	for i := range 2000 {
		if _, ok := c.Get(i % 700); !ok {
			c.Set(i%700, i)
		}
	}
	require.NoError(t, recorder.Close())
	return recording.String()
}

func TestTuneReportsARecording(t *testing.T) {
	page := filepath.Join(t.TempDir(), "tune.html")
	out, _ := measuring(t, 0, sampledRecording(t), briefTune+"- -p fifo --cores 4 --report", page)
	require.Contains(t, out, "Capacity: 500,")
	require.Contains(t, out, "holds 50% of the keys")
	html, err := os.ReadFile(page)
	require.NoError(t, err)
	for _, part := range []string{"Shard sweep", "Throughput against cores", "Projected by simulation", "Miss ratio"} {
		require.Contains(t, string(html), part)
	}
}

func TestTuneFailsOnABrokenTrace(t *testing.T) {
	_, message := measuring(t, exitFailure, "", "tune -")
	require.Contains(t, message, "standard input")
	_, message = measuring(t, exitFailure, "1\n2\nx\n", "tune - --format lirs")
	require.Contains(t, message, "line 3")
}

func TestConstructorsMatchTheRegistry(t *testing.T) {
	evaluated := map[string]policy.Factory{
		"adaptive.New()":   adaptive.New(),
		"arc.New()":        arc.New(),
		"clock.New()":      clock.New(),
		"fifo.New()":       fifo.New(),
		"lfu.New()":        lfu.New(),
		"lru.New()":        lru.New(),
		"fifo.NewS3FIFO()": fifo.NewS3FIFO(),
		"sampledlru.New()": sampledlru.New(),
		"sieve.New()":      sieve.New(),
		"lfu.NewTinyLFU()": lfu.NewTinyLFU(),
	}
	for name, expression := range constructors {
		require.Contains(t, registry.Names(), name)
		require.Contains(t, evaluated, expression)
		spec, err := evaluated[expression].Describe()
		require.NoError(t, err)
		require.Equal(t, name, spec.Name)
	}
}

// serviceLog has reads, writes and deletes, with sizes and TTLs.
func serviceLog() string {
	var b strings.Builder
	b.WriteString("time,op,key,size,ttl\n")
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 4000 {
		key, op := random.IntN(1+random.IntN(400)), []string{"get", "get", "get", "set", "del"}[random.IntN(5)]
		fmt.Fprintf(&b, "%d,%s,k%d,%d,%d\n", i, op, key, 10+key%7*50, 100+key)
	}
	return b.String()
}

func TestTuneAgreesWithSim(t *testing.T) {
	for _, c := range [][2]string{
		{serviceLog(), "60"}, {serviceLog(), "20%"}, {serviceLog(), "8KB"}, {sampledRecording(t), "500"},
	} {
		flags := "- -p sieve,lru -o json -c " + c[1]
		out, _ := measuring(t, 0, c[0], briefTune+flags)
		var tuned tuneRecord
		require.NoError(t, json.Unmarshal([]byte(out), &tuned))
		require.Len(t, tuned.Trials, 4)
		for i, trial := range tuned.Trials {
			out, _ := measuring(t, 0, c[0], fmt.Sprintf("sim %s --shards %d", flags, trial.Shards))
			var simulated []struct {
				Capacity  int64
				MissRatio float64 `json:"miss_ratio"`
			}
			require.NoError(t, json.Unmarshal([]byte(out), &simulated))
			require.Equal(t, simulated[i/2].Capacity, int64(tuned.Capacity)+tuned.MaxWeight)
			require.Equal(t, 1-simulated[i/2].MissRatio, trial.HitRatio, c[1])
		}
	}
}

func TestTunePrintsMaxWeight(t *testing.T) {
	out, _ := measuring(t, 0, serviceLog(), briefTune+"- -p lru -c 8KiB --report", filepath.Join(t.TempDir(), "tune.html"))
	require.Regexp(t, `\{\n\tMaxWeight: 8192,\n\tWeigher:   weigh,.*\n\tShards:    [14],`, out)
	require.NotContains(t, out, "Capacity:")
	require.NotContains(t, out, "never filled")
	out, _ = measuring(t, 0, serviceLog(), briefTune+"- -p lru -c 1MB")
	require.Contains(t, out, "never filled")
	_, message := measuring(t, exitFailure, anomalyTrace, "tune - -c 1KB")
	require.Contains(t, message, "needs a trace with sizes")

	recorded := loadedTrace{info: sim.Info{Sized: true, Share: 1, MaxWeight: 77}}
	capacity, maxWeight, err := recorded.limit(sim.Capacity{})
	require.NoError(t, err)
	require.Equal(t, [2]int64{0, 77}, [2]int64{int64(capacity), maxWeight})
}
