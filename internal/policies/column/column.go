// Package column stores one optional value for each slot, outside the slots, so
// that a feature takes no memory until an entry uses it.
package column

import (
	"reflect"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/slot"
)

// Column is an array indexed by slot number that grows without moving its
// elements. The zero value is empty. One goroutine at a time may call Make; At
// is safe beside it.
type Column[T any] struct {
	chunks atomic.Pointer[[]*[1 << slot.Shift]T]
}

// At returns element n, for which Make has been called.
func (c *Column[T]) At(n uint32) *T {
	return &(*c.chunks.Load())[n>>slot.Shift][n&slot.Mask]
}

// Make returns element n, growing the column to reach it.
func (c *Column[T]) Make(n uint32) *T {
	if c.len() <= int(n>>slot.Shift) {
		c.grow(int(n>>slot.Shift) + 1)
	}
	return c.At(n)
}

// Bytes returns the size of the column.
func (c *Column[T]) Bytes() int { return c.len() * int(reflect.TypeFor[T]().Size()) << slot.Shift }

func (c *Column[T]) len() int {
	if p := c.chunks.Load(); p != nil {
		return len(*p)
	}
	return 0
}

func (c *Column[T]) grow(n int) {
	var chunks []*[1 << slot.Shift]T
	if p := c.chunks.Load(); p != nil {
		chunks = *p
	}
	for len(chunks) < n {
		batch := make([][1 << slot.Shift]T, slot.Batch(len(chunks)))
		for i := range batch {
			chunks = append(chunks, &batch[i])
		}
	}
	c.chunks.Store(&chunks)
}
