package column

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAColumnTakesMemoryOnlyOnceUsed(t *testing.T) {
	var c Column[int64]
	assert.Zero(t, c.Bytes())
	assert.Zero(t, *c.Make(1000))
	assert.Equal(t, 1024*8, c.Bytes())
}

func TestElementsStayPutWhileTheColumnGrows(t *testing.T) {
	const size = 50_000
	var c Column[atomic.Int64]
	first := c.Make(0)
	var made atomic.Uint32
	var wg sync.WaitGroup
	wg.Go(func() {
		for n := range uint32(size) {
			c.Make(n).Store(int64(n))
			made.Store(n)
		}
	})
	defer wg.Wait()
	for n := uint32(0); n < size-1; {
		n = made.Load()
		require.True(t, c.At(n).Load() == int64(n) && c.At(0) == first)
	}
}

func TestReachKeepsElementsAndWastesLittle(t *testing.T) {
	var s []uint32
	for n := range uint32(10_000) {
		s = Reach(s, n)
		require.Zero(t, s[n])
		require.LessOrEqual(t, cap(s), int(n+n/8+16))
		s[n] = n
	}
	for n := range uint32(10_000) {
		require.Equal(t, n, s[n])
	}
}
