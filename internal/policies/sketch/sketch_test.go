package sketch_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/policies/sketch"
)

const never = math.MaxInt

// hashes returns n hashes that agree in their top 16 bits, as a shard's do.
func hashes(n int) []uint64 {
	random, all := rand.New(rand.NewPCG(1, 2)), make([]uint64, n)
	for i := range all {
		all[i] = random.Uint64() >> 16
	}
	return all
}

func TestEstimatesAreNeverLowAndSeldomHigh(t *testing.T) {
	var s sketch.Sketch
	keys := hashes(1280)
	s.Fit(len(keys))
	for i, hash := range keys {
		for range i % 20 {
			s.Add(hash, never)
		}
	}
	high := 0
	for i, hash := range keys {
		want := min(i%20, sketch.Max)
		require.GreaterOrEqual(t, s.Estimate(hash), want)
		if s.Estimate(hash) > want {
			high++
		}
	}
	assert.Less(t, high, len(keys)/50)
}

func TestEveryCountIsHalvedOnceAPeriod(t *testing.T) {
	const period = 2000
	var s sketch.Sketch
	s.Fit(1000)
	keys := hashes(51)
	filler, keys := keys[0], keys[1:]
	for range sketch.Max {
		for _, hash := range keys {
			s.Add(hash, period)
		}
	}
	for _, want := range []int{7, 3, 1, 0} {
		for range period {
			s.Add(filler, period)
		}
		for _, hash := range keys {
			require.Equal(t, want, s.Estimate(hash))
		}
	}
}

func TestFitGrowsWithoutLossAndShrinksLate(t *testing.T) {
	var s sketch.Sketch
	s.Fit(0)
	keys := hashes(5)
	for i, hash := range keys {
		for range i {
			s.Add(hash, never)
		}
	}
	for _, n := range []int{11, 100, 100_000, 60_000} {
		s.Fit(n)
		for i, hash := range keys {
			require.Equal(t, i, s.Estimate(hash))
		}
	}
	assert.Equal(t, 1<<20, s.Bytes())
	s.Fit(100)
	assert.Equal(t, 1<<10, s.Bytes())
}
