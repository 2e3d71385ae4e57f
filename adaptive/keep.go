package adaptive

import "github.com/winnowcache/winnow/policy"

// Standing is an entry's idle time, since each policy has its own clock. The rest is in
// its mark.
func (p *adaptive) Standing(s policy.Slot) uint64 { return uint64(p.mark(s).idle(p.arrivals)) }

// Inherit leaves the history small and the shadow asleep, so that a shard which has shrunk
// gives its memory back until it has to evict again.
func (p *adaptive) Inherit(earlier policy.Policy) {
	old := earlier.(*adaptive)
	p.share, p.meanWeight, p.uneven = old.share, old.meanWeight, old.uneven
	if old.size != 0 {
		p.scale(min(old.size, uint32(p.table.Capacity())))
		p.history.Reset(minRecords)
		p.shadow.debt = old.shadow.debt * float32(p.size) / float32(old.size)
	}
}

func (p *adaptive) Adopt(e policy.Entry, idle uint64) {
	m := p.mark(e.Slot) &^ watched
	switch {
	case m&inMain != 0:
		m = m.stamped(p.arrivals.ticks - uint32(idle))
		p.main.Push(e.Slot)
	case p.uneven && p.weight(e.Slot)/p.meanWeight >= float32(max(leastBulk, p.table.Capacity()/2)):
		p.enterBulky(e.Slot)
	default:
		p.small.Push(e.Slot)
	}
	p.table.SetMark(e.Slot, uint32(m))
	p.offer(e.Slot)
}
