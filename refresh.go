package winnow

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// refreshTime is when an entry is next due a refresh:
//
//	bits 0-3   refreshes that have failed in a row
//	bits 4-63  the time, less its low bits
type refreshTime int64

const (
	failureMask refreshTime = 15

	// A failed refresh is tried again after firstRetry, or RefreshAfter if that is
	// shorter, doubling up to lastRetry, or RefreshAfter if that is longer.
	firstRetry = time.Second
	lastRetry  = time.Minute
)

func (c *Cache[K, V]) firstRefresh(now int64) refreshTime {
	return refreshTime(after(now, c.config.RefreshAfter)) &^ failureMask
}

func (c *Cache[K, V]) retryTime(now int64, failures refreshTime) refreshTime {
	age := c.config.RefreshAfter
	wait := min(min(age, firstRetry)<<failures, max(age, lastRetry))
	return refreshTime(after(now, wait))&^failureMask | failures
}

func (t refreshTime) due(now int64) bool { return now >= int64(t&^failureMask) }

// stale is a hint, checked again under the lock.
func (c *Cache[K, V]) stale(r ref[K, V]) bool {
	return refreshTime(r.view.refreshes.At(r.n).Load()).due(c.clock.now())
}

// refresh reloads those of the keys that are due, in one background call. At the
// limit of such calls it does nothing, and a later request tries again.
func (c *Cache[K, V]) refresh(ctx context.Context, keys []K, load loader[K, V]) {
	running := &c.loading.refreshes
	for most := int64(cmp.Or(c.config.MaxRefreshes, defaultMaxRefreshes)); ; {
		if n := running.Load(); n >= most {
			return
		} else if running.CompareAndSwap(n, n+1) {
			break
		}
	}
	b := &batch[K, V]{cache: c, parent: ctx}
	defer func() {
		if !b.taken {
			running.Add(-1)
		}
	}()
	defer b.failUnlessTaken()

	now := c.clock.now()
	for _, key := range keys {
		hash := c.hasher.Hash(key)
		c.viewOf(hash).shard.startRefresh(b, key, hash, now)
	}
	if b.taken = b.call != nil; !b.taken {
		return
	}
	go func() {
		defer running.Add(-1)
		if err := b.run(load); err != nil && !notFound(err) && !c.closed.Load() {
			c.report(fmt.Errorf("winnow: refresh: %w", err))
		}
	}()
}

// startRefresh takes the lock.
func (s *shard[K, V]) startRefresh(b *batch[K, V], key K, hash uint64, now int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r, _ := s.view.find(key, hash)
	if r.header == nil || s.cache.closed.Load() {
		return
	}
	r.header.Lock()
	defer r.header.Release()
	next := s.view.refreshes.At(r.n)
	if t := refreshTime(next.Load()); t.due(now) {
		// Postponing keeps the requests during the load away from this lock.
		next.Store(int64(s.cache.retryTime(now, t&failureMask)))
		if s.flights[key] == nil {
			b.launch(s, key, hash, true).waiters = 1 // the cache itself, which never leaves
		}
	}
}

// backOff postpones the next refresh of an entry whose reload failed. The flight
// is still in the table, so no overwrite can be changing the entry.
func (s *shard[K, V]) backOff(tx *txn[K, V], key K, hash uint64) {
	r, _ := s.view.find(key, hash)
	if r.header == nil || s.cache.config.RefreshAfter == 0 {
		return
	}
	next := s.view.refreshes.At(r.n)
	failures := refreshTime(next.Load()) & failureMask
	next.Store(int64(s.cache.retryTime(s.cache.time(tx), failures)&^failureMask | min(failures+1, failureMask)))
}
