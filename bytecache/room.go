package bytecache

import (
	"fmt"
	"math"
	"runtime"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// findRoom allocates for a write that is large or has found no free block. The writers
// may be left stopped.
func (s *stripe) findRoom(hash uint64, plan blocks.Plan) (blocks.Ref, error) {
	if plan.Weight+s.cache.budget.perEntry <= s.cache.budget.large {
		// Upkeep has fallen behind, so do as little of it as yields the blocks.
		for s.flush(math.MaxInt64); !s.cache.index.Closed(); s.blocks.Flush(math.MaxInt64) {
			if ref, err := s.alloc(plan); ref != 0 || err != nil {
				return ref, err
			}
			if _, outcome := s.tidy(plan.Pages()); outcome != blocks.Worked && s.shed() == 0 {
				break
			}
		}
	}
	return s.makeRoom(hash, plan)
}

// alloc returns zero and no error if the limit on pages is in the way.
func (s *stripe) alloc(plan blocks.Plan) (blocks.Ref, error) {
	ref := s.blocks.Alloc(plan)
	if err := s.blocks.Refusal(); ref == 0 && err != nil {
		return 0, fmt.Errorf("bytecache: the operating system refused memory: %w", err)
	}
	return ref, nil
}

// makeRoom stops the writers, and does whatever it takes to allocate.
func (s *stripe) makeRoom(hash uint64, plan blocks.Plan) (blocks.Ref, error) {
	c, b := s.cache, &s.cache.budget
	s.stop()
	few, weight := b.large/int64(2*len(c.stripes)), plan.Weight+b.perEntry
	// Views that began under a larger budget can hold more than b.large, and may be waiting
	// for this call. So it yields only so often while nothing more is retired.
	const patience = 256
	yields, least := 0, int64(math.MaxInt64)
	// lent is memory beyond the budget, in place of blocks that cannot be waited for.
	for held, lent := int64(math.MaxInt64), int64(0); ; {
		// A Resize or Close may have come while this call let go of its stripe.
		if err := c.refusal(s.size); err != nil {
			return 0, err
		}
		b.floor = max(b.floor, weight)
		m := s.rebalance(held)
		// The engine would make room too, but only after the blocks were taken.
		old, oldWeight := c.index.Lookup(hash), int64(0)
		if old&^blocks.Busy != 0 {
			oldWeight = c.heap.Weight(old) + b.perEntry
		}
		over := m.weight - m.limit
		if need := weight - oldWeight; need > b.large {
			over += need
		} else if old != 0 {
			over = 0
		}
		if !s.vacated && s.evict(over, hash) {
			continue
		}
		if ref, err := s.compactAndAlloc(plan, m, lent); ref != 0 || err != nil {
			return ref, err
		}

		leaving := m.loose - b.staged.Load()
		if leaving < least {
			yields, least = 0, leaving
		}
		switch {
		case held > few:
			held = few // Readers of a large entry may be in the way.
		case leaving > b.large && lent == 0 && c.onRemove == nil && !s.vacated && yields < patience:
			// A Clear or a sweep is waiting for a stripe, to retire what it removed.
			yields++
			s.resume()
			runtime.Gosched()
			s.stop()
		case leaving > b.large && lent == 0:
			lent = leaving // It may be waiting for OnRemove, which may have made this call.
		case oldWeight > b.large && (b.evicts || b.staged.Load() == 0) && m.weight-oldWeight+weight <= max(m.limit, m.weight):
			s.vacate(hash, old)
		case s.evict(c.heap.PageSize()*int64(max(1, plan.Pages()-c.heap.Usage().Spare)), hash):
		case held > 0:
			held = 0
		case oldWeight > 0 && b.evicts:
			s.vacate(hash, old)
		case b.evicts && lent < b.total && m.loose > 0:
			lent = b.total // All that is left belongs to a Restore, whose reader may be slow.
		default:
			return 0, winnow.ErrFull
		}
	}
}

// compactAndAlloc is alloc after compact, with the limit on pages raised by lent.
func (s *stripe) compactAndAlloc(plan blocks.Plan, m measurement, lent int64) (blocks.Ref, error) {
	heap := s.cache.heap
	s.compact(plan.Pages())
	if lent > 0 {
		heap.SetLimit(m.pageLimit + lent)
		defer heap.SetLimit(m.pageLimit)
	}
	if heap.Usage().Spare < plan.Pages()-2 {
		return 0, nil
	}
	return s.alloc(plan)
}

// vacate frees the blocks of the entry that the present write replaces, so that
// the two need not fit at once. Its readers wait for the new value.
func (s *stripe) vacate(hash uint64, old blocks.Ref) {
	s.deleteRef(hash, 0) // No entry has that Ref, so this frees only an expired one.
	if s.cache.index.Replace(hash, old, blocks.Busy) {
		s.vacated, s.stored = true, false
		s.retire(old, winnow.Replaced)
	}
}
