package lfu

import (
	"iter"
	"math"

	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/internal/policies/sketch"
	"github.com/winnowcache/winnow/policy"
)

// NewTinyLFU returns W-TinyLFU (Einziger, Friedman and Manes). New entries pass
// through an LRU window of 1% of the cache. One that leaves it displaces the main
// space's victim only if a sketch has counted its key more often. The main space
// is a segmented LRU, 80% of it protected. Counts outlive their entries, and halve
// after ten requests for each entry of capacity.
func NewTinyLFU() policy.Factory {
	return policy.Spec{
		Name: "tinylfu", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &tinyLFU{table: t} },
	}
}

// NewAdaptiveTinyLFU returns NewTinyLFU with a window whose size follows the traffic, by
// hill climbing (Einziger, Eytan, Friedman and Manes, Middleware 2018). The window grows
// where recent keys are the likeliest to be used again.
func NewAdaptiveTinyLFU() policy.Factory {
	return policy.Spec{
		Name: "tinylfu:adaptive=true", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &tinyLFU{table: t, climber: climber{step: fullStep}} },
	}
}

// segment is a list of a tinyLFU.
type segment uint8

const (
	probation segment = iota
	window
	protected
)

const requestsPerHalving = 10

type tinyLFU struct {
	lists     [3]list.List // by segment
	links     list.Links
	segmentOf []segment
	counts    sketch.Sketch
	capacity  int // as of the last insertion or eviction
	climber   climber
	table     policy.Table
}

func (p *tinyLFU) Insert(e policy.Entry) {
	p.capacity = p.table.Capacity()
	p.segmentOf = column.Reach(p.segmentOf, e.Slot)
	p.counts.Fit(1 + p.len())
	if e.Warm {
		// With no count it would lose to colder entries that were restored before it.
		p.push(probation, e.Slot)
		return
	}
	p.count(e.Hash)
	p.climber.count(false, p.capacity)
	p.push(window, e.Slot)
	p.spill(window, p.windowSize())
}

func (p *tinyLFU) Hit(s policy.Slot) {
	p.count(p.table.Hash(s))
	p.climber.count(true, p.capacity)
	if in := p.segmentOf[s]; in != probation {
		p.links.Renew(&p.lists[in], s)
		return
	}
	p.Remove(s)
	p.push(protected, s)
	p.spill(protected, p.protectedSize())
}

func (p *tinyLFU) Remove(s policy.Slot) { p.links.Remove(&p.lists[p.segmentOf[s]], s) }

// Evict comes before the insertion that it makes room for, so a window that is
// merely full is about to lose its oldest entry.
func (p *tinyLFU) Evict() policy.Slot {
	p.capacity, p.climber.full = p.table.Capacity(), true
	candidate, victim := p.lists[window].Oldest(), p.lists[probation].Oldest()
	if victim == list.None {
		victim = p.lists[protected].Oldest()
	}
	if victim == list.None || p.lists[window].Len() >= p.windowSize() && p.estimate(candidate) <= p.estimate(victim) {
		victim = candidate
	}
	p.Remove(victim)
	return victim
}

func (p *tinyLFU) windowSize() int {
	return max(1, p.capacity/100+int(p.climber.extra*float64(p.capacity)))
}

func (p *tinyLFU) len() int {
	return p.lists[probation].Len() + p.lists[window].Len() + p.lists[protected].Len()
}

func (p *tinyLFU) protectedSize() int { return int(int64(p.capacity-p.windowSize()) * 4 / 5) }

func (p *tinyLFU) estimate(s policy.Slot) int { return p.counts.Estimate(p.table.Hash(s)) }

func (p *tinyLFU) count(hash uint64) {
	p.counts.Add(hash, requestsPerHalving*min(p.capacity, math.MaxInt/requestsPerHalving))
}

func (p *tinyLFU) push(to segment, s policy.Slot) {
	p.segmentOf[s] = to
	p.links.Push(&p.lists[to], s)
}

// spill moves a segment's excess to probation. Two entries for each one added
// catch up with a lower capacity, and keep the work constant.
func (p *tinyLFU) spill(from segment, size int) {
	for range min(2, p.lists[from].Len()-size) {
		p.push(probation, p.links.Pop(&p.lists[from]))
	}
}

func (p *tinyLFU) Order() iter.Seq[policy.Slot] {
	return p.links.All(&p.lists[probation], &p.lists[window], &p.lists[protected])
}

func (p *tinyLFU) Bytes() int { return p.links.Bytes() + len(p.segmentOf) + p.counts.Bytes() }

// Standing holds an entry's count, and then a byte for its segment.
func (p *tinyLFU) Standing(s policy.Slot) uint64 {
	return uint64(p.estimate(s))<<8 | uint64(p.segmentOf[s])
}

// Inherit sizes the sketch at once, since growing it would copy high counts to other keys.
func (p *tinyLFU) Inherit(earlier policy.Policy) {
	old := earlier.(*tinyLFU)
	p.capacity, p.climber = p.table.Capacity(), old.climber
	p.counts.Fit(min(old.len(), p.capacity))
}

func (p *tinyLFU) Adopt(e policy.Entry, standing uint64) {
	p.capacity = p.table.Capacity()
	p.segmentOf = column.Reach(p.segmentOf, e.Slot)
	if p.push(segment(standing), e.Slot); p.len() > p.counts.Room() {
		p.counts.Fit(p.len())
	}
	p.counts.Raise(e.Hash, int(standing>>8))
}
