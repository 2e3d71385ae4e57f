package adaptive

import (
	"math"
	"slices"
	"time"

	"github.com/winnowcache/winnow/policy"
)

// shadow follows what LRU would hold of a sample of the keys, so that the policy can keep
// a score against it.
//
// It has as much room as the sampled entries take in the real cache, so it needs to know
// nothing of limits, pins or other shards. Hits are not reported to it: it polls the
// marks of its entries, which have the bit watched.
//
// Risk accepted: nothing tells it when a key that the policy has evicted is deleted.
type shadow struct {
	below uint32  // the ranks in the sample
	debt  float32 // the score, in misses

	// records[:dropped] are entries that LRU would have evicted. The rest is LRU's
	// order, oldest first, and includes keys that the policy has evicted.
	records []record
	dropped int32
	cursor  int32 // the record to poll next

	reviewed  uint32 // the arrivals clock at the last review
	lastMiss  uint32 // the print of the last sampled key that a read missed
	unasked   bool   // the last insertion that could be judged followed no such miss
	heard     bool   // a miss has been reported since the review
	vigilance vigilance
}

type record struct {
	print    uint32
	slot     policy.Slot // none once the policy has evicted the key
	weight   float32
	deadline float32 // then, as a time.Duration, or 0
	asked    bool    // the entry was stored after a read had missed
	charges  uint8   // the misses of the evicted key that are in the debt
}

const (
	recordBytes = 20
	ranks       = math.MaxUint16 + 1

	// The sample is sampleScale times the square root of the shard. The records are
	// searched for each sampled key, so that makes the same work for a miss at any size.
	sampleScale = 1.5
	maxSample   = 256
	// A calm shadow's sample is smaller by calmShrink, down to leastSample.
	calmShrink  = 4
	leastSample = 12
	// pollsPerInsertion visits each record about three times while the shard is replaced.
	pollsPerInsertion = 4

	printShift = 16 // leaves a key's rank in its print
)

func printOf(hash uint64) uint32 { return uint32(hash >> printShift) }

func (r record) evicted() bool { return r.slot == none }

// samples chooses as the cache's sample of misses does, so the smaller of the two is part
// of the larger.
func (w *shadow) samples(hash uint64) bool { return uint32(policy.MissRank(hash)) < w.below }

// stride is how many keys a sampled one stands for, and missStride one in both samples.
func (w *shadow) stride() float32     { return ranks / float32(w.below) }
func (w *shadow) missStride() float32 { return max(w.stride(), policy.MissSample) }

// byHash returns the place of an evicted key's record, or -1.
func (w *shadow) byHash(hash uint64) int {
	for i := range w.records {
		if r := &w.records[i]; r.print == printOf(hash) && r.evicted() {
			return i
		}
	}
	return -1
}

// bySlot returns the place of a watched entry's record, or for none the oldest evicted
// key's, or -1.
func (w *shadow) bySlot(s policy.Slot) int {
	for i := range w.records {
		if w.records[i].slot == s {
			return i
		}
	}
	return -1
}

func (w *shadow) take(i int) record {
	r := w.records[i]
	w.records = slices.Delete(w.records, i, i+1)
	if i < int(w.dropped) {
		w.dropped--
	}
	if i < int(w.cursor) {
		w.cursor--
	}
	return r
}

// resample fits the sample to the shard's size, and keeps the records that stay in it.
func (p *adaptive) resample() {
	w, n := &p.shadow, min(maxSample, sampleScale*math.Sqrt(float64(p.size)))
	was, room := w.below, 2*int(n)+8
	switch w.vigilance {
	case asleep:
		n = 0
	case calm:
		n = max(n/calmShrink, min(n, leastSample))
	case alert:
	}
	w.below = uint32(math.Ceil(ranks * min(1, n/float64(p.size))))
	for i := len(w.records) - 1; i >= 0; i-- {
		if !w.samples(uint64(w.records[i].print) << printShift) {
			p.unwatch(i)
		}
	}
	for len(w.records) > room {
		p.unwatch(0)
	}
	if room > cap(w.records) || 2*room < cap(w.records) {
		w.records = append(make([]record, 0, room), w.records...)
	}
	if w.below > was {
		p.all(p.offer)
	}
}

// offer watches an entry if it belongs in the sample. It returns false if that is full.
func (p *adaptive) offer(s policy.Slot) bool {
	w := &p.shadow
	if len(w.records) == cap(w.records) {
		return false
	}
	if hash := p.table.Hash(s); w.samples(hash) && p.mark(s)&watched == 0 {
		p.watch(s, hash, false)
	}
	return true
}

func (p *adaptive) watch(s policy.Slot, hash uint64, asked bool) {
	p.table.SetMark(s, uint32(p.mark(s)|watched))
	p.shadow.records = append(p.shadow.records, record{print: printOf(hash), slot: s, weight: p.weight(s), asked: asked})
}

func (p *adaptive) unwatch(i int) {
	if r := p.shadow.take(i); !r.evicted() {
		p.table.SetMark(r.slot, uint32(p.mark(r.slot)&^watched))
	}
}

func (p *adaptive) unexpired(r record) bool {
	return r.deadline == 0 || p.table.Now() < time.Duration(r.deadline)
}

// shadowInsert follows the insertion of a sampled key.
func (p *adaptive) shadowInsert(e policy.Entry) {
	w, asked := &p.shadow, p.scoreInsertion(e)
	for range min(pollsPerInsertion, len(w.records)) {
		if int(w.cursor) >= len(w.records) {
			w.cursor = 0
		}
		if r := &w.records[w.cursor]; r.charges == 1 {
			p.charge(r, surcharge)
		}
		if !p.poll(int(w.cursor)) {
			w.cursor++
		}
	}
	if len(w.records) == cap(w.records) {
		p.unwatch(max(0, w.bySlot(none)))
	}
	p.watch(e.Slot, e.Hash, asked)
	p.trimShadow()
}

// poll reports whether a record's entry was hit since the last poll, and if so renews it.
func (p *adaptive) poll(i int) bool {
	r := p.shadow.records[i]
	if r.evicted() {
		return false
	}
	m := p.mark(r.slot)
	if !m.freshHit() {
		return false
	}
	p.table.SetMark(r.slot, uint32(m.afterPoll()))
	p.renew(i)
	return true
}

func (p *adaptive) renew(i int) {
	w := &p.shadow
	if i < int(w.dropped) {
		p.scoreHit(w.records[i])
	}
	r := w.take(i)
	r.weight = p.weight(r.slot)
	w.records = append(w.records, r)
}

// notice tells the shadow of any hit in a mark that is about to be cleared.
func (p *adaptive) notice(s policy.Slot, m mark) {
	if m&watched != 0 && m.freshHit() {
		p.renew(p.shadow.bySlot(s))
	}
}

// shadowLeave follows an entry that is leaving. If the policy is to blame for that, and
// LRU would keep the key, the record stays.
func (p *adaptive) shadowLeave(s policy.Slot, m mark, blamed bool) {
	p.notice(s, m)
	w := &p.shadow
	i := w.bySlot(s)
	if !blamed || i < int(w.dropped) {
		w.take(i)
		return
	}
	w.records[i].slot = none
	if at, ok := p.table.Deadline(s); ok {
		w.records[i].deadline = float32(min(at, math.MaxInt64/2))
	}
}

// trimShadow evicts from the shadow until it holds no more weight than the policy does,
// to the nearest entry.
func (p *adaptive) trimShadow() {
	w := &p.shadow
	var excess float32
	now := time.Duration(-1)
	for i := len(w.records) - 1; i >= 0; i-- {
		switch r := &w.records[i]; {
		case i < int(w.dropped):
			excess -= r.weight
		case r.evicted():
			if r.deadline != 0 && now < 0 {
				now = p.table.Now()
			}
			if r.deadline == 0 || now < time.Duration(r.deadline) {
				excess += r.weight
			} else {
				w.take(i)
			}
		}
	}
	// Readers may hit as fast as this polls, so a lap is the limit.
	for left := len(w.records) + 1; left > 0 && int(w.dropped) < len(w.records); left-- {
		r := w.records[w.dropped]
		if 2*excess <= r.weight {
			return
		}
		if p.poll(int(w.dropped)) {
			continue
		}
		if excess -= r.weight; r.evicted() {
			w.take(int(w.dropped))
		} else {
			w.dropped++
		}
	}
}
