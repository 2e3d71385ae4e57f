//go:build go1.25

package readbuf

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOneGoroutineLosesNothingAndKeepsOrder(t *testing.T) {
	var b Buffer
	for _, n := range []uint32{0, 1, size, 5} {
		var added, drained []uint32
		for i := range n {
			require.Equal(t, Added, b.Add(100*n+i))
			added = append(added, 100*n+i)
		}
		if n == size {
			assert.Equal(t, Full, b.Add(1))
		}
		assert.Equal(t, n == 0, b.Empty())
		b.Drain(func(s uint32) { drained = append(drained, s) })
		assert.Equal(t, added, drained)
		assert.True(t, b.Empty())
	}
}

func TestAPanicInDrainEmptiesTheBuffer(t *testing.T) {
	var b Buffer
	b.Add(1)
	assert.Panics(t, func() { b.Drain(func(uint32) { panic("policy") }) })
	assert.True(t, b.Empty())
}

func TestProducersThatAreToldAddedShareNoCell(t *testing.T) {
	var b Buffer
	for range 200 {
		var added [4][]uint32
		var wg sync.WaitGroup
		for id := range added {
			wg.Go(func() {
				for s := uint32(id); s < 100; s += uint32(len(added)) {
					if b.Add(s) == Added {
						added[id] = append(added[id], s)
					}
				}
			})
		}
		wg.Wait()
		var drained [4][]uint32
		b.Drain(func(s uint32) { drained[s%4] = append(drained[s%4], s) })
		require.Equal(t, added, drained)
	}
}
