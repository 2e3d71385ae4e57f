package adaptive

import "github.com/winnowcache/winnow/policy"

// To imitate LRU, the policy has no probation, and an entry in main goes at the hand's
// fourth pass after its last use, however often it was used. In a tiny shard that is too
// coarse, but there the whole queue can be put in order for each eviction.

// tiny is the size below which a shard is put in order.
const tiny = 32

// imitationCredit is the credit of a new entry.
func (p *adaptive) imitationCredit() mark {
	if p.size < tiny {
		return 0
	}
	return creditMask
}

// imitate readies the queues for an eviction from main.
func (p *adaptive) imitate() {
	for range min(maxSteps, p.onProbation()) {
		s := p.popProbation()
		m, standing := p.mark(s), p.imitationCredit()
		if m.hitOnProbation() {
			standing |= polled
		}
		p.promote(s, m, standing)
	}
	if p.size < tiny && p.main.Len() < tiny {
		p.renewHits()
	}
}

// renewHits moves the entries that were hit to the end of main.
func (p *adaptive) renewHits() {
	hit := make([]policy.Slot, 0, tiny)
	for range p.main.Len() {
		if s := p.main.Pop(); p.mark(s).hitInMain() {
			hit = append(hit, s)
		} else {
			p.main.Push(s)
		}
	}
	for _, s := range hit {
		p.promote(s, p.mark(s), proven)
	}
}
