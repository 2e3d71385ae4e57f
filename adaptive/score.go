package adaptive

import (
	"math"

	"github.com/winnowcache/winnow/policy"
)

// The score is the misses that LRU would have hit, less the hits that it would have
// missed. While that is a debt, the policy imitates LRU. The limits are in cachefuls.
const (
	// allowance is what the policy may lose before it has won anything. It starts out
	// knowing nothing, and real traffic favours LRU for a moment now and then.
	allowance = 0.5
	// maxSavings bounds what earlier wins can cost when the traffic changes.
	maxSavings = 2
	// maxDebt bounds how long the imitation outlasts its cause. A tiny shard counts as
	// leastCacheful here, or it could not hold the debt of a few sampled misses.
	maxDebt       = 1
	leastCacheful = 4 * policy.MissSample

	// tolerance is the debt forgiven for each read that LRU misses too. It ends an
	// imitation, and is all that the policy loses in the long run by trying again. So
	// while LRU hits every read, an imitation goes on.
	tolerance = 1.0 / 32

	// surcharge is added for a key that stays missing after its miss. The history learns
	// only from keys that are stored again, so nothing but imitation will mend this loss.
	surcharge = 3
)

func (p *adaptive) imitating() bool { return p.shadow.debt > 0 }

func (p *adaptive) owe(misses float32) {
	size := float32(p.size)
	p.shadow.debt = min(max(p.shadow.debt+misses, -maxSavings*size), maxDebt*max(size, leastCacheful))
}

// vigilance is how large a sample the shadow takes. Its cost to a miss goes by that.
type vigilance uint8

const (
	asleep vigilance = iota // no read misses, so nothing is being lost
	calm                    // the allowance is whole, so only a clear loss needs to show
	alert
)

// leastAsleep is the size from which a cacheful with no sampled miss means much.
const leastAsleep = 16 * policy.MissSample

// review sets the vigilance once a cacheful, and reports a change.
func (p *adaptive) review() bool {
	w := &p.shadow
	if p.arrivals.ticks-w.reviewed < ticksPerCacheful {
		return false
	}
	was := w.vigilance
	switch {
	case !w.heard && p.size >= leastAsleep:
		w.vigilance = asleep
	case w.debt < -0.9*allowance*float32(p.size): // The size moves a little.
		w.vigilance = calm
	default:
		w.vigilance = alert
	}
	w.reviewed, w.heard = p.arrivals.ticks, false
	return w.vigilance != was
}

// Miss is all that shows a loss when the caller stores nothing afterward.
func (p *adaptive) Miss(hash uint64) {
	w := &p.shadow
	if !w.heard {
		w.heard = true
	}
	if w.vigilance == asleep && p.size != 0 {
		w.vigilance = alert
		p.resample()
	}
	if !w.samples(hash) {
		return
	}
	w.lastMiss = printOf(hash)
	if i := w.byHash(hash); i >= 0 && p.unexpired(w.records[i]) {
		p.charge(&w.records[i], 1)
	} else if w.debt > -allowance*float32(p.size) {
		p.owe(-tolerance * w.missStride())
	}
}

// charge adds misses of an evicted key to the debt.
func (p *adaptive) charge(r *record, misses uint8) {
	r.charges = min(r.charges, math.MaxUint8-misses) + misses
	p.owe(float32(misses) * p.shadow.missStride())
}

// scoreInsertion scores a sampled key that is stored, and reports whether a read has just
// missed it. If the cache does not report this key's misses, the answer for the last key
// whose misses it does report stands in.
func (p *adaptive) scoreInsertion(e policy.Entry) (asked bool) {
	w := &p.shadow
	reported := policy.MissRank(e.Hash) < ranks/policy.MissSample
	if reported {
		w.unasked = w.lastMiss != printOf(e.Hash)
	}
	asked = !w.unasked && !e.Warm
	if i := w.byHash(e.Hash); i >= 0 {
		// In a small shard insertions are the larger sample, and so the better count.
		r := w.take(i)
		p.owe(-float32(r.charges) * w.missStride())
		if r.charges != 0 || !reported && !e.Warm && p.unexpired(r) {
			p.owe(w.stride())
		}
	}
	return asked
}

// scoreHit counts a hit on an entry that LRU would have evicted. Under imitation that is
// chance. An overwrite looks like a hit too, but to keep a key that is only ever written
// wins nothing.
func (p *adaptive) scoreHit(r record) {
	if !p.imitating() && (r.asked || !p.table.Modified(r.slot)) {
		p.owe(-p.shadow.stride())
	}
}
