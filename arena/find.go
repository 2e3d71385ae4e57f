package arena

import (
	"unsafe"

	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
)

// Find returns the slot that holds a key, and a whole copy of its value, or a nil
// header. If the state is Moved, the entry must be looked for in newer slabs.
//
// The body is the usual case, in a straight line with no calls: the first tag that
// matches is the key's, or none does. The processor can then overlap the cache
// misses of several lookups.
func (s *Slots[K, V]) Find(x *index.Index, hash uint64, key K) (*slot.Header, slot.State, uint32, V) {
	var k padded[K]
	var v padded[V]
	bucket := x.Bucket(hash, 0)
	matches, more := bucket.Match(hash)
	if matches == 0 {
		if !more {
			return nil, 0, 0, v.v
		}
	} else if n := bucket.Slot(matches); s.Has(n) && unsafe.Sizeof(k) <= maxInline && unsafe.Sizeof(v) <= maxInline {
		h := s.At(n)
		state := h.Load()
		to, from, mask := unsafe.Pointer(&k), unsafe.Add(unsafe.Pointer(h), headerSize), s.keyMask
		loadWord(to, from, 0, unsafe.Sizeof(k), mask)
		loadWord(to, from, wordSize, unsafe.Sizeof(k), mask)
		loadWords(to, from, 2*wordSize, unsafe.Sizeof(k), mask)
		to, from, mask = unsafe.Pointer(&v), s.valueAt(h), s.valMask
		loadWord(to, from, 0, unsafe.Sizeof(v), mask)
		loadWord(to, from, wordSize, unsafe.Sizeof(v), mask)
		loadWords(to, from, 2*wordSize, unsafe.Sizeof(v), mask)
		if state.Readable() && h.Unchanged(state) && k.v == key {
			return h, state, n, v.v
		}
	}
	return s.probe(*x, hash, key)
}

// Prefetch starts to fetch, for a write, the slot that Find would look at first.
func (s *Slots[K, V]) Prefetch(x *index.Index, hash uint64) {
	bucket := x.Bucket(hash, 0)
	if matches, _ := bucket.Match(hash); matches != 0 {
		if n := bucket.Slot(matches); s.Has(n) {
			s.At(n).Prefetch()
		}
	}
}

func (s *Slots[K, V]) probe(x index.Index, hash uint64, key K) (h *slot.Header, state slot.State, n uint32, value V) {
	for step := range x {
		bucket := x.Bucket(hash, step)
		matches, more := bucket.Match(hash)
		for ; matches != 0; matches = matches.Rest() {
			// A slot beyond the list was filled after the caller loaded the list.
			if n = bucket.Slot(matches); !s.Has(n) {
				continue
			}
			h = s.At(n)
			state = h.Load()
			k := load[K](unsafe.Add(unsafe.Pointer(h), headerSize), s.keyMask)
			v := load[V](s.valueAt(h), s.valMask)
			if !state.Readable() || !h.Unchanged(state) {
				k, v, state = s.Copy(h)
			}
			if !state.Free() && k == key {
				return h, state, n, v
			}
		}
		if !more {
			break
		}
	}
	return nil, 0, 0, value
}

// patience is how often a reader retries beside a stream of overwrites before it
// takes the slot's lock as they do.
const patience = 4

// Copy returns a whole copy of a slot, and the state that it had: readable, moved
// or free.
func (s *Slots[K, V]) Copy(h *slot.Header) (key K, value V, state slot.State) {
	for try := 0; ; try++ {
		state = h.Load()
		if state&slot.Live != 0 && state&slot.Locked != 0 {
			slot.Wait(try)
			continue
		}
		locked := try >= patience && state.Readable() && h.TryLock(state)
		key, value = s.Key(h), s.Value(h)
		if locked {
			h.Release()
		}
		if locked || h.Unchanged(state) {
			return key, value, state
		}
	}
}
