package winnow

import (
	"fmt"
	"runtime"
)

// Limit returns the cache's Capacity or MaxWeight, as Resize last set it.
func (c *Cache[K, V]) Limit() int64 { return c.budget.limit.Load() }

// Weight returns the total weight of the entries: without a Weigher, their number.
func (c *Cache[K, V]) Weight() int64 {
	c.Sweep()
	return c.budget.used.Load()
}

// Resize changes the limit while the cache serves. When it returns, the cache
// is within the new limit. It fails with ErrFull, and changes nothing, if entries
// that cannot be evicted weigh more than that.
func (c *Cache[K, V]) Resize(limit int64) error {
	if limit < 1 {
		return fmt.Errorf("winnow: Resize to %d: the limit must be at least 1", limit)
	}
	var p panics
	defer p.raise()
	p.catch(c.Sweep)
	old, err := c.setLimit(limit)
	if err != nil {
		return err
	}
	c.inTurns(&p, txn[K, V]{}, func(s *shard[K, V], tx *txn[K, V]) bool { return s.shed(tx) })
	// Writes meanwhile may have left some weight over.
	for c.budget.used.Load() > c.Limit() && !c.closed.Load() {
		c.evictOver(&p)
	}
	if limit < old {
		for _, s := range c.shards {
			s.trim()
		}
	}
	return nil
}

// evictOver evicts one entry for Resize. A panic of the policy's is not put off,
// since it could recur for ever.
func (c *Cache[K, V]) evictOver(p *panics) {
	var tx txn[K, V]
	defer p.catch(func() { c.finish(&tx) })
	if !c.evictAnywhere(&tx, nil) {
		runtime.Gosched()
	}
}

// shedBatch is the evictions under one hold of a shard's lock.
const shedBatch = 32

// shed evicts a batch of entries while the cache is above its limit and the shard
// above its share, and reports whether there may be more. It takes the lock.
func (s *shard[K, V]) shed(tx *txn[K, V]) (more bool) {
	b, share := &s.cache.budget, s.cache.fairShare()
	s.lock()
	defer s.unlock(tx)
	s.catchUp()
	for range shedBatch {
		if b.used.Load()-tx.credit <= b.limit.Load() || s.members == 0 || s.evictable <= share {
			return false
		}
		s.evict(tx, s.victim())
	}
	return true
}

// setLimit holds every lock under which the limit is compared with anything.
func (c *Cache[K, V]) setLimit(limit int64) (old int64, err error) {
	c.budget.borrow.Lock()
	defer c.budget.borrow.Unlock()
	for _, s := range c.shards {
		s.mu.Lock()
	}
	switch held := c.budget.held.Load(); {
	case c.closed.Load():
		err = ErrClosed
	case held > limit:
		err = fmt.Errorf("%w: they weigh %d, and the new limit is %d", ErrFull, held, limit)
	default:
		old = c.budget.limit.Swap(limit)
	}
	for _, s := range c.shards {
		s.mu.Unlock()
	}
	return old, err
}

// trim compacts a shard of which a quarter is free. It takes the lock.
func (s *shard[K, V]) trim() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.free) >= minWaste && len(s.free) > int(s.count)/3 {
		s.catchUp()
		s.compact()
	}
}
