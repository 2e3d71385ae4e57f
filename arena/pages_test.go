package arena

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPagesKeepTheirContentWhileOthersComeAndGo(t *testing.T) {
	const size, numbers = 4 << 10, 3 * extentPages
	for name, table := range map[string]func() *PageTable{
		"on the heap":  func() *PageTable { return NewPageTable(size, false) },
		"off the heap": func() *PageTable { return NewPageTable(size, true) },
		"several to one of the system's": func() *PageTable {
			p := NewPageTable(size, true)
			if canMap {
				p.mapped.unit = max(4, os.Getpagesize()/size)
			}
			return p
		},
	} {
		p, random, exists := table(), rand.New(rand.NewPCG(1, 2)), map[uint32]bool{}
		drop := func(n uint32) {
			require.Equal(t, size, bytes.Count(p.At(n), []byte{byte(n + 1)}), name)
			p.Drop(n)
			delete(exists, n)
		}
		for range 2000 {
			if n := random.Uint32N(numbers); exists[n] {
				drop(n)
			} else {
				require.NoError(t, p.Make(n))
				copy(p.At(n), bytes.Repeat([]byte{byte(n + 1)}, size))
				exists[n] = true
			}
		}
		for n := range exists {
			drop(n)
		}
		for i := 0; p.OffHeap() && i < len(p.mapped.all); i++ {
			require.Nil(t, p.mapped.all[i].memory, "an empty extent is unmapped")
		}
	}
}
