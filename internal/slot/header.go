package slot

import (
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/memory/release"
)

// State is the value of a Header:
//
//	bits  0-23  the policy's mark
//	bits 24-29  flags
//	bits 30-63  version, raised whenever the key or the value changes
//
// Risk accepted: a reader that stalls between two loads for an exact multiple
// of 2^34 writes to that one slot would accept a torn copy. A second header
// word would rule it out, at a third more memory for small entries.
type State uint64

// The parts of a State.
const (
	MarkMask State = 1<<24 - 1

	Locked   State = 1 << 24 // a writer owns the slot; without Live, the entry has moved
	Live     State = 1 << 25 // the slot holds an entry
	Timed    State = 1 << 26 // the entry has a deadline
	Pinned   State = 1 << 27 // the entry is not to be evicted
	Tagged   State = 1 << 28 // the entry has tags
	Modified State = 1 << 29 // the entry was overwritten since insertion

	FlagMask = version - 1 - MarkMask

	version State = 1 << 30
)

// Readable reports whether the slot holds an entry that no one is writing.
func (s State) Readable() bool { return s&(Locked|Live) == Live }

// Moved reports whether the entry now lives in a newer set of slabs.
func (s State) Moved() bool { return s&(Locked|Live) == Locked }

// Has reports whether the slot is readable and, Modified aside, has exactly the
// given flags.
func (s State) Has(flags State) bool { return s&(FlagMask&^Modified) == Live|flags }

// Free reports whether the slot neither holds an entry nor has moved one.
func (s State) Free() bool { return s&(Locked|Live) == 0 }

// SameWrite reports whether two states differ in nothing but their marks.
func (s State) SameWrite(other State) bool { return s^other <= MarkMask }

// SameValue reports whether two states differ in nothing but marks and flags.
func (s State) SameValue(other State) bool { return s^other < version }

// Mark returns the policy's bits.
func (s State) Mark() uint32 { return uint32(s & MarkMask) }

// Header is the first word of a slot: a sequence lock that shares its word with
// the mark. A mark may change whenever the slot is not locked, and that does
// not count as a write.
type Header struct {
	_    [0]atomic.Uint64 // aligns word
	word uint64
}

// Load returns the current state.
func (h *Header) Load() State { return State(atomic.LoadUint64(&h.word)) }

// Unchanged reports whether no write has begun since s was loaded.
func (h *Header) Unchanged(s State) bool { return h.Load().SameWrite(s) }

// TryMark replaces the mark if the header is still exactly s.
func (h *Header) TryMark(s State, mark uint32) bool {
	return atomic.CompareAndSwapUint64(&h.word, uint64(s), uint64(s&^MarkMask|State(mark)))
}

// SetMark replaces the mark, once no one is writing the slot.
func (h *Header) SetMark(mark uint32) {
	for try := 0; ; try++ {
		if s := h.Load(); s.Mark() == mark || s&Locked == 0 && h.TryMark(s, mark) {
			return
		}
		Wait(try)
	}
}

// set stores the header of a slot that the caller has locked, or that is free.
func (h *Header) set(s State) { release.Uint64(&h.word, uint64(s)) }

// TryLock locks the slot if its header is still exactly s, a readable state.
func (h *Header) TryLock(s State) bool {
	return atomic.CompareAndSwapUint64(&h.word, uint64(s), uint64(s|Locked))
}

// Prefetch starts to fetch the header's line for a write.
func (h *Header) Prefetch() { prefetch.Word(&h.word) }

// Lock waits for the slot and returns its state before locking. If that state
// is not readable, the slot has no entry and was not locked.
func (h *Header) Lock() State {
	for try := 0; ; try++ {
		s := h.Load()
		if s&Live == 0 || s&Locked == 0 && h.TryLock(s) {
			return s
		}
		Wait(try)
	}
}

// Unlock ends a write of the value, and sets the flags. It returns the new state.
func (h *Header) Unlock(flags State) State { return h.Commit(h.Load()&^FlagMask|flags&FlagMask, 0) }

// Commit is Unlock for a caller that has the state to start from. It also counts a
// hit in the mark, if its low byte is below maxCount.
func (h *Header) Commit(s State, maxCount uint8) State {
	below := (State(uint8(s)) - State(maxCount)) >> 63 // a branch here is often mispredicted
	s += version + below
	h.set(s)
	return s
}

// Adopt gives a slot that the caller has locked, or that is free, a state with no
// new version: the value is the one that the state was loaded with.
func (h *Header) Adopt(s State) { h.set(s) }

// Release unlocks a slot that was not written, so readers keep their copies.
func (h *Header) Release() { h.set(h.Load() &^ Locked) }

// Publish makes a free slot live, with no mark.
func (h *Header) Publish(flags State) {
	h.set(h.Load().next() | flags | Live)
}

// Kill frees a live slot once no one is writing it, and returns its last state.
func (h *Header) Kill() State { return h.end(0) }

// Retire is Kill for an entry that is moving: the slot stays Moved for ever.
func (h *Header) Retire() State { return h.end(Locked) }

// KillLocked frees a slot that the caller has locked. Its mark and other flags
// stay, for the policy to read as it lets go of the entry.
func (h *Header) KillLocked() { h.set(h.Load()&^(Live|Locked) + version) }

func (h *Header) end(flags State) State {
	for try := 0; ; try++ {
		s := h.Load()
		if s&Locked == 0 && atomic.CompareAndSwapUint64(&h.word, uint64(s), uint64(s.next()|flags)) {
			return s
		}
		Wait(try)
	}
}

// next returns the following version, with no flags and no mark.
func (s State) next() State { return s&^(version-1) + version }
