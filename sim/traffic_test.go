//go:build go1.25

package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy"
)

type liveConfig = winnow.Config[uint64, uint64]

// service is a way of using a cache. It gets a request every millisecond.
type service struct {
	config  liveConfig
	request func(c *liveCache, i, key uint64)
}

func plainly(c *liveCache, _, key uint64) { aside(c, key) }

func loading(c *liveCache, _, key uint64) {
	_, _ = c.GetOrLoad(context.Background(), key, func(context.Context, uint64) (uint64, error) { return key, nil })
}

// everyThird makes that share of the requests with f, and reads aside otherwise.
func everyThird(f func(c *liveCache, key uint64)) func(*liveCache, uint64, uint64) {
	return func(c *liveCache, i, key uint64) {
		if i%3 == 0 {
			f(c, key)
		} else {
			aside(c, key)
		}
	}
}

func writingAhead(c *liveCache, i, _ uint64) {
	c.Set(i+serviceEntries/3, 1)
	c.Get(i)
}

const serviceEntries = 4000

var services = map[string]service{
	"a TTL":          {liveConfig{TTL: 12 * time.Second}, plainly},
	"an idle TTL":    {liveConfig{IdleTTL: 10 * time.Second}, plainly},
	"invalidation":   {liveConfig{}, everyThird(func(c *liveCache, key uint64) { c.Delete(key) })},
	"writes through": {liveConfig{TTL: 15 * time.Second}, everyThird(func(c *liveCache, key uint64) { c.Set(key, 0) })},
	"new deadlines":  {liveConfig{TTL: 12 * time.Second}, everyThird(func(c *liveCache, key uint64) { _, _ = c.SetTTL(key, 8*time.Second) })},
	"counters":       {liveConfig{TTL: 12 * time.Second}, everyThird(func(c *liveCache, key uint64) { _ = c.Put(key, 0, winnow.EntryOptions{KeepTTL: true}) })},
	"writes ahead":   {liveConfig{}, writingAhead},
	"no fills": {liveConfig{}, func(c *liveCache, i, key uint64) {
		if i%4 == 0 {
			c.Set(key, 0)
		} else {
			c.Get(key)
		}
	}},
	"weights":  {liveConfig{MaxWeight: 7600 * serviceEntries, Weigher: func(key, _ uint64) int64 { return int64(100 + key%7*(key%11)*500) }}, plainly},
	"a loader": {liveConfig{TTL: 15 * time.Second}, loading},
	"refreshes": {liveConfig{TTL: 15 * time.Second, RefreshAfter: 2 * time.Second}, func(c *liveCache, i, key uint64) {
		loading(c, i, key)
		synctest.Wait()
	}},
	"clearing and resharding": {liveConfig{}, func(c *liveCache, i, key uint64) {
		if aside(c, key); i%25_000 == 0 {
			c.Clear()
		} else if i%10_000 == 0 {
			_ = c.Reshard(1 + int(i/10_000%4))
		}
	}},
}

// play runs the service on a cache of factor times its size, and returns the miss
// ratio from the call of begin on, when the cache is warm.
func (s service) play(t *testing.T, factory policy.Factory, factor float64, seed uint64, begin func(*liveCache) (end func())) (missRatio float64) {
	const warmUp, requests = serviceEntries, 80_000
	synctest.Test(t, func(t *testing.T) {
		var ms atomic.Int64
		config := s.config
		config.Policy, config.Shards, config.Stats = factory, 1, true
		config.Hash = func(key uint64) uint64 { return key + seed<<32 }
		config.Now = func() time.Time { return time.UnixMilli(ms.Load()) }
		if config.MaxWeight = int64(factor * float64(config.MaxWeight)); config.MaxWeight == 0 {
			config.Capacity = int(factor * serviceEntries)
		}
		c, err := winnow.New(config)
		require.NoError(t, err)
		defer func() { assert.NoError(t, c.Close()) }()
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 50, 10*serviceEntries)
		var before winnow.Stats
		for i := range uint64(warmUp + requests) {
			if i == warmUp {
				if before = c.Stats(); begin != nil {
					defer begin(c)()
				}
			}
			if ms.Add(1); i%1000 == 0 {
				c.Sweep() // As the sweeper would, if it were on this clock.
			}
			s.request(c, i, zipf.Uint64())
		}
		after := c.Stats()
		missRatio = 1 - winnow.Stats{Hits: after.Hits - before.Hits, Misses: after.Misses - before.Misses}.HitRatio()
	})
	return missRatio
}

// expect returns the mean miss ratio of real caches with different hashes, since one of
// another size would have its own. LRU takes no notice of the hash.
func (s service) expect(t *testing.T, factory policy.Factory, factor float64) (missRatio float64) {
	seeds := uint64(4)
	if spec, _ := factory.Describe(); spec.Name == "lru" {
		seeds = 1
	}
	for seed := range seeds {
		missRatio += s.play(t, factory, factor, seed, nil) / float64(seeds)
	}
	return missRatio
}

func TestRecordingsAndTheEstimatorPredictRealCaches(t *testing.T) {
	for name, s := range services {
		names := []string{"lru"}
		if tracetest.Race || testing.Short() {
			if name != "invalidation" {
				continue
			}
		} else if slices.Contains([]string{"a TTL", "invalidation", "writes ahead", "weights", "a loader"}, name) {
			names = append(names, "adaptive")
		}
		for _, factory := range policies(t, names...) {
			spec, err := factory.Describe()
			require.NoError(t, err)
			t.Run(name+"/"+spec.Name, func(t *testing.T) {
				t.Parallel()
				var whole, half strings.Builder
				var curve Curve
				live := s.play(t, factory, 1, 0, func(c *liveCache) func() {
					all, err := recordUnder([16]byte{}, c, &whole, RecordOptions{Share: 1})
					require.NoError(t, err)
					some, err := recordUnder([16]byte{}, c, &half, RecordOptions{Share: 0.5})
					require.NoError(t, err)
					e, err := NewEstimator(c, EstimatorOptions{})
					require.NoError(t, err)
					return func() {
						assert.NoError(t, errors.Join(all.Close(), some.Close(), e.Close()))
						assert.Zero(t, all.Dropped())
						curve = e.Curve()
					}
				})
				trace, o := open(t, whole.String()), Options{Policies: []policy.Factory{factory}}
				replayed, sampled := run(t, trace, o), run(t, open(t, half.String()), o)
				assert.InDelta(t, live, trace.Info().LiveMissRatio, 1e-9)
				for i, within := range map[int]float64{0: 0.03, 2: 0.02, 4: 0.03} {
					want := live
					if factors[i] != 1 {
						want = s.expect(t, factory, factors[i])
					}
					t.Logf("at %v: real %.1f%%, off by %+.1f in sim, %+.1f with half the keys, %+.1f in the estimator", factors[i], 100*want,
						100*(replayed[i].MissRatio()-want), 100*(sampled[i].MissRatio()-want), 100*(1-curve.Points[i].HitRatio-want))
					assert.InDelta(t, want, replayed[i].MissRatio(), within, "sim at %v", factors[i])
					assert.InDelta(t, want, sampled[i].MissRatio(), within, "half the keys at %v", factors[i])
					assert.InDelta(t, want, 1-curve.Points[i].HitRatio, within, "the estimator at %v", factors[i])
				}
			})
		}
	}
}
