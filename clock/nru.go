package clock

import (
	"iter"
	"time"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/bag"
	"github.com/winnowcache/winnow/policy"
)

// NewNRU returns not-recently-used. It evicts a random entry of the lowest class:
// neither referenced nor modified, then modified, then referenced, then both. A
// periodic tick makes every entry unreferenced. Modified means overwritten since
// insertion, or marked so by its writer.
// It takes Tick, Seed and Referenced.
func NewNRU(options ...Option) policy.Factory {
	var c config
	err := option.Apply("nru", &c, options, "Tick", "Seed", "Referenced")
	return option.Factory(policy.Spec{
		Name: "nru", Hits: policy.HitStamp,
		New: func(t policy.Table) policy.Policy { return &nru{table: t, dice: bag.Dice(c.seed), config: c} },
	}, err)
}

// A class is a sum of these. The lowest is evicted first.
const (
	modified = 1 << iota
	referenced
)

func classOf(isReferenced, isModified bool) (class uint8) {
	if isReferenced {
		class = referenced
	}
	if isModified {
		class |= modified
	}
	return class
}

// zoneOf lays the classes out in the bag so that a tick only joins neighbours,
// and a new entry is in the last zone.
var zoneOf = [4]int{modified: 0, modified | referenced: 1, referenced: 2, 0: lastZone}

const lastZone = 3

// nru files each entry under the class in which it was last seen. Between ticks
// a class only rises, so an entry that is drawn from the lowest zone and still
// belongs there is a fair draw from the lowest class. One that does not is filed
// again, which its hit pays for.
//
// Referenced means stamped with the present epoch, so a tick visits no entry.
type nru struct {
	dice      bag.Dice
	evictions int // since the last tick
	quarters  int // calls of Restamped since the last tick or eviction
	entries   bag.Bag
	ends      [lastZone]int // of each zone but the last
	epoch     uint32        // never 0, which is no stamp, once there are entries
	ticked    time.Duration
	table     policy.Table
	config
}

func (p *nru) Insert(e policy.Entry) {
	if p.epoch == 0 {
		p.tick()
	}
	p.entries.Add(e.Slot)
	if p.referenced && !e.Warm {
		p.table.SetMark(e.Slot, p.epoch)
	}
}

func (p *nru) Remove(s policy.Slot) {
	p.file(p.entries.Place(s), lastZone)
	p.entries.Remove(s)
}

func (p *nru) Evict() policy.Slot {
	s := p.draw()
	if p.quarters = 0; p.due() {
		p.tick()
	}
	return s
}

// draw removes a random entry of the lowest class.
func (p *nru) draw() policy.Slot {
	for class := uint8(0); ; {
		start, end := p.bounds(zoneOf[class])
		if start == end {
			class++
			continue
		}
		place := start + p.dice.Below(end-start)
		s := p.entries.Slots()[place]
		if actual := p.class(s); actual > class {
			p.file(place, zoneOf[actual])
			continue
		}
		p.file(place, lastZone)
		p.entries.Remove(s)
		return s
	}
}

func (p *nru) class(s policy.Slot) uint8 {
	return classOf(p.table.Mark(s) == p.epoch, p.table.Modified(s))
}

func (p *nru) bounds(zone int) (start, end int) {
	if zone > 0 {
		start = p.ends[zone-1]
	}
	if zone == lastZone {
		return start, p.entries.Len()
	}
	return start, p.ends[zone]
}

// file moves the entry in a place to a zone, across one boundary at a time.
func (p *nru) file(place, zone int) {
	for z := range zone {
		if place < p.ends[z] {
			p.ends[z]--
			p.entries.Swap(place, p.ends[z])
			place = p.ends[z]
		}
	}
	for z := lastZone - 1; z >= zone; z-- {
		if place >= p.ends[z] {
			p.entries.Swap(place, p.ends[z])
			place = p.ends[z]
			p.ends[z]++
		}
	}
}

func (p *nru) due() bool {
	if p.span != 0 {
		return p.table.Now()-p.ticked >= p.span
	}
	p.evictions++
	return p.evictions >= p.table.Capacity()
}

// Restamped keeps time going while nothing is evicted. By default it clears the bits before
// nearly all are set, when they would say nothing. A small shard's count is too rough.
func (p *nru) Restamped() {
	const mostQuarters, leastEntries = 3, 64
	p.quarters++
	if p.span != 0 && p.due() || p.span == 0 && p.quarters >= mostQuarters && p.entries.Len() >= leastEntries {
		p.tick()
	}
}

func (p *nru) tick() {
	const lastEpoch = 1<<24 - 1
	p.epoch = p.epoch%lastEpoch + 1
	p.table.SetClock(p.epoch)
	p.ends[0], p.ends[2] = p.ends[1], p.ends[1]
	p.evictions, p.quarters = 0, 0
	if p.span != 0 {
		p.ticked = p.table.Now()
	}
}

func (p *nru) Order() iter.Seq[policy.Slot] {
	return p.entries.Ranked(func(s policy.Slot) int64 { return int64(p.class(s)) })
}

func (p *nru) Bytes() int { return p.entries.Bytes() }

func (p *nru) Standing(s policy.Slot) uint64 { return uint64(p.class(s)) }

func (p *nru) Inherit(earlier policy.Policy) {
	p.tick()
	p.ticked = earlier.(*nru).ticked
}

func (p *nru) Adopt(e policy.Entry, class uint64) {
	p.table.SetMark(e.Slot, 0)
	if p.Insert(e); class&referenced != 0 {
		p.table.SetMark(e.Slot, p.epoch)
	}
}
