package ring_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestRingMatchesASlice(t *testing.T) {
	victimtest.Check(t, func(t *rapid.T) {
		var r ring.Ring
		var want []uint32
		for _, s := range rapid.SliceOfN(rapid.Uint32Range(0, 50), 200, 300).Draw(t, "slots") {
			switch i := slices.Index(want, s); {
			case s == 50:
				require.True(t, slices.Equal(want, slices.Collect(r.All())))
			case s%8 == 7 && len(want) > 0:
				require.Equal(t, want[0], r.Peek())
				require.Equal(t, want[0], r.Pop())
				want = want[1:]
			case i >= 0:
				r.Remove(s)
				want = slices.Delete(want, i, i+1)
			default:
				r.Push(s)
				want = append(want, s)
			}
		}
		require.Equal(t, len(want), r.Len())
		require.True(t, slices.Equal(want, slices.Collect(r.All())))
	})
}

func TestRemovalsWithNoPopDoNotGrowTheRing(t *testing.T) {
	var r ring.Ring
	r.Push(0)
	for range 10_000 {
		r.Push(1)
		r.Remove(1)
	}
	assert.Less(t, r.Bytes(), 256)
	assert.Zero(t, r.Pop())
}
