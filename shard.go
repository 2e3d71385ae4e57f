package winnow

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/internal/wheel"
	"github.com/winnowcache/winnow/policy"
)

// shard is one lock stripe: an index, its slots and a policy.
//
// The lock guards which entries exist, their flags and weights, and the policy.
// It does not guard values: an overwrite that changes nothing else takes only
// its slot's lock. Unless they say otherwise, methods need the lock held.
type shard[K comparable, V any] struct {
	// One cache line holds the lock and all that an insertion stores in the shard.
	mu         sync.Mutex
	weight     int64  // of all entries
	evictable  int64  // of the policy's entries
	count      int32  // all entries
	members    int32  // the policy's entries
	sinceTick  int32  // insertions in this epoch
	spare      uint32 // the slot freed last, or slot.None
	inPolicy   bool   // still true at the next lock if the policy panicked
	bigFlights bool   // flights has been large
	_          [cacheLine - 42]byte

	// Guarded by mu, and seldom stored.
	view     *view[K, V]
	policy   policy.Policy
	recorder policy.Recorder
	preparer policy.Preparer
	updater  policy.Updater
	free     []uint32 // free slots besides spare
	issued   int      // slots ever used in this generation
	timers   *wheel.Wheel
	flights  map[K]*flight[V]
	claimed  *K // the key that a Compute is working on, or nil
	claimKey *K // the memory that claimed points to

	// Not guarded by mu.
	claim     sync.Mutex     // held by that Compute
	guards    atomic.Int32   // refreshes and claims; while any exist, overwrites take mu
	nextDue   atomic.Int64   // no entry expires before this
	at        uintptr        // the shard's address, for prefetching
	policyAt  atomic.Uintptr // likewise its policy's
	cache     *Cache[K, V]
	published *atomic.Pointer[view[K, V]]
	noSlots   arena.Slots[K, V]
	stats     *counters // nil without Config.Stats

	_ [40]byte // to a size class whose objects start on a cache line
}

func newShard[K comparable, V any](c *Cache[K, V], published *atomic.Pointer[view[K, V]], slots arena.Slots[K, V]) *shard[K, V] {
	s := &shard[K, V]{cache: c, published: published, noSlots: slots}
	s.at = prefetch.Address(s)
	if c.config.Stats {
		s.stats = newCounters()
	}
	s.restart(0)
	s.publish(s.view)
	s.seat(nil)
	return s
}

func (s *shard[K, V]) lock() {
	if s.stats != nil {
		s.stats.lock(&s.mu)
		return
	}
	s.mu.Lock()
}

// unlock first returns the room that tx freed and did not use, so that the next
// write of the same key finds it. A borrower keeps its room.
func (s *shard[K, V]) unlock(tx *txn[K, V]) {
	if tx.credit != 0 && !tx.borrowing {
		s.cache.budget.used.Add(-tx.credit)
		tx.credit = 0
	}
	s.release()
}

// release is unlock for a caller with no credit.
func (s *shard[K, V]) release() {
	if s.stats != nil {
		s.stats.unlocking()
	}
	s.mu.Unlock()
}

// await waits for the lock's present holder. The caller does not hold it.
func (s *shard[K, V]) await() {
	s.mu.Lock()
	defer s.mu.Unlock()
}

func (s *shard[K, V]) publish(v *view[K, V]) {
	s.view = v
	s.published.Store(v)
}

// held reports whether an entry with these flags is kept from the policy.
func (c *Cache[K, V]) held(flags slot.State) bool {
	return flags&slot.Pinned != 0 || c.forbidsEviction(flags)
}

func (c *Cache[K, V]) forbidsEviction(flags slot.State) bool {
	return c.spec.Scope != policy.ScopeAll && (c.spec.Scope == policy.ScopeNone || flags&slot.Timed == 0)
}

func (s *shard[K, V]) weightOf(n uint32) int64 {
	if s.cache.config.Weigher == nil {
		return 1
	}
	return s.view.weights.At(n).Load()
}

func (s *shard[K, V]) hashOf(v *view[K, V], n uint32) uint64 {
	if s.cache.config.Hash != nil {
		return *v.hashes.At(n)
	}
	key := v.slots.Key(v.slots.At(n))
	if s.cache.hasher.IsWord() {
		return s.cache.hasher.Word(key)
	}
	return s.cache.hasher.Hash(key)
}

// insert adds an entry, for which the caller has found room.
func (s *shard[K, V]) insert(w *write[K, V]) {
	n := s.allocate()
	v := s.view
	h := v.slots.At(n)
	v.slots.SetKey(h, w.key)
	v.slots.SetValue(h, w.value)
	if s.cache.config.Hash != nil {
		*v.hashes.Make(n) = w.hash
	}
	if !s.cache.plain || w.flags != 0 {
		s.setColumns(n, w)
	}
	// The index comes first. A reader can reach a reused slot through a stale
	// lane, and must not see an entry there that a later reader could miss.
	v.index.Insert(w.hash, n)
	h.Publish(w.flags)

	s.count++
	s.weight += w.weight
	w.credit -= w.weight
	if s.stats != nil {
		s.stats.insertions++
	}
	if w.flags&slot.Timed != 0 {
		s.schedule(n)
	}
	if !s.cache.held(w.flags) {
		s.enter(policy.Entry{Slot: n, Hash: w.hash, Warm: w.mode&warm != 0})
	}
}

// setColumns stores what an entry has outside its slot, which is free or locked.
func (s *shard[K, V]) setColumns(n uint32, w *write[K, V]) {
	v, config := s.view, &s.cache.config
	if w.flags&slot.Timed != 0 && w.mode&keepTTL == 0 {
		release.Int64(v.deadlines.Make(n), w.deadline)
	}
	if w.mode&keepValue != 0 {
		return
	}
	if config.Weigher != nil {
		release.Int64(v.weights.Make(n), w.weight)
	}
	if w.flags&slot.Costed != 0 && w.mode&keepOptions == 0 {
		*v.costs.Make(n) = w.cost
	}
	if config.IdleTTL != 0 {
		if lastUse := v.lastUses.Make(n); w.past != nil {
			lastUse.Store(min(w.now, w.past.lastUse))
		} else {
			raise(lastUse, w.now)
		}
	}
	if config.RefreshAfter != 0 {
		due := s.cache.firstRefresh(w.now)
		if w.past != nil {
			due = min(due, refreshTime(w.past.refresh)&^failureMask)
		}
		release.Int64(v.refreshes.Make(n), int64(due))
	}
}

// allocate returns a free slot, and makes sure of room for it in the index.
func (s *shard[K, V]) allocate() uint32 {
	if n := s.spare; n != slot.None {
		s.spare = slot.None
		return n
	}
	if last := len(s.free) - 1; last >= 0 {
		n := s.free[last]
		s.free = s.free[:last]
		return n
	}
	s.grow()
	s.issued++
	return slot.Nth(s.issued - 1)
}

// enter hands an entry to the policy.
func (s *shard[K, V]) enter(e policy.Entry) {
	s.members++
	s.evictable += s.weightOf(e.Slot)
	s.inPolicy = true
	s.policy.Insert(e)
	s.inPolicy = false
	if s.recorder != nil {
		s.tick()
	}
}

func (s *shard[K, V]) prepare(hash uint64) {
	if s.preparer != nil {
		s.inPolicy = true
		s.preparer.Prepare(hash)
		s.inPolicy = false
	}
}

// reenter hands the policy an entry that is already in the shard.
func (s *shard[K, V]) reenter(n uint32) {
	hash := s.hashOf(s.view, n)
	s.prepare(hash)
	s.view.slots.At(n).SetMark(0)
	s.enter(policy.Entry{Slot: n, Hash: hash, Warm: true})
}

// leave takes an entry from the policy.
func (s *shard[K, V]) leave(n uint32) {
	s.inPolicy = true
	s.policy.Remove(n)
	s.inPolicy = false
	s.members--
	s.evictable -= s.weightOf(n)
}

// victim takes the entry of the policy's choice from it. It must have one.
func (s *shard[K, V]) victim() uint32 {
	s.inPolicy = true
	n := s.policy.Evict()
	if slots := &s.view.slots; !slots.Has(n) || n&slot.Mask >= slot.PerSlab ||
		slots.At(n).Load()&(slot.Live|slot.Pinned) != slot.Live {
		panic(fmt.Sprintf("winnow: policy %q evicted slot %d, which it does not hold", s.cache.spec.Name, n))
	}
	s.inPolicy = false
	s.members--
	s.evictable -= s.weightOf(n)
	return n
}

// remove takes an entry out of the policy and the shard, and returns its value.
func (s *shard[K, V]) remove(tx *txn[K, V], n uint32, cause Cause) V {
	h := s.view.slots.At(n)
	if !s.cache.held(h.Load()) {
		s.leave(n)
	}
	return s.discard(tx, n, h.Kill(), cause)
}

// evict frees an entry that victim returned.
func (s *shard[K, V]) evict(tx *txn[K, V], n uint32) {
	s.discard(tx, n, s.view.slots.At(n).Kill(), Evicted)
}

// discard frees a slot that was just killed in the given state, credits its
// weight to tx, and returns its value.
func (s *shard[K, V]) discard(tx *txn[K, V], n uint32, state slot.State, cause Cause) V {
	v := s.view
	h := v.slots.At(n)
	value := v.slots.Value(h)
	if s.cache.config.OnRemove != nil {
		tx.removed.add(v.removal(h, state, cause))
	}
	v.index.Remove(s.hashOf(v, n), n)
	v.slots.Wipe(h)
	if state&slot.Timed != 0 {
		s.timers.Remove(n)
	}

	weight := s.weightOf(n)
	if s.cache.held(state) {
		s.cache.budget.held.Add(-weight)
	}
	s.count--
	s.weight -= weight
	tx.credit += weight
	if s.stats != nil {
		s.stats.removals[cause]++
	}
	if s.spare != slot.None {
		s.free = append(s.free, s.spare)
	}
	s.spare = n
	return value
}

// removeIf removes an entry if a condition holds while its slot is locked.
func (s *shard[K, V]) removeIf(tx *txn[K, V], n uint32, cause Cause, holds func(slot.State) bool) bool {
	h := s.view.slots.At(n)
	state := h.Lock()
	if !state.Readable() {
		return false
	}
	if !holds(state) {
		h.Release()
		return false
	}
	h.KillLocked()
	defer s.discard(tx, n, state, cause) // even if the policy panics
	if !s.cache.held(state) {
		s.leave(n)
	}
	return true
}
