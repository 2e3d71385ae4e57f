package blocks

import (
	"math/bits"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

// hazards is where readers announce the entries that they are copying (Michael,
// "Hazard pointers", 2004). With epochs instead, one descheduled reader would
// hold back all memory, and not one entry.
type hazards struct {
	slots  []Hazard      // for readers that copy
	pins   []Hazard      // for readers that run the user's code; no writer waits for them
	usable atomic.Uint32 // the pins that the present budget allows
	spread Spread
	_      [cacheLine]byte
	scans  atomic.Uint64
	_      [cacheLine]byte
}

// Hazard is one reader's announcement, on a cache line of its own.
type Hazard struct {
	_    [0]atomic.Uint64 // aligns ref
	ref  uint64
	heap *Heap // whose pages would be unmapped under the reader, were it collected
	_    [cacheLine - 8 - bits.UintSize/8]byte
}

// Release ends the announcement.
func (z *Hazard) Release() { release.Uint64(&z.ref, 0) }

func (h *Heap) makeSlots(procs int, budget int64) {
	// The slots beyond one a processor are for readers that were descheduled.
	const least, perProc, most = 16, 2, 256
	n := min(least+perProc*procs, most)
	all := make([]Hazard, n+min(n, h.mostPins(budget)))
	for i := range all {
		all[i].heap = h
	}
	h.slots, h.pins = all[:n], all[n:]
	h.spread.Init(n)
}

// mostPins keeps the pins within the slack, since each can keep a page from being freed.
func (g *geometry) mostPins(budget int64) int { return g.slackPages(budget) / 2 }

// Stamp returns a number that changes before any retired entry is reused.
//
// A reader takes the stamp, finds a Ref and holds it. If the stamp is then the
// same, any scan that could free the entry is still to come and will see the
// hazard. If not, the reader has to check that the Ref is still published.
func (z *hazards) Stamp() uint64 { return z.scans.Load() }

// Hold announces that the caller is about to read an entry. Until it releases the
// hazard, it must not wait for memory or run the user's code.
func (z *hazards) Hold(r Ref) *Hazard {
	choice := z.spread.Mine()
	if s := &z.slots[choice.Load()]; atomic.CompareAndSwapUint64(&s.ref, 0, uint64(r)) {
		return s
	}
	for try, i := 0, int(choice.Load()); ; try++ {
		if i++; i == len(z.slots) {
			i = 0
		}
		if s := &z.slots[i]; atomic.LoadUint64(&s.ref) == 0 && atomic.CompareAndSwapUint64(&s.ref, 0, uint64(r)) {
			choice.Store(uint32(i))
			return s
		}
		if try >= len(z.slots) {
			slot.Wait(try)
		}
	}
}

// Pin takes over from the Hold of an entry, for a caller that may do anything meanwhile.
// It returns nil if the entry is a chain, or too many are pinned.
func (z *hazards) Pin(r Ref) *Hazard {
	if r&chained != 0 {
		return nil
	}
	first, usable := z.spread.Mine().Load(), z.usable.Load()
	for i := range usable {
		s := &z.pins[(first+i)%usable]
		if atomic.LoadUint64(&s.ref) == 0 && atomic.CompareAndSwapUint64(&s.ref, 0, uint64(r)) {
			return s
		}
	}
	return nil
}

// scan appends the entries that are held or pinned. Any that was unpublished before the
// call, and is not among them, has no reader and will get none.
func (z *hazards) scan(held []Ref) []Ref {
	z.scans.Add(1)
	// The pins come second, since an entry is pinned before its hold is released.
	return announced(announced(held, z.slots), z.pins)
}

func announced(held []Ref, slots []Hazard) []Ref {
	for i := range slots {
		if r := atomic.LoadUint64(&slots[i].ref); r != 0 {
			held = append(held, Ref(r))
		}
	}
	return held
}
