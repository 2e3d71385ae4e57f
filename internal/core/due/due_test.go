package due

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheFirstGroupHasTheEarliestBound(t *testing.T) {
	var tree Tree
	require.EqualValues(t, int64(math.MaxInt64), tree.Earliest())
	rng, bounds := rand.New(rand.NewPCG(1, 2)), slices.Repeat([]int64{math.MaxInt64}, 300)
	for i := range uint32(5000) {
		slot, at := rng.Uint32N(min(i+1, 300*Group)), rng.Int64N(1000)-100
		require.Equal(t, bounds[slot/Group] <= at, tree.Covers(slot, at))
		tree.Add(slot, at)
		bounds[slot/Group] = min(bounds[slot/Group], at)
		first := tree.First()
		require.Equal(t, []int64{slices.Min(bounds), slices.Min(bounds)}, []int64{tree.Earliest(), bounds[first/Group]})
		if rng.IntN(2) == 0 {
			bounds[first/Group] += rng.Int64N(1000)
			tree.Reset(first, bounds[first/Group])
		}
	}
}
