package winnow

import (
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// setPlain is Set for the two cases that a full cache with no optional feature
// meets: an overwrite, and one entry in exchange for another. It does what put
// would, without describing the write first, and leaves the rest to put.
func (c *Cache[K, V]) setPlain(key K, value V) error {
	var hash uint64
	if c.hasher.IsWord() {
		hash = c.hasher.Word(key)
	} else {
		hash = c.hasher.Hash(key)
	}
	v := c.viewOf(hash)
	bucket := v.index.Bucket(hash, 0)
	matches, more := bucket.Match(hash)
	var h *slot.Header
	var n uint32
	if matches != 0 {
		if n = bucket.Slot(matches); v.slots.Has(n) {
			h = v.slots.At(n)
			h.Prefetch()
			if state := v.slots.Overwrite(h, key, value, c.spec.MaxCount, &v.shard.guards); state != 0 {
				if c.tellsOfOverwrites {
					c.overwritten(ref[K, V]{v, h, state, n})
				}
				return nil
			}
		}
	}
	if h = nil; matches != 0 || more {
		h, _, n, _ = v.slots.Find(&v.index, hash, key)
	}
	if h == nil {
		if v.shard.exchange(v, key, value, hash) {
			return nil
		}
	} else if state := v.slots.Overwrite(h, key, value, c.spec.MaxCount, &v.shard.guards); state != 0 {
		c.overwritten(ref[K, V]{v, h, state, n})
		return nil
	}
	return c.set(key, value, hash, EntryOptions{})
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
	if matches, more := v.index.Bucket(hash, 0).Match(hash); matches != 0 || more {
		if h, _, _, _ := v.slots.Find(&v.index, hash, key); h != nil {
			return false
		}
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
