package winnow

import (
	"github.com/winnowcache/winnow/internal/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// setPlain is Set for the two cases that a full cache with no optional feature
// meets: an overwrite, and one entry in exchange for another. It does what put
// would, without describing the write first. If it returns false it has changed
// nothing, and put decides.
func (c *Cache[K, V]) setPlain(key K, value V, hash uint64) bool {
	v := c.viewOf(hash)
	v.slots.Prefetch(&v.index, hash)
	h, state, n, _ := v.slots.Find(&v.index, hash, key)
	if h == nil {
		return v.shard.exchange(v, key, value, hash)
	}
	r := ref[K, V]{v, h, state, n}
	if !c.lockForOverwrite(r, 0) {
		return false
	}
	v.slots.SetValue(h, value)
	c.endOverwrite(r)
	return true
}

// exchange evicts an entry and puts a new one in its slot. It takes the lock.
func (s *shard[K, V]) exchange(seen *view[K, V], key K, value V, hash uint64) bool {
	c := s.cache
	if c.budget.used.Load() < c.budget.limit.Load() {
		return false
	}
	s.prefetch(seen, hash)
	s.lock()
	defer s.release()
	if s.members == 0 || s.timers != nil || len(s.flights) != 0 || s.claimed != nil ||
		c.budget.used.Load() < c.budget.limit.Load() || s.starved() || !findable(key) {
		return false
	}
	s.catchUp()
	v := s.view
	if h, _, _, _ := v.slots.Find(&v.index, hash, key); h != nil {
		return false
	}

	s.prepare(hash)
	n := s.victim()
	h, oldHash := v.slots.At(n), s.hashOf(v, n)
	v.index.Prefetch(oldHash)
	h.Kill()
	v.slots.SetKey(h, key)
	v.slots.SetValue(h, value)
	if c.config.Hash != nil {
		*v.hashes.At(n) = hash
	}
	v.index.Remove(oldHash, n)
	v.index.Insert(hash, n)
	h.Publish(0)
	if s.stats != nil {
		s.stats.insertions++
		s.stats.removals[Evicted]++
	}
	s.enter(policy.Entry{Slot: n, Hash: hash})
	return true
}

// prefetch starts to fetch the lines that an insertion is sure to store to. The
// caller does not hold the lock yet.
func (s *shard[K, V]) prefetch(v *view[K, V], hash uint64) {
	state := s.policyAt.Load()
	prefetch.Lines(v.index.Bucket(hash, 0).Word(), s.at, state, state+cacheLine)
}

// lockForOverwrite locks an entry's slot if its flags are the given ones and no
// refresh or Compute has to be told of a write.
func (c *Cache[K, V]) lockForOverwrite(r ref[K, V], flags slot.State) bool {
	if r.state&(slot.FlagMask&^slot.Modified) != slot.Live|flags {
		return false
	}
	// A refresh or Compute raises guards and then reads the slot; this call locks
	// the slot and then reads guards. At least one of them sees the other.
	guards := &r.view.shard.guards
	if guards.Load() != 0 || !r.header.TryLockAndMark(r.state, c.countOfHit(r.state)) {
		return false
	}
	if guards.Load() != 0 {
		r.header.Release()
		return false
	}
	return true
}

// endOverwrite unlocks the slot, and does the part of a hit that locking did not.
func (c *Cache[K, V]) endOverwrite(r ref[K, V]) {
	r.state = r.header.Unlock(r.state, r.state|slot.Modified)
	if c.config.Stats {
		r.view.shard.stats.overwrites.Inc()
	}
	if c.spec.Hits > policy.HitCount {
		c.hit(r)
	}
}
