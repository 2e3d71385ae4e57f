package adaptive

import "github.com/winnowcache/winnow/policy"

// maxSteps bounds each of an eviction's searches. Entries in use lose credit as they are
// passed, so the next eviction carries on where one gave up.
const maxSteps = 64

func (p *adaptive) Evict() policy.Slot {
	if p.arrivals.left == 0 || p.size == 0 {
		p.measure()
	}
	if p.uneven {
		if s, ok := p.searchHeavy(); ok {
			return s
		}
	}
	promoted := 0
	if p.imitating() {
		p.imitate()
	} else {
		s, n, ok := p.searchProbation(int(p.target))
		if ok {
			return s
		}
		promoted = n
	}
	if p.evictions.left == 0 {
		p.measure()
	}
	if s, ok := p.searchMain(min(maxSteps, p.main.Len()-promoted)); ok {
		return s
	}
	// Main is in use as far as the hand went, so probation gives way for now.
	if s, _, ok := p.searchProbation(1); ok {
		return s
	}
	if s, ok := p.searchMain(maxSteps); ok {
		return s
	}
	s := p.main.Pop()
	return p.leaveMain(s, p.mark(s))
}

func (p *adaptive) popProbation() policy.Slot {
	for p.small.Len() == 0 {
		p.shiftWindow()
	}
	return p.small.Pop()
}

// searchProbation promotes the oldest entries on probation until it finds one
// that was not hit, or fewer than least are left.
func (p *adaptive) searchProbation(least int) (victim policy.Slot, promoted int, ok bool) {
	for ; promoted < maxSteps && p.onProbation() >= least; promoted++ {
		s := p.popProbation()
		m := p.mark(s)
		if !m.hitOnProbation() {
			return p.leave(s, m), promoted, true
		}
		p.promote(s, m, 0)
	}
	return 0, promoted, false
}

// searchMain moves the hand until it finds an entry with no hit and no credit.
func (p *adaptive) searchMain(steps int) (victim policy.Slot, ok bool) {
	for range steps {
		s := p.main.Pop()
		switch m := p.mark(s); {
		case m.hitInMain() && p.imitating():
			// As for a new entry, less the lap in which the hit came.
			p.promote(s, m, proven|(max(p.imitationCredit(), oneCredit)-oneCredit))
		case m.hitInMain():
			p.promote(s, m, proven|min(m&creditMask+oneCredit, creditMask))
		case m&creditMask != 0:
			p.table.SetMark(s, uint32(m-oneCredit))
			p.main.Push(s)
		default:
			return p.leaveMain(s, m), true
		}
	}
	return 0, false
}

// promote is enterMain for an entry that has been in a queue, with the old mark.
func (p *adaptive) promote(s policy.Slot, old, standing mark) {
	if old&watched != 0 {
		p.notice(s, old)
	}
	p.enterMain(s, standing|old&watched)
}

// enterMain queues an entry behind the hand, as last used now.
func (p *adaptive) enterMain(s policy.Slot, standing mark) {
	p.table.SetMark(s, uint32((standing | inMain | armed).stamped(p.arrivals.ticks)))
	p.main.Push(s)
}

// leaveMain is leave for a victim that has been taken from main.
func (p *adaptive) leaveMain(s policy.Slot, m mark) policy.Slot {
	fate := evicted
	if m&proven != 0 {
		fate = evictedProven
	}
	p.history.Put(p.table.Hash(s), uint32(newNote(fate, p.evictions)))
	p.evictions.count(p.tick)
	return p.leave(s, m)
}

// leave records a victim, and returns it. An imitation's errors are no reason to prolong it.
func (p *adaptive) leave(s policy.Slot, m mark) policy.Slot {
	if m&watched != 0 {
		p.shadowLeave(s, m, !p.imitating())
	}
	return s
}
