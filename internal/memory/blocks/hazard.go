package blocks

import (
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

// hazards is where readers announce the entries that they are copying (Michael,
// "Hazard pointers", 2004). With epochs instead, one descheduled reader would
// hold back all memory, and not one entry.
type hazards struct {
	slots  []Hazard
	spread Spread
	_      [cacheLine]byte
	scans  atomic.Uint64
	_      [cacheLine]byte
}

// Hazard is one reader's announcement, on a cache line of its own. Its holder
// must not wait for memory or run the user's code.
type Hazard struct {
	_   [0]atomic.Uint64 // aligns ref
	ref uint64
	_   [cacheLine - 8]byte
}

// Release ends the announcement.
func (z *Hazard) Release() { release.Uint64(&z.ref, 0) }

func (z *hazards) makeSlots(procs int) {
	// The slots beyond one a processor are for readers that were descheduled.
	const least, perProc, most = 16, 2, 256
	z.slots = make([]Hazard, min(least+perProc*procs, most))
	z.spread.Init(len(z.slots))
}

// Stamp returns a number that changes before any retired entry is reused.
//
// A reader takes the stamp, finds a Ref and holds it. If the stamp is then the
// same, any scan that could free the entry is still to come and will see the
// hazard. If not, the reader has to check that the Ref is still published.
func (z *hazards) Stamp() uint64 { return z.scans.Load() }

// Hold announces that the caller is about to read an entry.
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

// scan appends the entries that are held. Any that was unpublished before the
// call, and is not among them, has no reader and will get none.
func (z *hazards) scan(held []Ref) []Ref {
	z.scans.Add(1)
	for i := range z.slots {
		if r := atomic.LoadUint64(&z.slots[i].ref); r != 0 {
			held = append(held, Ref(r))
		}
	}
	return held
}
