package heap_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow/internal/policies/heap"
	"github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestHeapMatchesAStableSort(t *testing.T) {
	victimtest.Check(t, func(t *rapid.T) {
		var h heap.Heap
		var want []uint32
		var keys [100]uint64
		for _, n := range rapid.SliceOfN(rapid.Uint32Range(0, 999), 200, 300).Draw(t, "steps") {
			s, key := n%100, uint64(n/100)
			i := slices.Index(want, s)
			if i < 0 {
				h.Push(s, key)
			} else if want = slices.Delete(want, i, i+1); key%2 == 0 {
				h.Set(s, key)
			} else {
				h.Remove(s)
				continue
			}
			keys[s], want = key, append(want, s)
		}
		slices.SortStableFunc(want, func(a, b uint32) int { return int(keys[a]) - int(keys[b]) })
		require.True(t, slices.Equal(want, slices.Collect(h.All())))
		for _, s := range want {
			if first, key := h.Min(); first != s || key != keys[s] {
				t.Fatalf("the first is slot %d with key %d, not %d with %d", first, key, s, keys[s])
			}
			h.Remove(s)
		}
		require.Zero(t, h.Len())
	})
}
