package adaptive

import (
	"cmp"

	"github.com/winnowcache/winnow/policy"
)

const (
	// meanSpan is about how many arrivals make up the mean weight. One counts for at most
	// outlier times the mean, so that a huge value does not make all others look light.
	meanSpan = 32
	outlier  = 8

	// leastBulk is the fewest usual entries that a bulky one outweighs. It keeps ordinary
	// differences in size from counting in a small shard.
	leastBulk = 32

	// light is the part of the mean weight below which an entry costs too little room to
	// be worth a probation.
	light = 0.25
	// staleCachefuls is how long an entry of the mean weight may be idle, in cachefuls of
	// arrivals. One that is twice as heavy has half as long.
	staleCachefuls = 4

	none = ^policy.Slot(0)
)

func (p *adaptive) weight(s policy.Slot) float32 { return float32(max(1, p.table.Weight(s))) }

// weigh counts an arrival in the mean, and returns its weight as a multiple of that. It
// stores nothing while all weights are the same.
func (p *adaptive) weigh(weight float32) float32 {
	if weight == p.meanWeight {
		return 1
	}
	mean := cmp.Or(p.meanWeight, weight)
	if weight != mean && !p.uneven {
		p.uneven = true
	}
	p.meanWeight = mean + (min(weight, outlier*mean)-mean)/meanSpan
	return weight / mean
}

// isBulky reports whether an entry of a relative weight is a third of the shard or more.
func (p *adaptive) isBulky(relative float32) bool {
	return relative >= leastBulk && relative >= float32(p.len()/2)
}

// enterBulky makes an entry the next victim, unless it is hit first.
func (p *adaptive) enterBulky(s policy.Slot) {
	if p.bulky != none {
		p.small.Push(p.bulky)
	}
	p.bulky = s
}

// searchHeavy finds a victim by its weight: the bulky entry, or one at the hand that is
// stale.
func (p *adaptive) searchHeavy() (victim policy.Slot, ok bool) {
	if s := p.bulky; s != none {
		p.bulky = none
		m := p.mark(s)
		if !m.hitOnProbation() {
			return p.leave(s, m), true
		}
		p.promote(s, m, 0)
	}
	for left := min(maxSteps, p.main.Len()); left > 0 && p.stale(p.main.Peek()); left-- {
		if s, ok := p.searchMain(1); ok {
			return s, true
		}
	}
	return 0, false
}

// stale reports whether an entry in main has been idle for longer than any on probation,
// and too long for its weight. When values shrink, the dead large ones would otherwise
// leave the small ones too little room to show that they come back.
func (p *adaptive) stale(s policy.Slot) bool {
	idle := p.mark(s).idle(p.arrivals)
	return p.events(idle) > int64(p.onProbation())+int64(p.tick) &&
		float32(idle)*max(1, p.weight(s)/p.meanWeight) >= staleCachefuls*ticksPerCacheful
}
