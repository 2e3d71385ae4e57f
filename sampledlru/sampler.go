package sampledlru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/bag"
	"github.com/winnowcache/winnow/policy"
)

// poolSize keeps the pool to 128 bytes.
const poolSize = 8

type candidate struct {
	rank int64 // when it was sampled
	slot policy.Slot
}

// sampler evicts the entry of lowest rank among a few drawn at random and the
// best that earlier draws left over.
type sampler struct {
	dice    bag.Dice
	pooled  int
	entries bag.Bag
	pool    [poolSize]candidate // by rising rank
	samples int
	rank    func(policy.Slot) int64
}

func newSampler(c config, rank func(policy.Slot) int64) sampler {
	return sampler{dice: bag.Dice(c.seed), samples: c.samples, rank: rank}
}

func (p *sampler) Insert(e policy.Entry) { p.entries.Add(e.Slot) }

func (p *sampler) Remove(s policy.Slot) {
	p.unpool(s)
	p.entries.Remove(s)
}

func (p *sampler) Evict() policy.Slot {
	// The head of the pool is put right first, so that entries which have been
	// used since they were sampled do not crowd out new samples.
	for p.pooled > 0 && p.rank(p.pool[0].slot) > p.pool[0].rank {
		p.unpool(p.pool[0].slot)
	}
	if slots := p.entries.Slots(); len(slots) <= p.samples {
		p.pooled = 0
		for _, s := range slots {
			p.offer(candidate{p.rank(s), s})
		}
	} else {
		p.sample(slots)
	}
	s := p.pool[0].slot
	p.Remove(s)
	return s
}

// sample offers random slots. It works in stages, so that the processor waits for
// the memory of several at once.
func (p *sampler) sample(slots []policy.Slot) {
	var room [8]candidate
	for left := p.samples; left > 0; left -= len(room) {
		batch := room[:min(left, len(room))]
		for i := range batch {
			batch[i].slot = slots[p.dice.Below(len(slots))]
		}
		for i := range batch {
			batch[i].rank = p.rank(batch[i].slot)
		}
		for _, c := range batch {
			p.offer(c)
		}
	}
}

// offer pools a candidate, unless the pool is full of better ones.
func (p *sampler) offer(offered candidate) {
	if p.pooled == poolSize && offered.rank >= p.pool[poolSize-1].rank {
		return
	}
	for _, c := range p.pool[:p.pooled] {
		if c.slot == offered.slot {
			return
		}
	}
	i := min(p.pooled, poolSize-1)
	p.pooled = i + 1
	for ; i > 0 && p.pool[i-1].rank > offered.rank; i-- {
		p.pool[i] = p.pool[i-1]
	}
	p.pool[i] = offered
}

func (p *sampler) unpool(s policy.Slot) {
	for i, c := range p.pool[:p.pooled] {
		if c.slot == s {
			copy(p.pool[i:], p.pool[i+1:p.pooled])
			p.pooled--
			return
		}
	}
}

func (p *sampler) Order() iter.Seq[policy.Slot] { return p.entries.Ranked(p.rank) }
func (p *sampler) Bytes() int                   { return p.entries.Bytes() }
