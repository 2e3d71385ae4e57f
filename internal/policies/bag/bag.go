// Package bag is a set of slot numbers from which one can be drawn at random in
// constant time, however few of a shard's slots are in it.
package bag

import (
	"cmp"
	"iter"
	"slices"

	"github.com/winnowcache/winnow/internal/policies/column"
)

// Bag is a dense array of slots and each slot's place in it. The zero value is
// empty.
//
// A removal is put off until the next call. A cache nearly always gives a
// victim's slot to the next entry, and then neither array is stored to.
type Bag struct {
	leaving uint32 // one more than the slot whose removal is put off, or 0
	len     uint32
	slots   []uint32
	places  []uint32 // by slot
}

// Len returns the number of slots in the bag.
func (b *Bag) Len() int { return int(b.len) }

// Bytes returns the size of the bag's arrays.
func (b *Bag) Bytes() int { return 4 * (len(b.slots) + len(b.places)) }

// Add puts s in the last place, or back in its own if it was only just removed.
func (b *Bag) Add(s uint32) {
	if b.leaving == s+1 {
		b.leaving = 0
	} else {
		b.settle()
		b.slots, b.places = column.Reach(b.slots, b.len), column.Reach(b.places, s)
		b.put(b.len, s)
	}
	b.len++
}

// Remove takes s out. The slot in the last place takes its place.
func (b *Bag) Remove(s uint32) {
	b.settle()
	b.leaving = s + 1
	b.len--
}

// Slots returns the slots by place, valid until the next Add or Remove.
func (b *Bag) Slots() []uint32 {
	b.settle()
	return b.slots[:b.len]
}

// Place returns where s is in Slots.
func (b *Bag) Place(s uint32) int {
	b.settle()
	return int(b.places[s])
}

// Swap exchanges the slots in two places.
func (b *Bag) Swap(i, j int) {
	slots := b.Slots()
	first, second := slots[i], slots[j]
	b.put(uint32(i), second)
	b.put(uint32(j), first)
}

// Ranked yields the slots by rising rank. It leaves even a removal that is put
// off as it is, so that it has no effect on later draws.
func (b *Bag) Ranked(rank func(s uint32) int64) iter.Seq[uint32] {
	type ranked struct {
		rank int64
		slot uint32
	}
	return func(yield func(uint32) bool) {
		all := make([]ranked, 0, b.len)
		for _, s := range b.slots[:b.len+min(b.leaving, 1)] {
			if s+1 != b.leaving {
				all = append(all, ranked{rank(s), s})
			}
		}
		slices.SortFunc(all, func(x, y ranked) int { return cmp.Compare(x.rank, y.rank) })
		for _, each := range all {
			if !yield(each.slot) {
				return
			}
		}
	}
}

func (b *Bag) put(place, s uint32) { b.slots[place], b.places[s] = s, place }

func (b *Bag) settle() {
	if b.leaving != 0 {
		b.put(b.places[b.leaving-1], b.slots[b.len])
		b.leaving = 0
	}
}
