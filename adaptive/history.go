package adaptive

import "github.com/winnowcache/winnow/internal/policies/ghost"

// clock counts events in ticks, so that a time fits in a few bits. It stands
// still while nothing misses: only competition for room ages an entry.
type clock struct {
	ticks uint32
	left  uint32 // events before the next tick
}

// ticksPerCacheful is fine enough to resolve margin, and lets a note span eight
// cachefuls, by when the history has almost surely dropped it.
const ticksPerCacheful = 16

func tickFor(entries uint32) uint32 { return max(1, entries/ticksPerCacheful) }

func (c *clock) count(tick uint32) {
	if c.left == 0 {
		c.ticks++
		c.left = tick
	}
	c.left--
}

// note is what the history knows of a key: what last happened to it, in the top
// two bits, and when, in the rest.
type note uint32

const (
	timeBits      = ghost.NoteBits - 2
	timeMask note = 1<<timeBits - 1

	arrived       note = 0 << timeBits // began probation, by the arrivals clock
	evicted       note = 1 << timeBits // left main, by the evictions clock
	evictedProven note = 2 << timeBits // likewise, and was proven
)

func newNote(fate note, now clock) note { return fate | note(now.ticks)&timeMask }

func (n note) fate() note           { return n &^ timeMask }
func (n note) age(now clock) uint32 { return uint32((note(now.ticks) - n) & timeMask) }

const (
	// recordsPerEntry lets a key come back after about two cachefuls of misses.
	recordsPerEntry = 2
	// minRecords spares a tiny shard from resetting its history as it changes size.
	minRecords = 48

	// Probation's share starts low, since most keys are asked for once, and neither
	// queue may vanish, since each has to go on showing what it is worth.
	whole      = 1 << 32
	firstShare = whole / 20
	minShare   = whole / 100
	maxShare   = whole * 9 / 10

	// margin is the part of the cache, one in so many entries, by which a queue is
	// imagined longer. A miss that this would have saved is a near miss.
	margin = 10
	// nearStep is the entries that a near miss moves from one queue to the other.
	// It crosses the whole range in half a cacheful of near misses.
	nearStep = 2
	// farDiscount is how much less a far miss counts: see welcomeFromProbation.
	farDiscount = 16
)

// welcome learns from a missing key that the history knows, and reports whether
// it goes straight to main, and with what standing.
//
// Near misses pull each queue longer, so the split settles where the last
// entries of both earn the same number of hits.
func (p *adaptive) welcome(n note) (standing mark, admitted bool) {
	if n.fate() == arrived {
		return proven, p.welcomeFromProbation(n.age(p.arrivals))
	}
	since, size := p.events(n.age(p.evictions)), int64(p.size)
	if since*margin < size {
		p.moveShare(-nearStep * whole)
	}
	// It has to prove itself again. Otherwise the keys of a loop would readmit one
	// another for ever, each evicting the next.
	return oneCredit, n.fate() == evictedProven && 2*since < size
}

// welcomeFromProbation admits a key that came back in less time than main's next
// victim has been idle. Keys of a loop that is too long for the cache fail that
// test, so main keeps the part of the loop that it has.
func (p *adaptive) welcomeFromProbation(age uint32) (admitted bool) {
	admitted = p.main.Len() == 0 || age < p.mark(p.main.Peek()).idle(p.arrivals)
	since, size := p.events(age), int64(p.size)
	switch late := since - int64(p.onProbation()); {
	case late < -int64(p.tick):
		// It was deleted or it expired, which a longer probation would not prevent.
	case late*margin < size:
		p.moveShare(nearStep * whole)
	case admitted && since < size:
		// LRU would have hit, and main holds something idler. If every key came
		// back once, beyond the margin, there would be no near miss to learn from.
		p.moveShare(nearStep * whole / farDiscount)
	}
	return admitted
}

func (p *adaptive) events(ticks uint32) int64 { return int64(ticks) * int64(p.tick) }

// moveShare lengthens probation by so many wholes of an entry.
func (p *adaptive) moveShare(by int64) {
	p.share = min(max(p.share+by/int64(p.size), minShare), maxShare)
	p.target = uint32(max(1, p.share*int64(p.size)/whole))
}

// measure scales the policy to the entries that it holds, which is its capacity
// whenever it has to evict, whatever the weights and the other shards do.
func (p *adaptive) measure() {
	first := p.size == 0
	if size := uint32(max(1, p.len())); size != p.size {
		p.scale(size)
	}
	// Fingerprints cannot be moved to a table of another size, so it has to be
	// well off to be worth losing them.
	want, room := max(minRecords, recordsPerEntry*int(p.size)), p.history.Room()
	misfit := room < want-want/4 || room/2 > want
	if misfit {
		p.history.Reset(want)
	}
	if w := &p.shadow; first {
		w.debt, w.reviewed, w.vigilance = -allowance*float32(p.size), p.arrivals.ticks, alert
	}
	if p.review() || misfit {
		p.resample()
	}
}

func (p *adaptive) scale(size uint32) {
	p.size, p.tick = size, tickFor(size)
	p.arrivals.left, p.evictions.left = min(p.arrivals.left, p.tick), min(p.evictions.left, p.tick)
	p.moveShare(0)
}
