package bytecache

import (
	"cmp"
	"fmt"
	"math"
	"runtime"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Resize changes MaxBytes, and with it MaxEntry, while the cache serves. When it returns,
// the cache is within the new budget and has given back the rest of its memory. It fails
// with winnow.ErrFull, and changes nothing, if entries that cannot be evicted would not fit.
//
// A cache keeps the size of page that it was made with, so the budget has a range, which
// the error states. It usually goes down to an eighth of the first MaxBytes or less, and
// always up to 32 GiB or more.
func (c *Cache) Resize(maxBytes int64) (err error) {
	c.Sweep()
	if c.alone(func(s *stripe) { err = s.setGoal(maxBytes) }); err != nil {
		return err
	}
	return c.fit()
}

// Shards returns the number of shards.
func (c *Cache) Shards() int { return c.index.Shards() }

// Reshard changes the number of shards while the cache serves, as winnow.Cache.Reshard
// does. The budget caps n as it caps Config.Shards, and Shards tells the result.
//
// The memory of the shards comes out of MaxBytes, so a full cache that gets more of them
// evicts as much as they take, or fails with winnow.ErrFull if its policy may not. The
// second copy of the index of the shard that is being moved is not counted.
func (c *Cache) Reshard(n int) error {
	if n < 1 || n > core.MaxShards {
		return c.index.Reshard(n) // which refuses
	}
	c.alone(func(*stripe) {
		n = min(n, shardsWithin(c.Limit(), c.budget.perShard))
		c.budget.arriving.Add(int64(n))
	})
	defer c.budget.arriving.Add(-int64(n))
	if more := int64(n - c.Shards()); !c.budget.evicts && more > 0 &&
		c.Stats().Bytes+more*shardPrice(c.budget.perShard)/fixedShare > c.Limit() {
		return fmt.Errorf("%w: they leave no room for %d shards", winnow.ErrFull, n)
	}
	if err := c.index.Reshard(n); err != nil {
		return err
	}
	return c.fit()
}

// fit brings the cache within its goal. It puts off a panic in the user's code until then,
// since no later call would take the remaining steps.
func (c *Cache) fit() error {
	var first *core.Panic
	defer func() {
		if first != nil {
			panic(first.Value)
		}
	}()
	for last := false; !last; {
		var limit int64
		c.alone(func(s *stripe) { limit, last = s.stepDown() })
		if first = cmp.Or(first, core.Attempt(func() { c.index.lower(limit) })); c.index.Closed() {
			return winnow.ErrClosed
		}
		first = cmp.Or(first, core.Attempt(func() {
			for c.audit(); c.converge(); {
			}
		}))
	}
	c.alone(func(s *stripe) {
		for m := s.rebalance(math.MaxInt64); s.evictFor(m); {
			m = s.rebalance(math.MaxInt64)
		}
	})
	return nil
}

// budgets returns the range of Resize. It needs the writers stopped.
func (c *Cache) budgets() (least, most int64) {
	least, most = c.heap.Budgets()
	least = min(max(least, c.fixedBytes()*fixedShare), c.firstBytes)
	if shards := max(c.budget.arriving.Load(), int64(c.Shards())); shards > 1 {
		least = max(least, shards*shardPrice(c.budget.perShard))
	}
	return least, min(most, mostBytes)
}

// setGoal needs the writers stopped.
func (s *stripe) setGoal(goal int64) error {
	c, b := s.cache, &s.cache.budget
	if least, most := c.budgets(); goal < least || goal > most {
		return fmt.Errorf("bytecache: Resize to %d: this cache can have from %d to %d bytes", goal, least, most)
	}
	if c.index.Closed() {
		return winnow.ErrClosed
	}
	old, total, floor := b.goal.Swap(goal), b.total, b.floor
	if b.evicts {
		return nil
	}
	// The engine's limit does not fall below what cannot be evicted.
	c.setTotal(goal)
	m := c.measure()
	if c.index.MoveLimit(m.limit); c.index.Limit() <= m.limit || goal >= old {
		return nil
	}
	b.goal.Store(old)
	c.setTotal(total)
	b.floor = floor
	c.setLimits(c.measure())
	return fmt.Errorf("%w: they do not fit in %d bytes", winnow.ErrFull, goal)
}

// stepDown moves the budget toward its goal, and returns the engine's new limit. The
// writers are stopped.
//
// The engine gives memory back only after it has lost entries. In one step, the pages
// would have to make way for all of its old size, and too much would be evicted.
func (s *stripe) stepDown() (limit int64, last bool) {
	const share = 8
	c, b := s.cache, &s.cache.budget
	from := min(b.total, 2*(c.measure().engine+c.ownBytes()))
	c.setTotal(max(c.Limit(), from-from/share))
	return c.measure().limit, b.total == c.Limit()
}

// converge takes one step toward the limit on pages, and reports whether another may help.
func (c *Cache) converge() bool {
	s := c.acquire()
	defer s.release(nil)
	_, outcome := s.tidy(0)
	if outcome == blocks.NeedsFlush {
		runtime.Gosched()
	}
	return (s.shed() > 0 || outcome == blocks.Worked || outcome == blocks.NeedsFlush) && c.heap.Usage().Spare < 0
}

// evictFor evicts what is over either limit, and reports whether it did.
func (s *stripe) evictFor(m measurement) bool {
	heap := s.cache.heap
	over := -int64(heap.Usage().Spare)*heap.PageSize() - m.loose
	return s.evict(max(over, m.weight-m.limit), 0)
}
