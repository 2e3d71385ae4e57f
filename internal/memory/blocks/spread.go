package blocks

import (
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
)

const spreadBits = 10

// Spread remembers which of a few equal resources each goroutine should try first.
//
// Hashing the stack's address straight to a resource would leave two goroutines
// that collide sharing a cache line for ever. Here the one that finds its
// resource taken stores the number of another.
type Spread [1 << spreadBits]atomic.Uint32

// Init deals out the numbers below n.
func (s *Spread) Init(n int) {
	for i := range s {
		s[i].Store(uint32(i % n))
	}
}

// Mine returns the calling goroutine's choice, which others may share.
func (s *Spread) Mine() *atomic.Uint32 {
	const odd = 0x9e3779b97f4a7c15
	return &s[arena.StackHint()*odd>>(64-spreadBits)]
}
