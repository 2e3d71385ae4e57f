package winnow

import (
	"math/bits"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/slot"
)

// budget is the one limit that all shards draw on.
//
// Weight is counted as used before its entry appears and until after it is gone,
// so the limit is never exceeded. A shard that evicts one entry for another of
// the same weight only loads these fields, and their line stays shared.
type budget struct {
	limit atomic.Int64
	used  atomic.Int64 // by entries, and as credit by calls in progress
	held  atomic.Int64 // by entries that cannot be evicted

	_ [cacheLine]byte

	// borrow lets one call at a time keep credit outside a shard's lock. Two
	// could each hold half of the room that either needs, for ever.
	borrow sync.Mutex
	cursor atomic.Uint32 // the shard to take from next
}

// add adds n to used or held, unless that would raise it above the limit.
func (b *budget) add(counter *atomic.Int64, n int64) bool {
	for n != 0 {
		old := counter.Load()
		if n > 0 && n > b.limit.Load()-old {
			return false
		}
		if counter.CompareAndSwap(old, old+n) {
			break
		}
	}
	return true
}

// fund reports whether tx has the credit that it needs, adding free room if that
// is enough.
func (c *Cache[K, V]) fund(tx *txn[K, V], need int64) bool {
	if tx.credit >= need {
		return true
	}
	if !c.budget.add(&c.budget.used, need-tx.credit) {
		return false
	}
	tx.credit = need
	return true
}

// fairShare is the evictable weight of a shard if all had the same.
func (c *Cache[K, V]) fairShare() int64 {
	return (c.budget.limit.Load() - c.budget.held.Load()) / int64(len(c.shards))
}

// starved reports whether the shard should take room from others. The margin is
// wider than chance differences among shards of the default size.
func (s *shard[K, V]) starved() bool {
	c := s.cache
	total := uint64(c.budget.limit.Load() - c.budget.held.Load())
	over, all := bits.Mul64(uint64(s.evictable)+1, uint64(len(c.shards)))
	return len(c.shards) > 1 && over == 0 && all <= total-total/8
}

// makeRoom gathers the credit that tx needs from free room, this shard's expired
// entries and its victims, in that order. It spares the entry in slot keep. If it
// returns false, the rest must be borrowed.
func (s *shard[K, V]) makeRoom(tx *txn[K, V], need int64, keep uint32) (funded, spared bool) {
	for !s.cache.fund(tx, need) {
		if s.timers != nil && s.expireNext(tx) {
			continue
		}
		if s.members == 0 || s.starved() {
			return false, spared
		}
		if n := s.victim(); n == keep {
			spared = true
		} else {
			s.evict(tx, n)
		}
	}
	return true, spared
}

// borrow gathers credit from every shard. The caller holds no shard's lock. It
// may return short, if nothing can be evicted at present.
func (c *Cache[K, V]) borrow(w *write[K, V], need int64) {
	if !w.borrowing {
		c.budget.borrow.Lock()
		w.borrowing = true
	}
	for !c.fund(&w.txn, need) {
		if !c.evictAnywhere(&w.txn, w) {
			runtime.Gosched()
			return
		}
	}
}

func (c *Cache[K, V]) stopBorrowing(tx *txn[K, V]) {
	c.budget.used.Add(-tx.credit)
	tx.credit, tx.borrowing = 0, false
	c.budget.borrow.Unlock()
}

// evictAnywhere removes one entry, if it can from a shard above its fair share.
// If a write is given, the entry that it is to replace is spared.
func (c *Cache[K, V]) evictAnywhere(tx *txn[K, V], w *write[K, V]) bool {
	for _, above := range [...]int64{c.fairShare(), -1} {
		start := c.budget.cursor.Load()
		for i := range uint32(len(c.shards)) {
			if at := (start + i) % uint32(len(c.shards)); c.shards[at].donate(tx, above, w) {
				c.budget.cursor.Store(at + 1)
				return true
			}
		}
	}
	return false
}

// donate removes an expired entry, or else a victim if the shard's evictable
// weight is above the given level. It takes the lock.
func (s *shard[K, V]) donate(tx *txn[K, V], above int64, w *write[K, V]) bool {
	s.lock()
	defer s.unlock(tx)
	s.catchUp()
	if s.timers != nil && s.expireNext(tx) {
		s.tidy()
		return true
	}
	keep, others := slot.None, s.members
	if w != nil {
		if r, _ := s.view.find(w.key, w.hash); r.header != nil && !s.cache.held(r.state) {
			keep, others = r.n, others-1
		}
	}
	if others == 0 || s.evictable <= above {
		return false
	}
	if n := s.victim(); n != keep {
		s.evict(tx, n)
	} else {
		s.evict(tx, s.victim())
		s.reenter(keep)
	}
	s.tidy()
	return true
}
