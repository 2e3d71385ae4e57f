package loadtest

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestZipfMatchesItsDefinition(t *testing.T) {
	const ranks, draws = 50, 500_000
	z, random := newZipf(ranks), rand.New(rand.NewPCG(1, 2))
	var counts [ranks + 1]float64
	for range draws {
		counts[z.draw(random)]++
	}
	require.Zero(t, counts[0])
	var total, chiSquared float64
	for rank := 1; rank <= ranks; rank++ {
		total += math.Pow(float64(rank), -0.99)
	}
	for rank := 1; rank <= ranks; rank++ {
		want := draws * math.Pow(float64(rank), -0.99) / total
		chiSquared += (counts[rank] - want) * (counts[rank] - want) / want
	}
	require.Less(t, chiSquared, 85.0, "the 99.9th percentile at 49 degrees of freedom")
}

func TestDrawIsRepeatableAndEachStreamDiffers(t *testing.T) {
	read := Workloads()[0]
	a, err := read.Draw(100, 2)
	require.NoError(t, err)
	b, err := read.Draw(100, 2)
	require.NoError(t, err)
	require.Equal(t, a, b)
	require.NotEqual(t, a.Stream(0), a.Stream(1))
	require.Len(t, a.Fill(), 75)
	require.Subset(t, a.Fill(), a.Stream(1))

	text := MapKeys(a, StringKey)
	for i, key := range text.Stream(1) {
		require.Len(t, key, 21)
		require.Equal(t, StringKey(a.Stream(1)[i]), key)
	}
}

func TestDrawRefusesBadArguments(t *testing.T) {
	for want, draw := range map[string]func() (*Traffic[uint64], error){
		"capacity":    func() (*Traffic[uint64], error) { return Workload{Keys: 1}.Draw(0, 1) },
		"goroutines":  func() (*Traffic[uint64], error) { return Workload{Keys: 1}.Draw(1, 0) },
		"Keys":        func() (*Traffic[uint64], error) { return Workload{Keys: math.NaN()}.Draw(1, 1) },
		"both set":    func() (*Traffic[uint64], error) { return Workload{Keys: 1, SetEvery: 2, Aside: true}.Draw(1, 1) },
		"no requests": func() (*Traffic[uint64], error) { return Replay[uint64](nil, 1, 1) },
	} {
		_, err := draw()
		require.ErrorContains(t, err, want)
	}
}

func TestReplayDealsRequestsInTurn(t *testing.T) {
	traffic, err := Replay([]string{"a", "b", "c", "b", "d"}, 3, 2)
	require.NoError(t, err)
	require.Equal(t, []string{"c", "b", "d"}, traffic.Fill())
	require.Equal(t, []string{"a", "c", "d", "b"}, traffic.Stream(0)[:4])
	require.Equal(t, []string{"b", "b", "a", "c"}, traffic.Stream(1)[:4])
}

func TestUnsampleMultipliesKeysAndRequests(t *testing.T) {
	whole := unsample([]uint64{1, 2, 1, 3}, 0.25)
	require.Len(t, whole, 16)
	slices.Sort(whole)
	require.Len(t, slices.Compact(whole), 12)
}
