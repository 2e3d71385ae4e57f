package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/slot"
)

// Delete removes the key's entry, and sets op.Found if there was one.
func (c *Cache) Delete(op *Op, key, value arena.Ref) {
	k := c.Lock(op)
	defer k.Unlock()
	k.Delete(key, value)
}

// DeleteSeen is Delete if the key still has the value that was read at a place.
// Otherwise it reports whether the key has an entry that may have another.
func (c *Cache) DeleteSeen(op *Op, key arena.Ref, seen Place) (changed bool) {
	k := c.Lock(op)
	defer k.Unlock()
	s := k.op.shard
	s.evictor.catchUp()
	n := s.findLive(op, key)
	if n == slot.None {
		return false
	}
	h := s.view.At(n)
	state := h.Lock()
	if seen.Header == nil || s.view.numbering != seen.View.numbering || n != seen.N || !state.SameValue(seen.State) {
		h.Release()
		return true
	}
	op.Found = true
	defer c.observeDelete(op.Hash)
	defer s.supersede(op, key)
	s.removeLocked(op, n, state, Deleted)
	s.tidy()
	return false
}

// Clear removes every entry and breaks every watch, a shard at a time.
func (c *Cache) Clear() {
	var p panics
	p.catch(c.Sweep)
	c.resharder.moves.RLock()
	shards := c.shards()
	old := make([]*View, len(shards))
	var op Op
	for i, s := range shards {
		p.catch(func() { s.clear(&op, &old[i]) })
	}
	c.resharder.moves.RUnlock()
	p.catch(c.observeClear)
	if c.shadow != nil {
		p.catch(c.shadow.Clear)
	}
	c.reportCleared(&p, &op, old)
}

// clear leaves the shard's view in old, even if making a new policy panics. It takes
// the lock.
func (s *shard) clear(op *Op, old **View) {
	s.claim.Lock()
	defer s.claim.Unlock()
	s.lock()
	defer s.unlock(op)
	if *old = s.dropAll(op); *old != nil {
		s.evictor.catchUp()
	}
}

// Close is Clear for good. Every shard is empty before any write is refused. Before
// it reports removals, it passes interrupt the watches that have not ended.
func (c *Cache) Close(interrupt func([]*Watch)) {
	var p panics
	p.catch(c.Sweep)
	c.sweeper.alarm.Stop()
	var watches []*Watch
	var op Op
	l := c.lockAll()
	old := make([]*View, len(l.shards))
	for i, s := range l.shards {
		old[i] = s.dropAll(&op)
		s.settle(&op)
		watches = s.watches.appendTo(watches)
	}
	c.closed.Store(true)
	l.unlockAll()
	if interrupt != nil {
		interrupt(watches)
	}
	if c.shadow != nil {
		p.catch(func() { c.shadow.Close(nil) })
	}
	c.reportCleared(&p, &op, old)
}

// dropAll empties the shard, and returns the view that has its entries, if any. It
// runs none of the user's code.
func (s *shard) dropAll(op *Op) (old *View) {
	s.breakWatches()
	for s.dropFirstStale(op) { //nolint:revive // The condition does the work.
	}
	if s.issued == 0 {
		return nil
	}
	c, held := s.cache, s.weight-s.evictor.evictable
	if old = s.view; s.evictor.busy {
		held = 0
		for n, state := range s.entries {
			if c.eviction.held(state) {
				held += old.weight(old.At(n))
			}
		}
	}
	c.budget.held.Add(-held)
	if s.stats != nil {
		s.stats.removals[Cleared] += uint64(s.count)
	}
	op.credit += s.weight
	s.weight, s.count, s.tags = 0, 0, tagIndex{}
	s.empty()
	return old
}

// reportCleared kills each slot before it reports it, which shuts out an overwrite
// that found the slot before the shard was emptied.
func (c *Cache) reportCleared(p *panics, op *Op, old []*View) {
	c.eviction.thinning.Store(false)
	p.catch(func() { c.Finish(op) })
	for _, v := range old {
		for i := 0; v != nil && c.onRemove != nil && i < v.Len(); i++ {
			if h := v.At(slot.Nth(i)); h.Load()&slot.Live != 0 {
				op.note(v, h, h.Kill(), Cleared)
				p.catch(func() { c.Finish(op) })
			}
		}
	}
	p.raise()
}
