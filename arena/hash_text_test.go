package arena_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/arena"
)

func TestEveryBitAndTheLengthOfAStringChangeItsHash(t *testing.T) {
	h := arena.NewHasher[string](nil)
	seen := map[uint64]bool{}
	var ones [64]int
	for n := range 40 {
		for bit := -1; bit < 8*n; bit++ {
			key := make([]byte, n)
			if bit >= 0 {
				key[bit/8] = 1 << (bit % 8)
			}
			hash := h.Hash(string(key))
			require.False(t, seen[hash], "length %d, bit %d", n, bit)
			seen[hash] = true
			for i := range ones {
				ones[i] += int(hash >> i & 1)
			}
		}
	}
	for i, n := range ones {
		require.InDelta(t, 0.5, float64(n)/float64(len(seen)), 0.05, "bit %d of the hash", i)
	}
}
