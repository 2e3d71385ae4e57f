package bytecache

import (
	"math"

	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Upkeep has no goroutine. Each call that changes the cache ends with a share of it, in
// steps of a few microseconds, and stops no other writer except to move a link of a chain.

const (
	// A call takes up to fewestSteps, and more until they come to payback times the weight
	// that it wrote. Winning a page takes up to a page of evictions and a page of moves.
	fewestSteps, payback = 4, 3
	// shedBatch is the evictions of one step.
	shedBatch = 32
)

// due reports whether the present call should end with maintain.
func (s *stripe) due() bool {
	return s.auditDue() || s.freed > s.cache.budget.large/4 || s.cache.heap.Untidy() || s.owes()
}

func (s *stripe) auditDue() bool {
	return max(s.growth, -s.growth)+s.churn/churnPerGrowth > s.cache.budget.interval
}

// inserted reports whether the present call has added an entry. A lower limit waits for
// one, so that an overwrite evicts nothing.
func (s *stripe) inserted() bool { return s.stored && !s.replaced }

func (s *stripe) owes() bool {
	b := &s.cache.budget
	return b.debt.Load() > 0 && (s.inserted() || b.pressing.Load())
}

// maintain gives back the memory of removed entries, audits the limits, and works toward them.
func (s *stripe) maintain() {
	c, audit := s.cache, s.auditDue()
	// Pages that evictions leave idle are kept, since the next writes need them.
	if s.freed > c.budget.large/4 {
		if s.freed, audit = 0, audit || c.budget.debt.Load() > 0; c.heap.Sparse() {
			c.heap.Shrink()
		}
	}
	if audit && c.budget.auditing.TryLock() {
		s.audit()
	}
	for steps, done := 0, int64(0); steps < fewestSteps || done < payback*s.weight; steps++ {
		var shed int64
		if s.owes() {
			shed = s.shed()
		}
		moved, outcome := s.tidy(0)
		if done += shed + moved; shed == 0 && outcome != blocks.Worked {
			break
		}
	}
}

// audit corrects the limits, and notes the debt that this leaves. It releases auditing.
func (s *stripe) audit() measurement {
	c, b := s.cache, &s.cache.budget
	defer b.auditing.Unlock()
	s.growth, s.churn = 0, 0
	m, tolerance := c.measure(), c.heap.Slack()/8
	c.heap.SetLimit(m.pageLimit)
	pressing := c.heap.Usage().Spare < 0
	// Moving the engine's limit takes every shard's lock.
	if drift := m.limit - c.index.Limit(); pressing || max(drift, -drift) > tolerance {
		c.index.MoveLimit(m.limit)
	}
	debt := m.weight - m.limit
	// A Restore that has taken too much room gives it back itself.
	if !pressing && debt <= tolerance || b.restoring.Load() != 0 {
		debt = 0
	}
	b.debt.Store(debt)
	b.pressing.Store(pressing)
	return m
}

// shed evicts a batch of the debt, and returns its weight.
func (s *stripe) shed() (weight int64) {
	b := &s.cache.budget
	for i := 0; i < shedBatch && weight < b.debt.Load(); i++ {
		gone := s.evictOne(s.hash)
		if gone == 0 {
			b.debt.Store(0)
		}
		weight += gone
	}
	if weight > 0 {
		b.debt.Add(-weight)
	}
	return weight
}

// tidy is the heap's Tidy, with what that needs of the other stripes. Its outcome is
// NeedsFlush only if one of them is in use, whose call will then flush it.
func (s *stripe) tidy(spare int) (weight int64, outcome blocks.Outcome) {
	c := s.cache
	if !s.stopped && !c.heap.Untidy() {
		return 0, blocks.Done
	}
	switch weight, outcome = s.blocks.Tidy(&c.index, spare, s.stopped); outcome {
	case blocks.NeedsAlone:
		s.stop()
		outcome = blocks.Worked
	case blocks.NeedsFlush:
		outcome = blocks.Worked
		for i := range c.stripes {
			if !s.catchUp(&c.stripes[i]) {
				outcome = blocks.NeedsFlush
			}
		}
	}
	return weight, outcome
}

// catchUp flushes a stripe that an evacuation waits for, unless another call has it.
func (s *stripe) catchUp(other *stripe) bool {
	if !other.blocks.Behind() {
		return true
	}
	if other != s && !s.stopped {
		if !other.mu.TryLock() {
			return false
		}
		defer other.mu.Unlock()
	}
	other.blocks.Flush(math.MaxInt64)
	return true
}

// flush stops the writers and flushes every stripe. It waits until readers hold no more
// than the given weight of any stripe's retired entries.
func (s *stripe) flush(held int64) {
	s.stop()
	for i := range s.cache.stripes {
		s.cache.stripes[i].blocks.Flush(held)
	}
}

// compact tidies until the heap has the given number of spare pages, or no more can be
// won. The writers are stopped.
func (s *stripe) compact(spare int) {
	const patience = 4
	heap := s.cache.heap
	for failures := 0; failures < patience && heap.Usage().Spare < spare; {
		switch _, outcome := s.tidy(spare); outcome {
		case blocks.Done:
			failures = patience
		case blocks.Failed:
			failures++
		}
	}
	heap.Trim(false)
}

// rebalance stops the writers, flushes them, sets the limits from an exact measurement,
// and compacts until the slabs are within theirs, if it can.
func (s *stripe) rebalance(held int64) measurement {
	c := s.cache
	s.flush(held)
	for i := range c.stripes {
		c.stripes[i].growth, c.stripes[i].churn = 0, 0
	}
	m := c.measure()
	c.setLimits(m)
	c.budget.debt.Store(0)
	s.compact(0)
	return m
}

// evict removes entries of at least the given weight, sparing one hash. It reports
// whether it removed any.
func (s *stripe) evict(weight int64, spare uint64) (evicted bool) {
	for weight > 0 {
		gone := s.evictOne(spare)
		if gone == 0 {
			break
		}
		weight, evicted = weight-gone, true
	}
	return evicted
}

// alone runs f on a stripe, with the writers stopped. It does no upkeep, whose panic would
// part f from the caller's next step.
func (c *Cache) alone(f func(*stripe)) {
	s := c.acquire()
	defer s.unlock(nil)
	s.stop()
	f(s)
}

// giveBack drops every page that has no entry. It waits for readers only once the cache
// is closed, since no later call would free what they hold.
func (c *Cache) giveBack() {
	held := int64(math.MaxInt64)
	if c.index.Closed() {
		held = 0
	}
	c.alone(func(s *stripe) {
		s.flush(held)
		c.heap.EndEvacuation()
	})
	c.heap.Trim(true)
	c.audit()
}

// audit is that of a call that has no stripe.
func (c *Cache) audit() measurement {
	s := c.acquire()
	defer s.unlock(nil)
	c.budget.auditing.Lock()
	return s.audit()
}
