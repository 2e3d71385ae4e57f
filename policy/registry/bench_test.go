package registry_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

func lookup(t testing.TB, name string) policy.Spec {
	factory, err := registry.Lookup(name)
	require.NoError(t, err)
	spec, err := factory.Describe()
	require.NoError(t, err)
	return spec
}

// oneShard returns a cache in which the policy may evict every entry that Set stores.
func oneShard(t testing.TB, spec policy.Spec, capacity int, hash func(uint64) uint64) *winnow.Cache[uint64, uint64] {
	config := winnow.Config[uint64, uint64]{Capacity: capacity, Shards: 1, Policy: spec, Hash: hash}
	if spec.Scope == policy.ScopeExpiring {
		config.TTL = time.Hour
	}
	c, err := winnow.New(config)
	require.NoError(t, err)
	return c
}

// fixedHash makes the policies that keep sketches repeat their results.
func fixedHash(key uint64) uint64 { return key * 0x9e3779b97f4a7c15 }

// skewed returns keys up to 16 times the capacity, as likely as 1/key.
func skewed(capacity, n int) []uint64 {
	random, keys := rand.New(rand.NewPCG(1, 2)), make([]uint64, n)
	for i := range keys {
		keys[i] = uint64(math.Pow(16*float64(capacity), random.Float64()))
	}
	return keys
}

// BenchmarkMisses reports each policy's misses relative to LRU's: for each trace
// and for all, the geometric mean over the reference cells.
func BenchmarkMisses(b *testing.B) {
	cells := tracetest.Cells(b)
	variants := []string{"2q:history=0.5", "sampled-lru:samples=10", "lfu:ageing=10", "tinylfu:adaptive=true"}
	for _, name := range slices.Concat(registry.Names(), variants) {
		spec := lookup(b, name)
		if spec.Scope != policy.ScopeAll || name == "allkeys-lru" {
			continue
		}
		b.Run(name, func(b *testing.B) {
			logs, counts := map[string]float64{}, map[string]float64{}
			for b.Loop() {
				for _, cell := range cells {
					misses := tracetest.Replay(oneShard(b, spec, cell.Capacity, fixedHash), cell.Keys)
					for _, column := range []string{"all", cell.Trace} {
						logs[column] += math.Log(float64(misses) / float64(cell.Misses["lru"]))
						counts[column]++
					}
				}
			}
			for column, sum := range logs {
				b.ReportMetric(math.Exp(sum/counts[column]), column)
			}
		})
	}
}

// BenchmarkBytes reports the policy's own memory for each of 100,000 entries, after
// enough traffic to fill its history, and again once entries have been deleted.
func BenchmarkBytes(b *testing.B) {
	const capacity = 100_000
	keys := skewed(capacity, 40*capacity)
	for _, name := range registry.Names() {
		b.Run(name, func(b *testing.B) {
			var p policy.Policy
			spec := lookup(b, name)
			newPolicy := spec.New
			spec.New = func(t policy.Table) policy.Policy { p = newPolicy(t); return p }
			var steady, deleting int
			for b.Loop() {
				c := oneShard(b, spec, capacity, fixedHash)
				tracetest.Replay(c, keys)
				steady = p.Bytes()
				c.DeleteFunc(func(key, _ uint64) bool { return key%16 == 0 })
				tracetest.Replay(c, keys[:4*capacity])
				deleting = p.Bytes()
				require.NoError(b, c.Close())
			}
			b.ReportMetric(float64(steady)/capacity, "B/entry")
			b.ReportMetric(float64(deleting)/capacity, "B/entry-deleting")
		})
	}
}

// BenchmarkScale shows that a policy's work does not grow with the number of
// entries, all in one shard. An operation inserts a key, which evicts another, and
// reads a recent one. Compare the sizes with fifo's, which pays only for the
// processor's cache misses. In the few-ttls cases only 16 entries can be evicted.
func BenchmarkScale(b *testing.B) {
	for _, name := range registry.Names() {
		for _, capacity := range []int{100_000, 1_000_000} {
			label := fmt.Sprintf("%s/%d", name, capacity)
			b.Run(label, func(b *testing.B) { scale(b, name, capacity, 0) })
			if strings.HasPrefix(name, "volatile-") {
				b.Run(label+"/few-ttls", func(b *testing.B) { scale(b, name, capacity, capacity-16) })
			}
		}
	}
}

func scale(b *testing.B, name string, capacity, lasting int) {
	c := oneShard(b, lookup(b, name), capacity, nil)
	random, next := rand.New(rand.NewPCG(1, 2)), uint64(0)
	step := func() {
		next++
		c.Set(next, next)
		c.Get(next - random.Uint64N(uint64(capacity)))
	}
	for range lasting {
		next++
		c.SetWithTTL(next, next, 0)
	}
	for range 2*capacity - lasting {
		step()
	}
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
	require.Equal(b, capacity, c.Len())
	require.NoError(b, c.Close())
}
