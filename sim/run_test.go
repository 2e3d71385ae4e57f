package sim

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

func policies(t testing.TB, names ...string) (list []policy.Factory) {
	for _, name := range names {
		factory, err := registry.Lookup(name)
		require.NoError(t, err)
		list = append(list, factory)
	}
	return list
}

func entries(sizes ...int64) (list []Capacity) {
	for _, n := range sizes {
		list = append(list, Capacity{Entries: n})
	}
	return list
}

// generated returns a stream of n requests.
func generated(n int, info Info, request func(i int) Request) *Trace {
	info.Share = 1
	i := 0
	return &Trace{name: "generated", info: info, next: func(r *Request) error {
		if i == n {
			return io.EOF
		}
		*r = request(i)
		i++
		return nil
	}}
}

func ofKeys(keys []uint64) *Trace {
	return generated(len(keys), Info{}, func(i int) Request { return Request{Key: keys[i]} })
}

func run(t testing.TB, trace *Trace, o Options) []Result {
	t.Helper()
	results, err := Run(t.Context(), trace, o)
	require.NoError(t, err)
	require.NoError(t, trace.Close())
	return results
}

func TestReplayMatchesTheReference(t *testing.T) {
	native := map[string][]string{
		"oltp":         {"native/oltp.arc.gz"},
		"multi2":       {"native/multi2.lirs.gz"},
		"cloudphysics": {"native/cloudphysics.csv.gz", "native/cloudphysics.oracleGeneral.bin.zst"},
	}
	for cells := range slices.Chunk(tracetest.Cells(t), 3) {
		name := cells[0].Trace
		if tracetest.Race && len(cells[0].Keys) > 50_000 {
			continue
		}
		o := Options{Belady: true}
		if len(cells[0].Keys) < 200_000 { // The policies' own tests replay the long traces.
			o.Policies = policies(t, "fifo", "lru", "clock", "sieve")
		}
		for _, cell := range cells {
			o.Capacities = append(o.Capacities, Capacity{Entries: int64(cell.Capacity)})
		}
		traces := []*Trace{ofKeys(cells[0].Keys)}
		for _, file := range native[name] {
			trace, err := Open(filepath.Join(tracetest.Dir(t), file), ReadOptions{})
			require.NoError(t, err)
			traces = append(traces, trace)
		}
		for _, trace := range traces {
			results := run(t, trace, o)
			require.Len(t, results, len(cells)*(len(o.Policies)+1))
			for i, r := range results {
				cell := cells[i/(len(o.Policies)+1)]
				assert.EqualValues(t, cell.Misses["requests"], r.Requests)
				assert.EqualValues(t, cell.Misses[r.Policy], r.Misses, "%s on %s (%s) at %d", r.Policy, name, trace.Name(), r.Capacity)
			}
		}
	}
}

// fewestMisses tries every choice of victim. The cache is a set of bits.
func fewestMisses(requests []Request, capacity int) int64 {
	states := map[uint8]int64{0: 0}
	for _, r := range requests {
		after, bit := map[uint8]int64{}, uint8(1)<<r.Key
		reach := func(state uint8, misses int64) {
			if old, ok := after[state]; !ok || misses < old {
				after[state] = misses
			}
		}
		for state, misses := range states {
			if r.Op == Get && state&bit == 0 {
				misses++
			}
			if r.Op == Delete {
				reach(state&^bit, misses)
			} else if strings.Count(fmt.Sprintf("%b", state|bit), "1") <= capacity {
				reach(state|bit, misses)
			} else {
				for victim := range 8 {
					if state>>victim&1 != 0 {
						reach(state&^(1<<victim)|bit, misses)
					}
				}
			}
		}
		states = after
	}
	return slices.Min(slices.Collect(maps.Values(states)))
}

func TestBeladyIsOptimalWithWritesAndDeletes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		requests := make([]Request, 1+random.IntN(140))
		for i := range requests {
			requests[i] = Request{Key: random.Uint64N(6), Op: []Op{Get, Get, Get, Get, Set, Update, Delete}[random.IntN(7)]}
		}
		f, capacity := newFuture(false), 1+random.IntN(5)
		f.add(requests)
		require.Equal(t, fewestMisses(requests, capacity), f.replay(t.Context(), int64(capacity)).misses, "%v", requests)
	}
}

func TestEveryPolicyIsReproducible(t *testing.T) {
	for _, timed := range []bool{false, true} {
		replay := func() []Result {
			random := rand.New(rand.NewPCG(1, 1))
			trace := generated(4000, Info{Timed: timed}, func(i int) (r Request) {
				if r.Key = random.Uint64N(1 + random.Uint64N(1000)); timed {
					r.Time, r.TTL = time.Duration(i/10)*time.Second, time.Duration(r.Key%50)*time.Second
				}
				return r
			})
			return run(t, trace, Options{Policies: policies(t, registry.Names()...), Capacities: entries(100), Shards: 4})
		}
		assert.Equal(t, replay(), replay())
	}
}

func TestTTLsFollowTheTracesClock(t *testing.T) {
	o := Options{Policies: policies(t, "lru"), Capacities: entries(2)}
	for text, misses := range map[string]int64{
		"time,key,ttl\n0,a,10\n9.999,a,10\n": 1,
		"time,key,ttl\n0,a,10\n10,a,10\n":    2,
		// c takes the place of b, which has expired, and not of a.
		"time,key,ttl\n0,a,0\n1,b,1\n5,c,0\n6,a,0\n":                                  3,
		"0,a,1,1,0,set,10\n5,a,1,1,0,incr,0\n9,a,1,1,0,get,0\n10,a,1,1,0,get,0\n":     1,
		"0,a,1,1,0,set,10\n10,a,1,1,0,get,0\n19,a,1,1,0,get,0\n20,a,1,1,0,get,0\n":    2,
		"0,a,1,1,0,set,0\n1,a,1,1,0,get,0\n2,a,1,0,0,delete,0\n99999,a,1,1,0,get,0\n": 1,
	} {
		assert.Equal(t, misses, run(t, open(t, text), o)[0].Misses, text)
	}
}

func TestATraceTooShortForItsTTLsGetsANote(t *testing.T) {
	trace := open(t, "time,key,ttl\n45352.4,a,30\n45352.5,a,30\n") // Days, from a spreadsheet.
	run(t, trace, Options{Policies: policies(t, "lru"), Capacities: entries(2)})
	assert.Contains(t, trace.Notes()[0], "spans 100ms and its shortest TTL is 30s")
}

func TestBytes(t *testing.T) {
	const text = "key,size\na,100\nb,10\na,100\nc,1000\nb,10\n"
	for _, r := range run(t, open(t, text), Options{Policies: policies(t, "lru"), Belady: true, Capacities: entries(2)}) {
		assert.EqualValues(t, 1220, r.Bytes)
		assert.Equal(t, map[string]uint64{"lru": 1120, Belady: 1110}[r.Policy], r.MissedBytes)
	}
	trace := open(t, text)
	results := run(t, trace, Options{Policies: policies(t, "lru"), Capacities: []Capacity{{Bytes: 109}, {Bytes: 110}}})
	assert.EqualValues(t, 5, results[0].Misses)
	assert.EqualValues(t, 3, results[1].Misses)
	assert.Contains(t, trace.Notes()[1], "lru at 110 refused 1")
}

func TestPercentagesOfAStreamAndOfAFile(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	var text strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&text, "%d,k%d,1,%d,0,%s,9\n", i/100, scramble(uint64(i/1000))%2*uint64(i%1000), i, []string{"get", "set", "get"}[i%3])
	}
	for i := range 1000 {
		fmt.Fprintf(&text, "30,k%d,1,1,0,get,0\n", i)
	}
	o := Options{Policies: policies(t, "sieve"), Capacities: []Capacity{{Percent: 100}, {Percent: 0.7}, {Entries: 7}, {Percent: 0.001}}}
	streamed := run(t, open(t, text.String()), o)
	require.Len(t, streamed, 3)
	assert.Equal(t, []int64{1, 7, 1000}, []int64{streamed[0].Capacity, streamed[1].Capacity, streamed[2].Capacity})
	left, err := os.ReadDir(temp)
	require.NoError(t, err)
	assert.Empty(t, left)

	path := filepath.Join(temp, "trace")
	require.NoError(t, os.WriteFile(path, []byte(text.String()), 0o600))
	trace, err := Open(path, ReadOptions{})
	require.NoError(t, err)
	trace.name = "f"
	assert.Equal(t, streamed, run(t, trace, o))
}

func TestMemoryDoesNotFollowTheTrace(t *testing.T) {
	if tracetest.Race {
		t.Skip("too slow with the race detector")
	}
	const length = 3 * exactKeys
	var heap []uint64
	measure := func(p Progress) {
		if p.Stage == "replaying" && p.Done%exactKeys == 0 {
			runtime.GC()
			var m runtime.MemStats
			runtime.ReadMemStats(&m)
			heap = append(heap, m.HeapAlloc)
		}
	}
	trace := generated(length, Info{}, func(i int) Request { return Request{Key: uint64(i)} })
	results := run(t, trace, Options{
		Policies: policies(t, "fifo"), Capacities: []Capacity{{Percent: 0.1}},
		Belady: true, BeladyLimit: 1000, Progress: measure,
	})
	require.Len(t, results, 1)
	assert.InEpsilon(t, length/1000, results[0].Capacity, 0.005)
	assert.Less(t, heap[2], heap[0]+1<<20)
	assert.Regexp(t, "about.*belady is left out", strings.Join(trace.Notes(), " "))
}

func TestRunStopsWhenCancelled(t *testing.T) {
	for _, capacity := range []Capacity{{Entries: 5}, {Percent: 5}} {
		ctx, cancel := context.WithCancel(t.Context())
		trace := generated(-1, Info{}, func(int) Request { return Request{} })
		_, err := Run(ctx, trace, Options{Belady: true, Capacities: []Capacity{capacity}, Progress: func(Progress) { cancel() }})
		assert.ErrorIs(t, err, context.Canceled)
	}
}

func TestRunRefusesBadOptions(t *testing.T) {
	lru := policies(t, "lru")
	for want, o := range map[string]Options{
		"no policy":        {},
		"exactly one":      {Policies: lru, Capacities: []Capacity{{Entries: 1, Percent: 1}}},
		"cannot be mixed":  {Policies: lru, Capacities: []Capacity{{Entries: 1}, {Bytes: 1}}},
		"trace with sizes": {Policies: lru, Capacities: []Capacity{{Bytes: 1}}},
		"negative":         {Policies: lru, Shards: -1},
	} {
		_, err := Run(t.Context(), open(t, "1\n"), o)
		assert.ErrorContains(t, err, want)
	}
	_, err := Run(t.Context(), open(t, "0,a,1,1,0,set,0\n"), Options{Policies: lru})
	assert.ErrorContains(t, err, "no reads")
}

func TestParseCapacity(t *testing.T) {
	for text, want := range map[string]Capacity{
		"1000": {Entries: 1000}, " 64k": {Entries: 64_000}, "1.1M": {Entries: 1_100_000}, "1e6": {Entries: 1e6}, "0x1b": {Entries: 27},
		"0.5%": {Percent: 0.5}, "64 MiB": {Bytes: 64 << 20}, "1gb": {Bytes: 1e9},
	} {
		got, err := ParseCapacity(text)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, text := range []string{"", "0", "-1", "1.5", "0%", "101%", "NaN", "NaN%", "inf", "1e30", "5 apples", "%"} {
		_, err := ParseCapacity(text)
		assert.Error(t, err, text)
	}
}

// BenchmarkReplay includes opening, decompressing and parsing. Run it with -cpu 1.
func BenchmarkReplay(b *testing.B) {
	for _, file := range []string{"oltp.txt.gz", "native/oltp.arc.gz"} {
		for _, name := range []string{"fifo", "sieve"} {
			b.Run(filepath.Base(file)+"/"+name, func(b *testing.B) {
				path, requests := filepath.Join(tracetest.Dir(b), file), int64(0)
				for b.Loop() {
					trace, err := Open(path, ReadOptions{})
					require.NoError(b, err)
					requests += run(b, trace, Options{Policies: policies(b, name), Capacities: entries(18688)})[0].Requests
				}
				b.ReportMetric(float64(requests)/b.Elapsed().Seconds()/1e6, "Mreq/s")
			})
		}
	}
}
