//go:build go1.25

package sim

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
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

var thorough = flag.Bool("thorough", false, "measure the estimator's error on whole traces, at more sizes, seeds and rates")

// estimate serves keys at the given rate, and returns the estimator's curve.
func estimate(t *testing.T, c *liveCache, keys []uint64, rate int) (curve Curve) {
	synctest.Test(t, func(t *testing.T) {
		e, err := NewEstimator(c, EstimatorOptions{})
		require.NoError(t, err)
		serve(c, keys, rate)
		require.NoError(t, e.Close())
		curve = e.Curve()
	})
	return curve
}

// replayed returns the results that a curve should match, for the default policy.
func replayed(t *testing.T, keys []uint64, capacity int) []Result {
	return run(t, ofKeys(keys), Options{Policies: []policy.Factory{nil}, Capacities: defaultCapacities(Info{Capacity: int64(capacity)})})
}

// pointsOff returns a curve's mean error, in percentage points.
func pointsOff(t *testing.T, curve Curve, want []Result) (off float64) {
	require.Len(t, curve.Points, len(want))
	for i, p := range curve.Points {
		require.Equal(t, want[i].Capacity, p.Limit)
		off += 100 * math.Abs(1-want[i].MissRatio()-p.HitRatio) / float64(len(want))
	}
	return off
}

func TestEstimatorOnRealTraces(t *testing.T) {
	if tracetest.Race || testing.Short() {
		t.Skip("the traces are long")
	}
	var all []float64
	for name, capacities := range map[string][]int{"oltp": {3737, 18688, 46720}, "p3": {15250, 76254, 190635}, "orm-busy": {1526, 7634, 19087}} {
		t.Run(name, func(t *testing.T) {
			keys, seeds, rates := tracetest.Keys(t, name), uint64(3), []int{1_000_000, 50_000_000}
			if !*thorough {
				keys, capacities, seeds, rates = keys[:500_000], capacities[1:2], 1, rates[1:]
			}
			for _, capacity := range capacities {
				want := replayed(t, keys, capacity)
				for _, rate := range rates {
					var off []float64
					for seed := range seeds {
						off = append(off, pointsOff(t, estimate(t, newLive(t, capacity, nil, seed+1), keys, rate), want))
					}
					t.Logf("capacity %d, %d requests a second: %.2f points off, by seed %.2f", capacity, rate, mean(off), off)
					all = append(all, off...)
				}
			}
		})
	}
	if len(all) > 0 {
		t.Logf("mean: %.2f points", mean(all))
		assert.Less(t, mean(all), 2.0)
	}
}

func mean(xs []float64) (sum float64) {
	for _, x := range xs {
		sum += x
	}
	return sum / float64(len(xs))
}

func TestAHotKeyInTheSampleNeitherSkewsNorFloodsTheEstimator(t *testing.T) {
	if tracetest.Race {
		t.Skip("too slow with the race detector")
	}
	keys := syntheticKeys(t)[:200_000]
	calm := estimate(t, newLive(t, 8000, nil, 1), keys, 1_000_000)
	c := newLive(t, 8000, nil, 1)
	keys = withHotKey(keys, sampledKey(t, c, 0.01))
	hot := estimate(t, c, keys, 1_000_000)
	assert.Less(t, pointsOff(t, hot, replayed(t, keys, 8000)), 2.0)
	assert.Less(t, hot.Sampled, calm.Sampled*3/2)
}

// stub is a cache that only counts its samplers.
type stub struct {
	samplers atomic.Int32
}

func (s *stub) attach() (func(), error) {
	s.samplers.Add(1)
	return func() { s.samplers.Add(-1) }, nil
}

func TestATapRestsWhenItsBudgetIsSpent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := new(stub)
		tp := &tap{attach: cache.attach, budget: 10, period: time.Second}
		attachedAfter := func(d time.Duration) bool {
			time.Sleep(d)
			synctest.Wait()
			return cache.samplers.Load() == 1
		}
		require.NoError(t, tp.open(20))
		tp.spend(19)
		assert.True(t, attachedAfter(300*time.Millisecond))
		tp.spend(5)
		assert.False(t, attachedAfter(699*time.Millisecond))
		assert.True(t, attachedAfter(time.Millisecond))
		assert.True(t, attachedAfter(time.Second))
		tp.spend(10)
		assert.True(t, attachedAfter(0), "a budget that lasted its period is renewed")
		tp.spend(10)
		assert.False(t, attachedAfter(0))
		tp.close()
		assert.False(t, attachedAfter(time.Hour))
	})
}

func TestACensusExtrapolatesWhileItRests(t *testing.T) {
	keys := syntheticKeys(t)
	synctest.Test(t, func(t *testing.T) {
		c, n := newLive(t, 1000, nil, 1), new(census)
		q := &queue{consume: func([]winnow.Event, eventCount) {}}
		defer q.close()
		require.NoError(t, n.start(c, q, 0.05, func() bool { return false }))
		defer n.tap.close()
		n.tap.left.Store(censusBudget)
		_, err := c.Sample(0.05, func(hash uint64) { q.add(winnow.Event{Kind: eventRead, Hash: hash}) })
		require.NoError(t, err)
		serve(c, withHotKey(keys[:200_000], sampledKey(t, c, 0.05)), 10_000_000)
		assert.InEpsilon(t, 400_000, n.total(), 0.02)
		assert.Less(t, n.counted.Load(), int64(40_000))
	})
}

func TestEstimatorFollowsResetAndResize(t *testing.T) {
	c := newLive(t, 100, policies(t, "lru")[0], 1)
	e, err := NewEstimator(c, EstimatorOptions{})
	require.NoError(t, err)
	loop := func() {
		for k := range uint64(150) {
			aside(c, k)
		}
	}
	assert.Empty(t, e.Curve().Points)
	loop()
	e.Reset()
	loop()
	assert.Equal(t, Curve{Sampled: 150, Points: []Point{{25, 0.25, 0}, {50, 0.5, 0}, {100, 1, 0}, {200, 2, 1}, {400, 4, 1}}}, e.Curve())

	require.NoError(t, c.Resize(40))
	assert.Empty(t, e.Curve().Points)
	loop()
	loop()
	require.NoError(t, e.Close())
	loop()
	assert.Equal(t, Point{160, 4, 1 - (150-40)/300.0}, e.Curve().Points[4], "the 40 entries that were held hit at once")
}

func TestEstimatorOfAWeightedCacheGoesByTheMeanWeight(t *testing.T) {
	c, err := winnow.New(winnow.Config[uint64, uint64]{MaxWeight: 1000, Weigher: func(_, _ uint64) int64 { return 10 }})
	require.NoError(t, err)
	c.Set(1000, 1)
	e, err := NewEstimator(c, EstimatorOptions{Policy: policies(t, "lru")[0]})
	require.NoError(t, err)
	for k := range uint64(300) {
		aside(c, k%150)
	}
	require.NoError(t, e.Close())
	assert.Equal(t, []Point{{1000, 1, 0}, {2000, 2, 0.5}}, e.Curve().Points[2:4])
}

func TestEstimatorBesideCallers(t *testing.T) {
	c := newLive(t, 1000, nil, 1)
	e, err := NewEstimator(c, EstimatorOptions{})
	require.NoError(t, err)
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for k := range uint64(50_000) {
				if aside(c, k%2000); k%5000 == 0 {
					e.Curve()
				}
			}
		})
	}
	callers.Wait()
	require.NoError(t, e.Close())
	assert.InDelta(t, 0.99, e.Curve().Points[4].HitRatio, 0.005)
}

// BenchmarkEstimatorCost reads a cache flat out on every core: for the first period
// of a new estimator's budget, and without one before and after. The estimator's
// background work competes for the same cores.
func BenchmarkEstimatorCost(b *testing.B) {
	for _, test := range []struct {
		capacity int
		hot      float64 // the share of requests for one key that is in the sample
	}{{65536, 0}, {65536, 0.1}, {65536, 0.5}, {1024, 0}} {
		b.Run(fmt.Sprintf("capacity=%d/hot=%v", test.capacity, test.hot), func(b *testing.B) {
			c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: test.capacity})
			require.NoError(b, err)
			streams := readStreams(c, test.hot, sampledKey(b, c, 0.001))
			var plain, costs, peaks []float64
			for b.Loop() {
				before := readRate(c, streams, modelPeriod/8)
				e, err := NewEstimator(c, EstimatorOptions{})
				require.NoError(b, err)
				first := readRate(c, streams, modelPeriod/20)
				with := 0.05*first + 0.95*readRate(c, streams, modelPeriod*19/20)
				require.NoError(b, e.Close())
				require.NotEmpty(b, e.Curve().Points)
				without := (before + readRate(c, streams, modelPeriod/8)) / 2
				plain, costs, peaks = append(plain, without), append(costs, 100*(1-with/without)), append(peaks, 100*(1-first/without))
			}
			b.ReportMetric(median(plain)/1e6, "plain-Mreads/s")
			b.ReportMetric(median(costs), "%cost")
			b.ReportMetric(median(peaks), "%cost-first-200ms")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func median(xs []float64) float64 { return slices.Sorted(slices.Values(xs))[len(xs)/2] }

// readStreams fills three quarters of c, and draws Zipf(0.99) keys for each core.
func readStreams(c *liveCache, hot float64, hotKey uint64) (streams [][]uint64) {
	var sum float64
	cumulative := make([]float64, c.Limit()*3/4)
	for k := range cumulative {
		sum += math.Pow(float64(k+1), -0.99)
		cumulative[k] = sum
		c.Set(uint64(k), 0)
	}
	c.Set(hotKey, 0)
	for range runtime.GOMAXPROCS(0) {
		keys := make([]uint64, 1<<20)
		for i := range keys {
			k, _ := slices.BinarySearch(cumulative, rand.Float64()*sum)
			if keys[i] = uint64(k); rand.Float64() < hot {
				keys[i] = hotKey
			}
		}
		streams = append(streams, keys)
	}
	return streams
}

func readRate(c *liveCache, streams [][]uint64, d time.Duration) float64 {
	var reads atomic.Int64
	var readers sync.WaitGroup
	start := time.Now()
	for _, keys := range streams {
		readers.Go(func() {
			const step = 1 << 14
			for i := 0; time.Since(start) < d; i = (i + step) % len(keys) {
				for _, k := range keys[i : i+step] {
					c.Get(k)
				}
				reads.Add(step)
			}
		})
	}
	readers.Wait()
	return float64(reads.Load()) / time.Since(start).Seconds()
}
