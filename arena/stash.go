package arena

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/slot"
)

// Stash is a list of copies of entries, each with a note. The zero value is empty.
//
// Pointers and other words are kept apart, so that the collector can scan a stash
// of any type. The first entry, if it is small, takes no memory outside the Stash.
type Stash struct {
	inline   bool
	note     uint8
	words    [inlineWords]uintptr
	pointers [inlineWords]unsafe.Pointer
	rest     *spill
}

// inlineWords, of each kind, hold a string or an interface beside a slice.
const inlineWords = 3

type spill struct {
	words    []uintptr
	pointers []unsafe.Pointer
	notes    []uint8
}

var spills = sync.Pool{New: func() any { return new(spill) }}

// Empty reports whether there are no entries.
func (t *Stash) Empty() bool { return !t.inline && (t.rest == nil || len(t.rest.notes) == 0) }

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
	shape := s.shape
	words, pointers := t.words[:], t.pointers[:]
	if !t.inline && shape.words <= inlineWords && shape.pointers <= inlineWords {
		t.inline, t.note = true, note
	} else {
		if t.rest == nil {
			t.rest = spills.Get().(*spill)
		}
		r := t.rest
		r.notes = append(r.notes, note)
		r.words = append(r.words, make([]uintptr, shape.words)...)
		r.pointers = append(r.pointers, make([]unsafe.Pointer, shape.pointers)...)
		words, pointers = r.words[len(r.words)-shape.words:], r.pointers[len(r.pointers)-shape.pointers:]
	}
	w, p, mask := 0, 0, shape.mask
	for i := range uintptr(shape.words + shape.pointers) {
		if from := unsafe.Add(keyAt(h), i*wordSize); mask>>i&1 != 0 {
			pointers[p] = atomic.LoadPointer((*unsafe.Pointer)(from))
			p++
		} else {
			words[w] = atomic.LoadUintptr((*uintptr)(from))
			w++
		}
	}
}

// Stashed is an entry of a Stash. It must not be kept beyond a change to that.
type Stashed struct {
	shape           *shape
	words, pointers unsafe.Pointer
}

// At returns an entry that was added from a list like s, and its note.
func (t *Stash) At(s *Slabs, i int) (Stashed, uint8) {
	if t.inline {
		if i == 0 {
			return Stashed{s.shape, lend(unsafe.Pointer(&t.words)), lend(unsafe.Pointer(&t.pointers))}, t.note
		}
		i--
	}
	words, pointers := t.rest.words[i*s.shape.words:], t.rest.pointers[i*s.shape.pointers:]
	return Stashed{s.shape, unsafe.Pointer(unsafe.SliceData(words)), unsafe.Pointer(unsafe.SliceData(pointers))}, t.rest.notes[i]
}

// Copy copies the key and the value.
func (e Stashed) Copy(key, value Ref) {
	var w, p uintptr
	for i, to := range [...]unsafe.Pointer{key.p, value.p} {
		part, boxer := e.shape.key, e.shape.keyBox
		if i == 1 {
			part, boxer = e.shape.value, e.shape.valueBox
		}
		if part.boxed {
			boxer.unbox(lend(to), *(*unsafe.Pointer)(unsafe.Add(e.pointers, p)))
			p += wordSize
			continue
		}
		for at, mask := uintptr(0), part.mask; at < uintptr(part.width); at, mask = at+wordSize, mask>>1 {
			if mask&1 != 0 {
				*(*unsafe.Pointer)(unsafe.Add(to, at)) = *(*unsafe.Pointer)(unsafe.Add(e.pointers, p))
				p += wordSize
			} else {
				*(*uintptr)(unsafe.Add(to, at)) = *(*uintptr)(unsafe.Add(e.words, w))
				w += wordSize
			}
		}
	}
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
