//go:build go1.25

package striped

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

// deep counts at a depth of its own, on a stack that grows and is shrunk again.
func deep(c *Counters, depth int, frame [512]byte) {
	if c.Inc(depth % 3); depth > 0 {
		deep(c, depth-1, frame)
	}
}

func TestNoCountIsLostWhileStacksMove(t *testing.T) {
	const goroutines, rounds, depth = 24, 200, 3*20 - 1
	c := New(3)
	var wg sync.WaitGroup
	for id := range goroutines {
		wg.Go(func() {
			for round := range rounds {
				if deep(c, depth, [512]byte{}); id == 0 && round%20 == 0 {
					runtime.GC()
				}
				for range 100 {
					c.Inc(0)
				}
				runtime.Gosched()
			}
		})
	}
	wg.Wait()
	assert.Equal(t, []uint64{goroutines * rounds * 120, goroutines * rounds * 20}, []uint64{c.Sum(0), c.Sum(2)})
	assert.LessOrEqual(t, len(c.owned)+len(c.shared), (ownedPerProc+sharedPerProc)*c.procs)
}
