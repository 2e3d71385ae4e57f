package arena

import (
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
)

// A string key's bytes may change after it is stored, as they do in a server that reuses
// its buffers. The entry must still be removable from the index, and must not pass for
// another key. So on 64-bit platforms the key's length shares its word with the low bits
// of its hash. Other keys that hold strings, and string keys beyond MostTextKeys, get the
// Hash field. The word is:
//
//	bits  0-22  the low bits of the length
//	bit   23    longText: the length has more
//	bits 24-47  the bits of the hash that an index of up to MostTextKeys uses
//	bits 48-63  more of the hash, or with longText the rest of the length
const (
	longText  = 1 << 23
	hashAt    = 24
	indexBits = 1<<24 - 1
	restAt    = 48

	// MostTextKeys is how many string keys an index can have without the Hash field.
	MostTextKeys = 1 << 18
)

// text is a string key, in a Cell or in a slot.
type text struct {
	data   unsafe.Pointer
	length uintptr
}

func textMarker(length, hash uint64) uint64 {
	if length < longText {
		return length | hash<<hashAt
	}
	return length%longText | longText | hash&indexBits<<hashAt | length/longText<<restAt
}

func textLength(marker uint64) uint64 {
	if marker&longText == 0 {
		return marker % longText
	}
	return marker%longText + marker>>restAt*longText
}

// textIn returns a slot's string key.
func (s *Slabs) textIn(h *slot.Header) string {
	return unsafe.String((*byte)(atomic.LoadPointer((*unsafe.Pointer)(keyAt(h)))), textLength(s.marker(h)))
}

// HasTextKeys reports whether MostTextKeys applies.
func (s *Slabs) HasTextKeys() bool { return s.textKey }

// IndexHash returns at least those bits of Hash that the index uses, and costs less. The
// key must not be changing.
func (s *Slabs) IndexHash(h *slot.Header) uint64 {
	switch {
	case s.wordKey:
		return mix(s.marker(h) ^ s.shape.salt)
	case s.fields.Has(slot.Hash):
		return uint64(s.Load(h, slot.Hash))
	case s.textKey:
		return s.marker(h) >> hashAt & indexBits
	}
	return s.shape.rehash(s.keyIn(h))
}

// Hash returns the hash under which a slot's key was stored. The key must not be
// changing.
func (s *Slabs) Hash(h *slot.Header) uint64 {
	hash := s.IndexHash(h)
	if s.textKey && !s.fields.Has(slot.Hash) {
		key := s.textIn(h)
		hash |= s.shape.rehash(lend(unsafe.Pointer(&key))) &^ indexBits
	}
	return hash
}

// HashKey returns the hash of a key, where slots have no Hash field.
func (s *Slabs) HashKey(key Ref) uint64 {
	if s.wordKey {
		return mix(*(*uint64)(key.p) ^ s.shape.salt)
	}
	return s.shape.rehash(lend(key.p))
}

func (s *Slabs) marker(h *slot.Header) uint64 {
	return atomic.LoadUint64((*uint64)(unsafe.Add(unsafe.Pointer(h), s.markerAt)))
}

// markerOf returns the marker that a slot with the given key has.
func (s *Slabs) markerOf(hash uint64, key Ref) uint64 {
	if s.wordKey {
		return *(*uint64)(key.p)
	}
	if s.textKey {
		return textMarker(uint64((*text)(key.p).length), hash)
	}
	return hash
}

func (s *Slabs) matches(h *slot.Header, marker uint64) bool {
	return s.markerAt == 0 || s.marker(h) == marker
}

// Mismatch is zero if a slot can have the given key. It reads one word of the slot.
func (s *Slabs) Mismatch(h *slot.Header, hash uint64, key Ref) uint64 {
	return (s.marker(h) ^ s.markerOf(hash, key)) & uint64(-int64(s.markerAt)>>63)
}

// Holds completes Mismatch, for a slot whose key cannot have changed since.
func (s *Slabs) Holds(h *slot.Header, key Ref) bool { return s.wordKey || s.Equals(h, key) }

// Equals compares a key with that of a slot, which must not be changing.
func (s *Slabs) Equals(h *slot.Header, key Ref) bool {
	if s.textKey {
		return s.textIn(h) == *(*string)(key.p)
	}
	return s.shape.equal(s.keyIn(h), lend(key.p))
}

// keyIn returns where a slot's key, if it is not a string, can be read in place.
func (s *Slabs) keyIn(h *slot.Header) unsafe.Pointer {
	switch {
	case s.key.boxed:
		return atomic.LoadPointer((*unsafe.Pointer)(keyAt(h)))
	case s.key.width == 0:
		return unsafe.Pointer(h)
	}
	return keyAt(h)
}

// SameKey reports whether two keys are equal.
func (s *Slabs) SameKey(a, b Ref) bool { return s.shape.equal(lend(a.p), lend(b.p)) }

// Prefetch starts to fetch, for a write, the slot that a search would look at
// first. It reports whether there is one.
func (s *Slabs) Prefetch(x index.Index, hash uint64) bool {
	bucket := x.Bucket(hash, 0)
	matches, more := bucket.Match(hash)
	if matches == 0 {
		return more
	}
	if n := bucket.Slot(matches); s.Has(n) {
		s.At(n).Prefetch()
	}
	return true
}

// Search returns the slot that holds a key, or a nil header.
//
// With seize it locks the slot, and returns its state before that. It then takes
// no account of entries that are moving. Without, the caller must be keeping
// entries from coming and going.
func (s *Slabs) Search(x index.Index, hash uint64, key Ref, seize bool) (h *slot.Header, state slot.State, n uint32) {
	marker := s.markerOf(hash, key)
	for step := range x {
		bucket := x.Bucket(hash, step)
		matches, more := bucket.Match(hash)
		for ; matches != 0; matches = matches.Rest() {
			if n = bucket.Slot(matches); !s.Has(n) {
				continue
			}
			h = s.At(n)
			if state = h.Load(); state&slot.Live == 0 || !s.matches(h, marker) {
				continue
			}
			if seize && (state&slot.Locked != 0 || !h.TryLock(state)) {
				if state = h.Lock(); !state.Readable() {
					continue
				}
			}
			if s.matches(h, marker) && s.Holds(h, key) {
				return h, state, n
			}
			if seize {
				h.Release()
			}
		}
		if !more {
			break
		}
	}
	return nil, 0, slot.None
}

// Address returns where a bucket is, for prefetching.
func Address(b *index.Bucket) uintptr { return uintptr(unsafe.Pointer(b)) }

// Extent returns where a slot's first and last bytes are, for prefetching.
func (s *Slabs) Extent(h *slot.Header) (first, last uintptr) {
	return uintptr(unsafe.Pointer(h)), uintptr(unsafe.Pointer(h)) + uintptr(s.stride) - 1
}

// KeyRef returns the key of a slot, which must not change while that is in use.
func (s *Slabs) KeyRef(h *slot.Header) Ref {
	if s.textKey {
		return (&Cell[string]{V: s.textIn(h)}).Ref()
	}
	return Ref{s.keyIn(h)}
}
