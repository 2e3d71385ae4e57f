package core

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/slot"
)

// budget is the one limit that all shards draw on.
//
// Weight is counted as used before its entry appears and until after it is gone,
// so the limit is never exceeded. A shard that evicts one entry for another of
// the same weight only loads these fields, and their line stays shared.
type budget struct {
	limit    atomic.Int64
	used     atomic.Int64 // by entries, and as credit by calls in progress
	held     atomic.Int64 // by entries that cannot be evicted
	entries  atomic.Int64 // if weighted; an entry counts while its weight is used
	fixed    atomic.Int64 // those of them that cannot be evicted
	weighted bool

	_ [cacheLine]byte

	// borrow lets one call at a time keep credit outside a shard's lock. Two
	// could each hold half of the room that either needs, for ever.
	borrow sync.Mutex
	cursor atomic.Uint32 // the shard to take from next
}

func (b *budget) start(limit int64, weighted bool) {
	b.limit.Store(limit)
	b.weighted = weighted
}

// add adds n to used or held, unless that would raise it above the limit.
func (b *budget) add(counter *atomic.Int64, n int64) bool {
	for {
		old := counter.Load()
		if n > 0 && n > b.limit.Load()-old {
			return false
		}
		if counter.CompareAndSwap(old, old+n) {
			return true
		}
	}
}

// census is a shard's entries, and those of them that cannot be evicted.
type census struct{ entries, fixed int32 }

func (b *budget) recount(was, is census) {
	if b.weighted && is.entries != was.entries {
		b.entries.Add(int64(is.entries - was.entries))
	}
	if b.weighted && is.fixed != was.fixed {
		b.fixed.Add(int64(is.fixed - was.fixed))
	}
}

// fund reports whether op has the credit that it needs, adding free room if that
// is enough.
func (b *budget) fund(op *Op) bool {
	return op.credit >= op.need || b.take(op)
}

func (b *budget) hasRoom(op *Op) bool { return op.need-op.credit <= b.limit.Load()-b.used.Load() }

func (b *budget) take(op *Op) bool {
	ok := b.add(&b.used, op.need-op.credit)
	if ok {
		op.credit = op.need
	}
	return ok
}

// refund gives back op's credit. A borrower keeps what it needs.
func (b *budget) refund(op *Op) {
	spare := op.credit
	if op.borrowing && !op.Stored {
		spare -= min(spare, max(0, op.need))
	}
	b.used.Add(-spare)
	op.credit -= spare
}

func (b *budget) stopBorrowing(op *Op) {
	if op.borrowing {
		op.borrowing = false
		b.refund(op)
		b.borrow.Unlock()
	}
}

// members returns how many evictable entries a full cache has.
//
// Shards are balanced by their numbers of entries, which hashing makes alike, and not
// by weight. A shard that happens to have a few heavy entries is entitled to them.
func (b *budget) members() int64 {
	if b.weighted {
		return b.entries.Load() - b.fixed.Load()
	}
	return b.limit.Load() - b.held.Load()
}

// mostMembers is more than any cache can have, and leaves room to multiply by a span.
const mostMembers = 1 << (62 - prefixBits)

// share returns the part of some members that falls to a span of prefixes.
func share(members int64, span int32) int64 {
	return min(members, mostMembers) * int64(span) >> prefixBits
}

// fairShare returns how many members a span of prefixes would have at the limit, if the
// mean weight stayed as it is.
func (b *budget) fairShare(span int32) int64 {
	members, held := b.members(), b.held.Load()
	if used := b.used.Load(); b.weighted && used > held && members > 0 {
		members = int64(min(mostMembers, float64(members)*float64(b.limit.Load()-held)/float64(used-held)))
	} else if b.weighted {
		members = b.limit.Load() - held
	}
	return share(members, span)
}

// starved reports whether a shard should take room from others. The margin is
// wider than chance differences among shards of the default size.
func (b *budget) starved(e *evictor) bool {
	total := b.members()
	return int64(e.members) < share(total-total/8, e.span) && e.span < MaxShards
}

// makeRoom gathers the credit that op needs from free room, this shard's stale and
// expired entries and its victims, in that order. It spares the entry in slot keep. If it
// returns false, the rest must be borrowed.
func (s *shard) makeRoom(op *Op, keep uint32) (funded bool) {
	b, e, spared := &s.cache.budget, &s.evictor, false
	for {
		if funded = op.credit >= op.need; funded {
			break
		}
		if funded = b.hasRoom(op) && b.take(op); funded {
			break
		}
		if s.mayReclaim(op) && (s.dropFirstStale(op) || s.expireSome(op)) {
			continue
		}
		if e.members == 0 || b.starved(e) {
			break
		}
		if n := e.victim(); n == keep {
			spared = true
		} else {
			s.evict(op, n)
		}
	}
	if spared {
		e.reenter(keep)
	}
	return funded
}

// mayReclaim is false if the shard is sure to have no stale or expired entry.
func (s *shard) mayReclaim(op *Op) bool {
	next := s.deadlines.Earliest()
	return len(s.stale.heap) != 0 || next != clock.Never && (!op.hasNow || op.now >= next)
}

// borrow gathers credit from every shard. The caller holds no shard's lock. It
// may return short, if nothing can be evicted at present.
func (c *Cache) borrow(op *Op, key arena.Ref) {
	if !op.borrowing {
		c.budget.borrow.Lock()
		op.borrowing = true
	}
	for !c.budget.fund(op) {
		if !c.evictAnywhere(op, key) {
			runtime.Gosched()
			return
		}
	}
}

// Evict removes an entry other than the given key's, and returns the weight that
// this frees. It is 0 if nothing else may go.
func (c *Cache) Evict(op *Op, spare arena.Ref) int64 {
	c.budget.borrow.Lock()
	op.borrowing, op.need = true, 1<<63-1
	defer c.budget.stopBorrowing(op)
	for l := c.layout.Load(); !c.evictAnywhere(op, spare) && c.layout.Load() != l; {
		l = c.layout.Load()
	}
	return op.credit
}

// evictAnywhere removes an entry, if it can from a shard above its fair share. If a
// key is given, it is op's, and its entry is spared.
func (c *Cache) evictAnywhere(op *Op, spare arena.Ref) bool {
	shards := c.shards()
	for _, all := range [...]int64{c.budget.members(), 0} {
		start := c.budget.cursor.Load()
		for i := range uint32(len(shards)) {
			if at := (start + i) % uint32(len(shards)); shards[at].donate(op, all, spare) {
				c.budget.cursor.Store(at + 1)
				return true
			}
		}
	}
	return false
}

// donate removes expired entries, or else a victim if the shard has more than its share
// of all members. It takes the lock.
func (s *shard) donate(op *Op, all int64, spare arena.Ref) bool {
	s.lock()
	defer s.unlock(op)
	e := &s.evictor
	if s.count == 0 {
		return s.dropFirstStale(op)
	}
	e.catchUp()
	if s.dropFirstStale(op) || s.expireSome(op) {
		s.tidy()
		return true
	}
	keep, others := slot.None, e.members
	if v := s.view; spare != (arena.Ref{}) {
		if h, state, n := v.Search(v.Index, op.Hash, spare, false); h != nil && !s.cache.eviction.held(state) {
			keep, others = n, others-1
		}
	}
	if others == 0 || int64(e.members) <= share(all, e.span) {
		return false
	}
	if n := e.victim(); n != keep {
		s.evict(op, n)
	} else {
		s.evict(op, e.victim())
		e.reenter(keep)
	}
	s.tidy()
	return true
}
