package core

import (
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/core/due"
	"github.com/winnowcache/winnow/internal/core/readbuf"
	"github.com/winnowcache/winnow/internal/core/striped"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
)

// shard is one lock stripe: an index, its slots and a policy.
//
// The lock guards which entries exist, their flags, weights and costs, and the
// policy. It does not guard values: an overwrite that changes nothing else takes
// only its slot's lock. Unless they say otherwise, methods need the lock held.
//
// Its size is one whose objects the allocator starts on a cache line.
type shard struct {
	// One cache line holds the lock and all that an insertion stores in the shard,
	// which includes the first fields of evictor.
	mu      sync.Mutex
	weight  int64  // of all entries
	count   int32  // all entries
	spare   uint32 // the slot freed last, or slot.None
	locks   uint64 // with Config.Stats
	evicted uint64
	evictor evictor

	// Guarded by mu, and seldom stored.
	view      *View
	free      []uint32 // free slots besides spare
	issued    int      // slots ever used in this numbering
	deadlines due.Tree
	merging   *merger // while it is taking over several shards
	watches   watches
	tags      tagIndex
	stale     staleEntries
	claimed   bool  // a Compute is working on a key with this hash
	retired   bool  // its heirs have its entries
	reviewed  int32 // count, when it last asked the tuner for a review
	claimHash uint64
	counted   census    // as the budget was last told it
	stats     *counters // nil unless someone wants statistics

	// Not guarded by mu.
	claim      sync.Mutex   // held by that Compute
	guards     atomic.Int32 // watches of entries, and claims; while any exist, overwrites take mu
	number     int32
	first, end int32        // its range of prefixes
	nextDue    atomic.Int64 // no entry expires before this, and those that did are off the budget
	at         uintptr      // the shard's address, for prefetching
	cache      *Cache

	_ [40]byte
}

// newShards returns n shards that have no prefixes and no policies yet.
func (c *Cache) newShards(n int) []*shard {
	var counts *striped.Counters
	if c.keepsStats {
		counts = c.counts.of(n)
	}
	shards := make([]*shard, n)
	for i := range shards {
		s := &shard{cache: c, number: int32(i), first: int32(firstPrefix(i, n)), end: int32(firstPrefix(i+1, n))}
		s.at, s.evictor.cache = prefetch.Address(s), c
		if c.keepsStats || c.tuner.follows {
			s.stats = new(counters)
		}
		if c.eviction.missBelow != 0 {
			s.evictor.misses = new(readbuf.Hashes)
		}
		s.nextDue.Store(clock.Never)
		s.view = &View{shard: s, counts: counts, column: countsPerShard * i, end: s.first}
		s.view = s.renumbered(&c.blank, 0)
		s.evictor.view, s.evictor.busy, shards[i] = s.view, true, s
	}
	return shards
}

// lock reports whether it had to wait.
func (s *shard) lock() (waited bool) {
	if s.stats == nil && s.mu.TryLock() {
		return false
	}
	return s.lockSlowly()
}

func (s *shard) unlock(op *Op) {
	if op.credit != 0 || s.census() != s.counted || s.earliest() != s.nextDue.Load() {
		s.settle(op)
	}
	if s.stats != nil && s.locks%holdSample == 0 {
		s.stats.endHold()
	}
	s.mu.Unlock()
}

func (s *shard) census() census { return census{s.count, s.count - s.evictor.members} }

// settle tells the budget what op has changed. The room that op freed and did not
// use goes back before the lock does, so that the next write of the same key finds
// it. Only then may nextDue rise, since Len does not wait for a shard with nothing due.
func (s *shard) settle(op *Op) {
	s.cache.budget.recount(s.counted, s.census())
	if s.counted = s.census(); s.cache.tuner.fits {
		s.noteSize()
	}
	if op.credit != 0 {
		s.cache.budget.refund(op)
	}
	s.nextDue.Store(s.earliest())
}

// prefetch starts to fetch the lines that an insertion is sure to store to. The
// caller does not hold the lock yet.
func (s *shard) prefetch(bucket *index.Bucket) {
	state := s.evictor.policyAt.Load()
	prefetch.Lines(bucket.Word(), s.at, state, state+cacheLine)
}

func (s *shard) place(n uint32) Place { return Place{s.view, s.view.At(n), s.view.At(n).Load(), n} }

// findLive returns the slot of the key's entry, or slot.None. It first removes an
// entry that has expired.
func (s *shard) findLive(op *Op, key arena.Ref) uint32 {
	_, state, n := s.view.Search(s.view.Index, op.Hash, key, false)
	if state&slot.Timed != 0 && s.expire(op, n) {
		return slot.None
	}
	return n
}

// remove takes an entry out of the policy and the shard.
func (s *shard) remove(op *Op, n uint32, cause Cause) {
	s.removeLocked(op, n, s.view.At(n).Lock(), cause)
}

// removeLocked is remove for a slot that the caller has locked in the given state.
func (s *shard) removeLocked(op *Op, n uint32, state slot.State, cause Cause) {
	h := s.view.At(n)
	h.KillLocked()
	defer s.discard(op, Place{s.view, h, state, n}, s.view.IndexHash(h), cause) // even if the policy panics
	if !s.cache.eviction.held(state) {
		s.evictor.leave(n)
	}
}

// evict frees an entry that the policy has chosen.
func (s *shard) evict(op *Op, n uint32) {
	v := s.view
	h := v.At(n)
	hash := v.IndexHash(h)
	v.Index.Prefetch(hash) // The bucket arrives while the slot is killed.
	s.discard(op, Place{v, h, h.Kill(), n}, hash, Evicted)
}

// discard frees a slot that was just killed in the given state, and credits its
// weight to op.
func (s *shard) discard(op *Op, p Place, hash uint64, cause Cause) {
	c, v, h, state, n := s.cache, p.View, p.Header, p.State, p.N
	if cause != Expired || c.timing.staleFor == 0 || !s.keepStale(op, h, n, state) {
		if c.onRemove != nil {
			op.note(v, h, state, cause)
		}
		if state&slot.Tagged != 0 {
			s.retag(n, "")
		}
	}
	v.Index.Remove(hash, n)
	if v.HasPointers() {
		v.Wipe(h)
	}

	weight := v.weight(h)
	if c.eviction.held(state) {
		c.budget.held.Add(-weight)
	}
	s.count--
	s.weight -= weight
	op.credit += weight
	if cause == Evicted {
		s.evicted++
	} else if s.stats != nil {
		s.stats.removals[cause]++
	}
	if s.spare != slot.None {
		s.free = append(s.free, s.spare)
	}
	s.spare = n
}

func (v *View) weight(h *slot.Header) int64 {
	if !v.Fields().Has(slot.Weight) {
		return 1
	}
	return v.Load(h, slot.Weight)
}
