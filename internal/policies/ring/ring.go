// Package ring is a first-in, first-out queue of slot numbers. It touches two
// cache lines to pop and push, where a linked list touches four.
package ring

import (
	"iter"
	"math"

	"github.com/winnowcache/winnow/internal/policies/column"
)

// Ring is a queue in which each slot appears at most once. The zero value is
// empty.
//
// Remove leaves the slot's cell in place and counts it as stale. A slot's stale
// cells are always older than its live one, so a count is enough to skip them,
// and a ring with no removals keeps nothing for each slot but its cell.
type Ring struct {
	head, used uint32 // cells in use start at head and wrap
	dead       uint32 // stale cells among them
	cells      []uint32
	stale      *[]uint16 // by slot; behind a pointer to keep a Ring small
}

// Len returns the number of slots in the queue.
func (r *Ring) Len() int { return int(r.used - r.dead) }

// Bytes returns the size of the ring's arrays.
func (r *Ring) Bytes() int {
	n := 4 * len(r.cells)
	if r.stale != nil {
		n += 2 * len(*r.stale)
	}
	return n
}

func (r *Ring) cell(i uint32) *uint32 {
	i += r.head
	if n := uint32(len(r.cells)); i >= n {
		i -= n
	}
	return &r.cells[i]
}

// Push adds a slot as the newest.
func (r *Ring) Push(s uint32) {
	if int(r.used) == len(r.cells) {
		r.makeRoom()
	}
	*r.cell(r.used) = s
	r.used++
}

// Peek returns the oldest slot. The queue must not be empty.
func (r *Ring) Peek() uint32 {
	if r.dead != 0 {
		r.dropStale()
	}
	return r.cells[r.head]
}

// Pop removes and returns the oldest slot. The queue must not be empty.
func (r *Ring) Pop() uint32 {
	s := r.Peek()
	r.advance()
	return s
}

// Remove takes out a slot that is in the queue.
func (r *Ring) Remove(s uint32) {
	if r.stale == nil {
		r.stale = new([]uint16)
	}
	*r.stale = column.Reach(*r.stale, s)
	if (*r.stale)[s] == math.MaxUint16 {
		r.compact()
	}
	(*r.stale)[s]++
	r.dead++
}

// All yields the slots, oldest first. The queue must not change meanwhile.
func (r *Ring) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		r.compact()
		for i := range r.used {
			if !yield(*r.cell(i)) {
				return
			}
		}
	}
}

func (r *Ring) advance() {
	r.used--
	if r.head++; int(r.head) == len(r.cells) {
		r.head = 0
	}
}

func (r *Ring) dropStale() {
	for r.forget(r.cells[r.head]) {
		r.advance()
	}
}

// forget reports whether the oldest cell of s is stale, and if so uncounts it.
func (r *Ring) forget(s uint32) bool {
	stale := *r.stale
	if int(s) >= len(stale) || stale[s] == 0 {
		return false
	}
	stale[s]--
	r.dead--
	return true
}

func (r *Ring) compact() {
	if r.dead == 0 {
		return
	}
	kept := uint32(0)
	for i := range r.used {
		if s := *r.cell(i); !r.forget(s) {
			*r.cell(kept) = s
			kept++
		}
	}
	r.used = kept
}

// makeRoom frees or adds at least an eighth of the cells, which pays for its
// pass over them.
func (r *Ring) makeRoom() {
	if r.dead > r.used/8 {
		r.compact()
		return
	}
	cells := make([]uint32, r.used+r.used/8+16)
	n := copy(cells, r.cells[r.head:])
	copy(cells[n:], r.cells[:r.head])
	r.cells, r.head = cells, 0
}
