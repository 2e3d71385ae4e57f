package arena

import (
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/slot"
)

// Overwrite replaces the value in a slot, if the slot holds the key in a plain
// entry and veto is zero while it is locked. It adds one to a count below
// maxCount, and returns the new state, or 0 if it did nothing.
//
// It is Find, a lock, SetValue and an unlock in one straight line, because the
// calls between them would cost as much as they do.
func (s *Slots[K, V]) Overwrite(h *slot.Header, key K, value V, maxCount uint8, veto *atomic.Int32) slot.State {
	var k padded[K]
	state := h.Load()
	if unsafe.Sizeof(k) > maxInline {
		k.v = s.Key(h)
	} else {
		to, from := unsafe.Pointer(&k), unsafe.Add(unsafe.Pointer(h), headerSize)
		loadWord(to, from, 0, unsafe.Sizeof(k), s.keyMask)
		loadWord(to, from, wordSize, unsafe.Sizeof(k), s.keyMask)
		loadWords(to, from, 2*wordSize, unsafe.Sizeof(k), s.keyMask)
	}
	if !state.Has(0) || !h.Unchanged(state) || k.v != key || veto.Load() != 0 || !h.TryLockAndCount(state, maxCount) {
		return 0
	}
	if veto.Load() != 0 {
		h.Release()
		return 0
	}
	if unsafe.Sizeof(value) == wordSize && s.valMask == 0 {
		return h.StoreAndUnlock((*uintptr)(s.valueAt(h)), *(*uintptr)(unsafe.Pointer(&padded[V]{v: value})))
	}
	store(s.valueAt(h), s.valMask, value)
	return h.Unlock(slot.Live | slot.Modified)
}
