package arena

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/slot"
)

// Stash is a list of copies of entries, each with a note. The zero value is empty.
//
// A copy is a row of plain words. Those that are pointers are kept again in an array of
// pointers, which keeps their targets alive; the heap does not move. The first entry, if
// it is small, takes no memory outside the Stash.
type Stash struct {
	inline   bool
	note     uint8
	rest     *spill
	words    [inlineWords]uintptr
	pointers [inlineWords]unsafe.Pointer
}

// inlineWords hold a string and a slice.
const inlineWords = 5

type spill struct {
	words    []uintptr
	pointers []unsafe.Pointer
	notes    []uint8
}

var spills = sync.Pool{New: func() any { return new(spill) }}

// Len returns the number of entries.
func (t *Stash) Len() (n int) {
	if t.inline {
		n = 1
	}
	if t.rest != nil {
		n += len(t.rest.notes)
	}
	return n
}

// Add copies a slot that the caller has locked or killed.
func (t *Stash) Add(s *Slabs, h *slot.Header, note uint8) {
	n, mask := s.shape.words, s.shape.mask
	if t.inline || n > inlineWords {
		t.spill(s, h, note)
		return
	}
	t.inline, t.note = true, note
	for i := range n {
		from := unsafe.Add(keyAt(h), uintptr(i)*wordSize)
		if t.words[i] = atomic.LoadUintptr((*uintptr)(from)); mask&1 != 0 {
			t.pointers[i] = atomic.LoadPointer((*unsafe.Pointer)(from))
		}
		mask >>= 1
	}
	if s.textKey {
		t.words[1] = uintptr(len(s.textIn(h)))
	}
}

func (t *Stash) spill(s *Slabs, h *slot.Header, note uint8) {
	n, mask := s.shape.words, s.shape.mask
	if t.rest == nil {
		t.rest = spills.Get().(*spill)
	}
	r := t.rest
	r.notes = append(r.notes, note)
	for i := range n {
		from := unsafe.Add(keyAt(h), uintptr(i)*wordSize)
		if r.words = append(r.words, atomic.LoadUintptr((*uintptr)(from))); mask>>i&1 != 0 {
			r.pointers = append(r.pointers, atomic.LoadPointer((*unsafe.Pointer)(from)))
		}
	}
	if s.textKey {
		r.words[len(r.words)-n+1] = uintptr(len(s.textIn(h)))
	}
}

// Stashed is an entry of a Stash. It must not be kept beyond a change to that.
type Stashed struct{ words unsafe.Pointer }

// Single reports whether there is just the one entry that takes no memory, or none.
func (t *Stash) Single() bool { return t.rest == nil }

// TakeSingle empties such a stash, and returns what At would have, if anything.
func (t *Stash) TakeSingle() (e Stashed, note uint8, ok bool) {
	ok, t.inline = t.inline, false
	return Stashed{lend(unsafe.Pointer(&t.words))}, t.note, ok
}

// At returns an entry and its note.
func (t *Stash) At(i int) (Stashed, uint8) {
	if t.inline {
		if i == 0 {
			return Stashed{lend(unsafe.Pointer(&t.words))}, t.note
		}
		i--
	}
	r := t.rest
	return Stashed{unsafe.Pointer(unsafe.SliceData(r.words[i*(len(r.words)/len(r.notes)):]))}, r.notes[i]
}

// Unstash returns the key and the value of an entry.
func Unstash[K comparable, V any](e Stashed) (K, V) {
	return unstash[K](e.words, 0), unstash[V](e.words, width(unsafe.Sizeof(Cell[K]{})))
}

func unstash[T any](words unsafe.Pointer, at uintptr) (v T) {
	if unsafe.Sizeof(Cell[T]{}) > maxInline {
		return **(**T)(unsafe.Add(words, at))
	}
	if unsafe.Sizeof(v) != 0 {
		v = *(*T)(unsafe.Add(words, at))
	}
	return v
}

// Clear forgets the entries, and keeps their memory for the next ones.
func (t *Stash) Clear() {
	t.inline = false
	if r := t.rest; r != nil {
		clear(r.pointers)
		r.words, r.pointers, r.notes = r.words[:0], r.pointers[:0], r.notes[:0]
	}
}

// Free is Clear that gives the memory to other stashes.
func (t *Stash) Free() {
	if t.Clear(); t.rest != nil {
		spills.Put(t.rest)
		t.rest = nil
	}
}
