// Package heap is a priority queue of slot numbers. Unlike container/heap it
// makes no interface call for a comparison, and no allocation for a push.
package heap

import (
	"cmp"
	"iter"
	"slices"

	"github.com/winnowcache/winnow/internal/policies/column"
)

// arity halves the depth of a binary heap, and a node's children are still no
// more than a cache line long.
const arity = 4

type item struct {
	key  uint64
	turn uint32 // when the key was set; compared across wrap-around
	slot uint32
}

func (a item) before(b item) bool {
	return a.key < b.key || a.key == b.key && int32(a.turn-b.turn) < 0
}

// Heap orders slots by rising key, and equal keys by when they were set. The zero
// value is empty.
type Heap struct {
	len, turn uint32
	items     []item
	places    []uint32 // by slot
}

// Len returns the number of slots in the heap.
func (h *Heap) Len() int { return int(h.len) }

// Bytes returns the size of the heap's arrays.
func (h *Heap) Bytes() int { return 16*len(h.items) + 4*len(h.places) }

// Min returns the first slot and its key. The heap must not be empty.
func (h *Heap) Min() (s uint32, key uint64) { return h.items[0].slot, h.items[0].key }

// Key returns the key of a slot that is in the heap.
func (h *Heap) Key(s uint32) uint64 { return h.items[h.places[s]].key }

// Push adds a slot.
func (h *Heap) Push(s uint32, key uint64) {
	h.items, h.places = column.Reach(h.items, h.len), column.Reach(h.places, s)
	h.places[s] = h.len
	h.len++
	h.Set(s, key)
}

// Set changes the key of a slot that is in the heap.
func (h *Heap) Set(s uint32, key uint64) {
	h.turn++
	h.sift(int(h.places[s]), item{key, h.turn, s})
}

// Remove takes out a slot that is in the heap.
func (h *Heap) Remove(s uint32) {
	if h.len--; h.places[s] != h.len {
		h.sift(int(h.places[s]), h.items[h.len])
	}
}

// Rekey replaces every key with f of it. f must never reverse two keys.
func (h *Heap) Rekey(f func(uint64) uint64) {
	for i := range h.items[:h.len] {
		h.items[i].key = f(h.items[i].key)
	}
}

// All yields the slots in order.
func (h *Heap) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		items := slices.Clone(h.items[:h.len])
		slices.SortFunc(items, func(a, b item) int {
			return cmp.Or(cmp.Compare(a.key, b.key), int(int32(a.turn-b.turn)))
		})
		for _, it := range items {
			if !yield(it.slot) {
				return
			}
		}
	}
}

// sift puts it where it belongs, starting from a vacant place.
func (h *Heap) sift(at int, it item) {
	items := h.items[:h.len]
	for at > 0 && it.before(items[(at-1)/arity]) {
		parent := (at - 1) / arity
		h.put(at, items[parent])
		at = parent
	}
	for first := at*arity + 1; first < len(items); first = at*arity + 1 {
		least := first
		for child := first + 1; child < min(first+arity, len(items)); child++ {
			if items[child].before(items[least]) {
				least = child
			}
		}
		if !items[least].before(it) {
			break
		}
		h.put(at, items[least])
		at = least
	}
	h.put(at, it)
}

func (h *Heap) put(at int, it item) { h.items[at], h.places[it.slot] = it, uint32(at) }
