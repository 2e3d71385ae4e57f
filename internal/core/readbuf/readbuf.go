// Package readbuf queues hits for a policy that must be told of each one.
package readbuf

import (
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/release"
)

// size makes a Buffer four cache lines: enough to spread the cost of a lock
// thinly, and little enough to drain within one call's latency.
const size = 63

// Buffer is a lossy queue of slot numbers with many producers and one consumer.
// With a single goroutine it loses nothing and keeps order. The zero value is
// empty.
type Buffer struct {
	len   atomic.Uint32
	cells [size]uint32
}

// Result is the outcome of Add.
type Result uint8

// The outcomes of Add.
const (
	Added     Result = iota
	Full             // not added: drain first
	Contended        // not added: another goroutine is using the buffer
)

// Add queues a slot.
func (b *Buffer) Add(s uint32) Result {
	n := b.len.Load()
	if n >= size {
		return Full
	}
	if !b.len.CompareAndSwap(n, n+1) {
		return Contended
	}
	release.Uint32(&b.cells[n], s)
	return Added
}

// Empty reports whether there is nothing to drain.
func (b *Buffer) Empty() bool { return b.len.Load() == 0 }

// Drain empties the buffer into f. If a producer has claimed a cell but not yet
// filled it, f gets the cell's earlier content, so it must check that the slot
// is in use. Clearing each cell would cost another atomic store for every hit.
func (b *Buffer) Drain(f func(uint32)) {
	drained := false
	defer func() {
		if !drained { // f panicked, and would again at the same cell
			b.len.Store(0)
		}
	}()
	for done := uint32(0); !drained; drained = b.len.CompareAndSwap(done, 0) {
		for n := b.len.Load(); done < n; done++ {
			f(atomic.LoadUint32(&b.cells[done]))
		}
	}
}

// Hashes is a lossy queue of hashes with many producers and one consumer, in one cache
// line. The zero value is empty.
type Hashes struct {
	len   atomic.Uint64
	cells [7]atomic.Uint64
}

// Add queues a hash if there is room and no other goroutine is in the way.
func (b *Hashes) Add(hash uint64) {
	if n := b.len.Load(); n < uint64(len(b.cells)) && b.len.CompareAndSwap(n, n+1) {
		b.cells[n].Store(hash)
	}
}

// Empty reports whether there is nothing to drain.
func (b *Hashes) Empty() bool { return b.len.Load() == 0 }

// Drain empties the queue into f. Beside a producer, f may get an earlier hash again
// in place of a new one.
func (b *Hashes) Drain(f func(uint64)) {
	for i := range b.len.Swap(0) {
		f(b.cells[i].Load())
	}
}
