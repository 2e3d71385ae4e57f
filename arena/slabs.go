package arena

import (
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

const headerSize = unsafe.Sizeof(slot.Header{})

// Slabs is a list of slabs of slots, for code that does not know the key and value
// types. A slot is a header, a key, a value and some fields, and never moves. A
// Slabs value is immutable, so readers share it without a lock.
//
// Every word of a slot is loaded and stored atomically. A copy of a key or value
// may be torn, and must not be used until its header is found unchanged.
type Slabs struct {
	slabs      []unsafe.Pointer
	stride     uint16 // a multiple of 8, which aligns headers and fields on 32-bit platforms
	markerAt   uint16 // of a word that is enough to tell most keys apart, or 0
	offsets    [slot.NumFields]uint16
	fields     slot.Fields
	wordKey    bool
	textKey    bool
	wordValue  bool
	room       int32
	key, value part
	shape      *shape
}

// NewSlabs returns a list with no slabs, for keys that h hashes.
//
// A slot keeps its key's hash if that comes from the user's code, which must not run
// under a lock, or if it cannot be trusted to stay the same.
func NewSlabs[K comparable, V any](h *Hasher[K], fields slot.Fields) Slabs {
	shape := shapeOf[K, V]()
	shape.rehash = func(key unsafe.Pointer) uint64 { return h.Hash(*(*K)(key)) }
	switch {
	case h.text && wordSize == 8:
		shape.textKey = true
	case h.custom != nil || h.mutable:
		fields |= slot.Hash.Set()
	case h.IsWord():
		shape.wordKey, shape.salt = true, h.salt
	}
	return shape.slabs(fields)
}

func (shape *shape) slabs(fields slot.Fields) Slabs {
	s := Slabs{key: shape.key, value: shape.value, fields: fields, wordKey: shape.wordKey, textKey: shape.textKey, shape: shape}
	s.wordValue = uintptr(s.value.width) == wordSize && !s.value.boxed
	s.stride = (uint16(headerSize) + s.key.width + s.value.width + 7) &^ 7
	for f := range slot.NumFields {
		if fields.Has(f) {
			s.offsets[f], s.stride = s.stride, s.stride+8
		}
	}
	if s.markerAt = s.offsets[slot.Hash]; shape.wordKey {
		s.markerAt = uint16(headerSize)
	} else if shape.textKey {
		s.markerAt = uint16(headerSize + wordSize)
	}
	return s
}

// Remade returns a new list with the given fields and at least n free slots. If n
// is below a slab's worth it has exactly n, and cannot be grown.
func (s *Slabs) Remade(fields slot.Fields, n int) Slabs {
	next := s.shape.slabs(fields)
	if 0 < n && n < slot.PerSlab {
		next.slabs, next.room = []unsafe.Pointer{next.allocate(n)}, int32(n)
	}
	for next.Len() < n {
		next = next.Grown()
	}
	return next
}

// Grown returns s with more slabs. Only the newest of a line of lists may be
// grown, since they share a backing array.
func (s *Slabs) Grown() Slabs {
	next := *s
	if n := slot.Batch(len(s.slabs)); n == 1 {
		next.slabs = append(next.slabs, s.allocate(slot.PerSlab))
	} else {
		// An object this large has no allocator's header, and starts on a page.
		batch := s.allocate(n << slot.Shift)
		for i := range uintptr(n) {
			next.slabs = append(next.slabs, unsafe.Add(batch, i<<slot.Shift*uintptr(s.stride)))
		}
	}
	next.room = int32(len(next.slabs) * slot.PerSlab)
	return next
}

// Len returns the number of slots.
func (s *Slabs) Len() int { return int(s.room) }

// Bytes returns the size of the slabs, without what their slots point to.
func (s *Slabs) Bytes() int {
	return (s.Len()+s.Len()/slot.PerSlab*(1<<slot.Shift-slot.PerSlab))*int(s.stride) + cap(s.slabs)*int(wordSize)
}

// Fields returns the fields that the slots have.
func (s *Slabs) Fields() slot.Fields { return s.fields }

// Has reports whether the slab of slot n is in the list.
func (s *Slabs) Has(n uint32) bool { return uint(n>>slot.Shift) < uint(len(s.slabs)) }

// At returns the header of slot n, by which the other methods name the slot.
func (s *Slabs) At(n uint32) *slot.Header {
	return (*slot.Header)(unsafe.Add(s.slabs[n>>slot.Shift], uintptr(n&slot.Mask)*uintptr(s.stride)))
}

// Field returns a field that the slots have.
func (s *Slabs) Field(h *slot.Header, f slot.Field) *int64 {
	return (*int64)(unsafe.Add(unsafe.Pointer(h), s.offsets[f]))
}

// Load returns the value of a field that the slots have.
func (s *Slabs) Load(h *slot.Header, f slot.Field) int64 { return atomic.LoadInt64(s.Field(h, f)) }

func keyAt(h *slot.Header) unsafe.Pointer { return unsafe.Add(unsafe.Pointer(h), headerSize) }

// valueAt must not be called for an empty value, whose place may be past the slab.
func (s *Slabs) valueAt(h *slot.Header) unsafe.Pointer { return unsafe.Add(keyAt(h), s.key.width) }

// Fill writes the key, its hash and the value of a free slot.
func (s *Slabs) Fill(h *slot.Header, hash uint64, key, value Ref) {
	if s.fields.Has(slot.Hash) {
		release.Int64(s.Field(h, slot.Hash), int64(hash))
	}
	if s.textKey {
		storePointer(keyAt(h), (*text)(key.p).data)
	}
	if s.wordKey || s.textKey {
		release.Uint64((*uint64)(unsafe.Add(unsafe.Pointer(h), s.markerAt)), s.markerOf(hash, key))
	} else {
		s.storeKey(h, key)
	}
	if !s.StoreWord(h, value) {
		s.StoreValue(h, value)
	}
}

func (s *Slabs) storeKey(h *slot.Header, key Ref) {
	if s.key.boxed {
		storePointer(keyAt(h), s.shape.keyBox.box(lend(key.p)))
	} else if s.key.width != 0 {
		storeWords(keyAt(h), key.p, s.key)
	}
}

// StoreValue writes the value of a free or locked slot.
func (s *Slabs) StoreValue(h *slot.Header, value Ref) {
	if s.value.boxed {
		storePointer(s.valueAt(h), s.shape.valueBox.box(lend(value.p)))
	} else if s.value.width != 0 {
		storeWords(s.valueAt(h), value.p, s.value)
	}
}

// StoreWord is an inlined StoreValue for a value of one word. It reports whether the
// value is one.
func (s *Slabs) StoreWord(h *slot.Header, value Ref) bool {
	if s.wordValue {
		if s.value.mask == 0 {
			release.Uintptr((*uintptr)(s.valueAt(h)), *(*uintptr)(value.p))
		} else {
			storePointer(s.valueAt(h), *(*unsafe.Pointer)(value.p))
		}
	}
	return s.wordValue
}

// SwapValue is StoreValue that leaves the slot's old value in the new one's cell.
func (s *Slabs) SwapValue(h *slot.Header, value Ref) {
	if s.value.boxed {
		old := atomic.LoadPointer((*unsafe.Pointer)(s.valueAt(h)))
		s.StoreValue(h, value)
		s.shape.valueBox.unbox(lend(value.p), old)
		return
	}
	for at := uintptr(0); at < uintptr(s.value.width); at += wordSize {
		in, out := unsafe.Add(s.valueAt(h), at), unsafe.Add(value.p, at)
		if s.value.mask>>(at/wordSize)&1 != 0 {
			*(*unsafe.Pointer)(out) = atomic.SwapPointer((*unsafe.Pointer)(in), *(*unsafe.Pointer)(out))
		} else {
			*(*uintptr)(out) = atomic.SwapUintptr((*uintptr)(in), *(*uintptr)(out))
		}
	}
}

// LoadKey copies the slot's key.
func (s *Slabs) LoadKey(h *slot.Header, key Ref) {
	if s.key.width != 0 {
		load(key.p, keyAt(h), s.key, s.shape.keyBox)
	}
	if s.textKey {
		(*text)(key.p).length = uintptr(textLength(uint64((*text)(key.p).length)))
	}
}

// LoadValue copies the slot's value.
func (s *Slabs) LoadValue(h *slot.Header, value Ref) {
	if s.value.width != 0 {
		load(value.p, s.valueAt(h), s.value, s.shape.valueBox)
	}
}

func load(dst, src unsafe.Pointer, p part, b boxer) {
	if p.boxed {
		b.unbox(lend(dst), atomic.LoadPointer((*unsafe.Pointer)(src)))
	} else {
		loadWords(dst, src, 0, uintptr(p.width), p.mask)
	}
}

// patience is how often a reader retries beside a stream of overwrites before it
// takes the slot's lock as they do.
const patience = 4

// Copy makes a whole copy of a slot, and returns the state that it had: readable,
// moved or free. The hash is the slot's Hash field, if it has one.
func (s *Slabs) Copy(h *slot.Header, key, value Ref) (hash uint64, state slot.State) {
	for try := 0; ; try++ {
		state = h.Load()
		if state&slot.Live != 0 && state&slot.Locked != 0 {
			slot.Wait(try)
			continue
		}
		locked := try >= patience && state.Readable() && h.TryLock(state)
		s.LoadKey(h, key)
		s.LoadValue(h, value)
		if s.fields.Has(slot.Hash) {
			hash = uint64(s.Load(h, slot.Hash))
		}
		if locked {
			h.Release()
		}
		if locked || h.Unchanged(state) {
			return hash, state
		}
	}
}

// HasPointers reports whether Wipe has anything to do.
func (s *Slabs) HasPointers() bool { return s.key.mask|s.value.mask != 0 }

// Wipe drops the pointers of a free slot, so that their targets can be collected.
func (s *Slabs) Wipe(h *slot.Header) {
	if s.key.mask != 0 {
		clearPointers(keyAt(h), s.key.mask)
	}
	if s.value.mask != 0 {
		clearPointers(s.valueAt(h), s.value.mask)
	}
}

// Detach copies a killed slot, all but its header, into memory of its own.
func (s *Slabs) Detach(h *slot.Header) *slot.Header {
	copied := (*slot.Header)(s.allocate(1))
	s.Move(copied, s, h)
	return copied
}

// Move copies a retired slot of another list, all but its header, into a free one. The
// list has at least the other's fields.
func (s *Slabs) Move(to *slot.Header, other *Slabs, from *slot.Header) {
	if s.key.width != 0 {
		storeWords(keyAt(to), keyAt(from), s.key)
	}
	if s.value.width != 0 {
		storeWords(s.valueAt(to), other.valueAt(from), s.value)
	}
	for f := range slot.NumFields {
		switch {
		case other.fields.Has(f):
			release.Int64(s.Field(to, f), other.Load(from, f))
		case !s.fields.Has(f):
		case f == slot.Hash:
			release.Int64(s.Field(to, f), int64(other.Hash(from)))
		default:
			release.Int64(s.Field(to, f), 0)
		}
	}
}
