package core

import (
	"fmt"
	"runtime"

	"github.com/winnowcache/winnow/arena"
)

// Limit returns the limit.
func (c *Cache) Limit() int64 { return c.budget.limit.Load() }

// Weight returns the weight of the entries, after freeing those that have expired.
func (c *Cache) Weight() int64 {
	_, weight := c.size()
	return weight
}

// Len returns the number of entries, after freeing those that have expired.
func (c *Cache) Len() int {
	entries, _ := c.size()
	return int(entries)
}

func (c *Cache) size() (entries, weight int64) {
	c.Sweep()
	switch b := &c.budget; {
	case c.timing.staleFor != 0: // The budget counts stale entries too.
		l := c.lockAll()
		defer l.unlockAll()
		for _, s := range l.shards {
			entries, weight = entries+int64(s.count), weight+s.weight
		}
		return entries, weight
	case b.weighted:
		return b.entries.Load(), b.used.Load()
	default:
		weight = b.used.Load()
		return weight, weight
	}
}

// Resize changes the limit, and evicts until the cache is within it.
func (c *Cache) Resize(limit int64) error {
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
	c.inTurns(&p, Op{}, (*shard).shed)
	// Writes meanwhile may have left some weight over.
	for c.budget.used.Load() > c.Limit() && !c.closed.Load() {
		c.evictOver(&p)
	}
	if limit < old {
		for _, s := range c.shards() {
			s.trim()
		}
	}
	return nil
}

// evictOver evicts one entry for Resize. A panic of the policy's is not put off,
// since it could recur for ever.
func (c *Cache) evictOver(p *panics) {
	var op Op
	defer p.catch(func() { c.Finish(&op) })
	if !c.evictAnywhere(&op, arena.Ref{}) {
		runtime.Gosched()
	}
}

// shedBatch is the evictions under one hold of a shard's lock.
const shedBatch = 32

// shed evicts a batch of entries while the cache is above its limit and the shard
// above its share, and reports whether there may be more. It takes the lock.
func (s *shard) shed(op *Op) (more bool) {
	b, e := &s.cache.budget, &s.evictor
	s.lock()
	defer s.unlock(op)
	share := b.fairShare(e.span)
	e.catchUp()
	for range shedBatch {
		switch {
		case b.used.Load()-op.credit <= b.limit.Load():
			return false
		case s.dropFirstStale(op):
		case int64(e.members) <= share:
			return false
		default:
			s.evict(op, e.victim())
		}
	}
	return true
}

// MoveLimit changes the limit as far as entries that cannot be evicted allow. It
// evicts nothing.
func (c *Cache) MoveLimit(limit int64) {
	if limit = max(limit, c.budget.held.Load()); limit != c.Limit() {
		_, _ = c.setLimit(limit) // A refusal leaves a limit that the entries fit.
	}
}

// setLimit holds every lock under which the limit is compared with anything.
func (c *Cache) setLimit(limit int64) (old int64, err error) {
	c.budget.borrow.Lock()
	defer c.budget.borrow.Unlock()
	defer c.lockAll().unlockAll()
	switch held := c.budget.held.Load(); {
	case c.closed.Load():
		return 0, ErrClosed
	case held > limit:
		return 0, fmt.Errorf("%w: they weigh %d, and the new limit is %d", ErrFull, held, limit)
	}
	return c.budget.limit.Swap(limit), nil
}
