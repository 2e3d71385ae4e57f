package arena

import (
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
)

// Slots is Slabs for code that knows the key and value types. Pointers to the two
// convert to each other.
type Slots[K comparable, V any] Slabs

// NewSlots returns a list with no slabs, whose slots have no fields.
func NewSlots[K comparable, V any]() Slots[K, V] { return Slots[K, V](shapeOf[K, V]().slabs(0)) }

// Find returns the slot that holds a key, and a whole copy of its value, or a nil
// header. If the state is Moved, the entry must be looked for in newer slabs.
//
// The body is the usual case, in a straight line with no calls: the first tag that
// matches is the key's, or none does. The processor can then overlap the cache
// misses of several lookups.
func (s *Slots[K, V]) Find(x *index.Index, hash uint64, key K) (*slot.Header, slot.State, uint32, V) {
	var k Cell[K]
	var v Cell[V]
	slabs, bucket := (*Slabs)(s), x.Bucket(hash, 0)
	matches, more := bucket.Match(hash)
	if matches == 0 {
		if !more {
			return nil, 0, 0, v.V
		}
	} else if n := bucket.Slot(matches); slabs.Has(n) && unsafe.Sizeof(k) <= maxInline && unsafe.Sizeof(v) <= maxInline {
		h := slabs.At(n)
		state := h.Load()
		// An empty part gets the header's address, since its own may be past the slab.
		to, from, mask := unsafe.Pointer(&k), unsafe.Add(unsafe.Pointer(h), headerSize*min(1, unsafe.Sizeof(k))), s.key.mask
		loadWord(to, from, 0, unsafe.Sizeof(k), mask)
		loadWord(to, from, wordSize, unsafe.Sizeof(k), mask)
		loadWords(to, from, 2*wordSize, unsafe.Sizeof(k), mask)
		to, mask = unsafe.Pointer(&v), s.value.mask
		from = unsafe.Add(unsafe.Pointer(h), (headerSize+unsafe.Sizeof(k))*min(1, unsafe.Sizeof(v)))
		loadWord(to, from, 0, unsafe.Sizeof(v), mask)
		loadWord(to, from, wordSize, unsafe.Sizeof(v), mask)
		loadWords(to, from, 2*wordSize, unsafe.Sizeof(v), mask)
		// A key whose bytes have changed could pass for another, were hashes not compared.
		sameHash := true
		if unsafe.Sizeof(k) == unsafe.Sizeof("") && s.textKey {
			length := &(*text)(unsafe.Pointer(&k)).length
			*length ^= uintptr(hash << hashAt)
			sameHash = *length < longText // A long key is left to probe.
		} else if unsafe.Sizeof(k) >= unsafe.Sizeof("") {
			sameHash = wordSize == 4 && s.wordKey || slabs.matches(h, hash)
		}
		if sameHash && state.Readable() && h.Unchanged(state) && k.V == key {
			return h, state, n, v.V
		}
	}
	want := Cell[K]{V: key}
	h, state, n := slabs.probe(*x, hash, want.Ref(), k.Ref(), v.Ref())
	if h == nil {
		v = Cell[V]{}
	}
	return h, state, n, v.V
}

// probe is the rest of Find. It copies each slot that it tries into k and v.
func (s *Slabs) probe(x index.Index, hash uint64, key, k, v Ref) (*slot.Header, slot.State, uint32) {
	marker := s.markerOf(hash, key)
	for step := range x {
		bucket := x.Bucket(hash, step)
		matches, more := bucket.Match(hash)
		for ; matches != 0; matches = matches.Rest() {
			// A slot beyond the list was filled after the caller loaded the list.
			if n := bucket.Slot(matches); s.Has(n) && s.matches(s.At(n), marker) {
				h := s.At(n)
				if _, state := s.Copy(h, k, v); !state.Free() && s.SameKey(k, key) {
					return h, state, n
				}
			}
		}
		if !more {
			break
		}
	}
	return nil, 0, 0
}

// Grown is [Slabs.Grown].
func (s *Slots[K, V]) Grown() Slots[K, V] { return Slots[K, V]((*Slabs)(s).Grown()) }

// Len is [Slabs.Len].
func (s *Slots[K, V]) Len() int { return int(s.room) }

// Bytes is [Slabs.Bytes].
func (s *Slots[K, V]) Bytes() int { return (*Slabs)(s).Bytes() }

// Has is [Slabs.Has].
func (s *Slots[K, V]) Has(n uint32) bool { return (*Slabs)(s).Has(n) }

// At is [Slabs.At].
func (s *Slots[K, V]) At(n uint32) *slot.Header { return (*Slabs)(s).At(n) }

// Wipe is [Slabs.Wipe].
func (s *Slots[K, V]) Wipe(h *slot.Header) { (*Slabs)(s).Wipe(h) }

// Prefetch is [Slabs.Prefetch].
func (s *Slots[K, V]) Prefetch(x *index.Index, hash uint64) { (*Slabs)(s).Prefetch(*x, hash) }

// Key copies the slot's key.
func (s *Slots[K, V]) Key(h *slot.Header) K {
	var key Cell[K]
	(*Slabs)(s).LoadKey(h, key.Ref())
	return key.V
}

// Value copies the slot's value.
func (s *Slots[K, V]) Value(h *slot.Header) V {
	var value Cell[V]
	(*Slabs)(s).LoadValue(h, value.Ref())
	return value.V
}

// SetKey writes the key of a free slot.
func (s *Slots[K, V]) SetKey(h *slot.Header, key K) {
	(*Slabs)(s).storeKey(h, (&Cell[K]{V: key}).Ref())
}

// SetValue writes the value of a free or locked slot.
func (s *Slots[K, V]) SetValue(h *slot.Header, value V) {
	(*Slabs)(s).StoreValue(h, (&Cell[V]{V: value}).Ref())
}

// Copy is [Slabs.Copy].
func (s *Slots[K, V]) Copy(h *slot.Header) (key K, value V, state slot.State) {
	var k Cell[K]
	var v Cell[V]
	_, state = (*Slabs)(s).Copy(h, k.Ref(), v.Ref())
	return k.V, v.V, state
}

// Overwrite replaces the value in a slot, if the slot holds the key in an entry
// with no flags and veto is zero while it is locked. It adds one to a count below
// maxCount, and returns the new state, or 0 if it did nothing.
//
// Deprecated: a cache locks the slot with [Slabs.Search] instead.
func (s *Slots[K, V]) Overwrite(h *slot.Header, key K, value V, maxCount uint8, veto *atomic.Int32) slot.State {
	state := h.Lock()
	if state.Has(0) && veto.Load() == 0 && s.Key(h) == key {
		s.SetValue(h, value)
		return h.Commit(state|slot.Modified, maxCount)
	}
	if state.Readable() {
		h.Release()
	}
	return 0
}
