package winnow

import (
	"fmt"

	"github.com/winnowcache/winnow/internal/slot"
)

// SetIfAbsent stores a value unless the key has one. It returns the value that
// the key now has, and whether that is the given one. Finding a value does not
// count as a use of it.
func (c *Cache[K, V]) SetIfAbsent(key K, value V, options EntryOptions) (actual V, stored bool, err error) {
	w := write[K, V]{key: key, value: value, hash: c.hasher.Hash(key), mode: ifAbsent}
	if _, old, ok := c.read(key, w.hash, false); ok {
		return old, false, nil
	}
	c.describe(&w, options)
	if err := c.put(&w); err != nil || w.found {
		return w.old, false, err
	}
	return value, true, nil
}

// Swap is Put that also returns the value it replaced.
func (c *Cache[K, V]) Swap(key K, value V, options EntryOptions) (old V, replaced bool, err error) {
	w := write[K, V]{key: key, value: value, hash: c.hasher.Hash(key)}
	c.describe(&w, options)
	err = c.put(&w)
	return w.old, w.found, err
}

// Take removes the key's entry and returns its value.
func (c *Cache[K, V]) Take(key K) (V, bool) {
	var tx txn[K, V]
	defer c.finish(&tx)
	hash := c.hasher.Hash(key)
	s := c.viewOf(hash).shard
	s.lockKey(&tx, key)
	defer s.unlock(&tx)
	return s.delete(&tx, key, hash)
}

// lockKey takes the lock once no Compute is working on the key.
func (s *shard[K, V]) lockKey(tx *txn[K, V], key K) {
	for s.lock(); s.claimed != nil && *s.claimed == key; s.lock() {
		s.unlock(tx)
		s.awaitClaim()
	}
}

func (s *shard[K, V]) awaitClaim() {
	s.claim.Lock()
	defer s.claim.Unlock()
}

func (s *shard[K, V]) delete(tx *txn[K, V], key K, hash uint64) (value V, ok bool) {
	s.catchUp()
	s.supersede(key)
	r := s.findLive(tx, key, hash)
	if r.header != nil {
		value = s.remove(tx, r.n, Deleted)
	}
	s.tidy()
	return value, r.header != nil
}

// DeleteFunc removes the entries for which del returns true, and returns how
// many. It calls del with no lock held, and again if an entry changes before it
// is removed, so it never removes a value that del has not seen.
func (c *Cache[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	for e := range c.entries() {
		for ok := true; ok && del(e.key, e.value); {
			hash := c.hasher.Hash(e.key)
			if c.deleteIfUnchanged(e.ref, e.key) {
				deleted++
				break
			}
			e.ref, e.value, ok = c.read(e.key, hash, false)
		}
	}
	return deleted
}

func (c *Cache[K, V]) deleteIfUnchanged(r ref[K, V], key K) bool {
	var tx txn[K, V]
	defer c.finish(&tx)
	s := r.view.shard
	s.lockKey(&tx, key)
	defer s.unlock(&tx)
	s.catchUp()
	if r.view.generation != s.view.generation ||
		!s.removeIf(&tx, r.n, Deleted, func(state slot.State) bool { return state.SameWrite(r.state) }) {
		return false
	}
	s.supersede(key)
	s.tidy()
	return true
}

// Action is what Compute does with its function's result.
type Action uint8

// The actions of Compute.
const (
	Keep         Action = iota // leave the key as it is
	Store                      // store the result, with the cache's TTL
	StoreKeepTTL               // store the result, and keep an existing entry's deadline
	Remove                     // delete the key
)

// Compute calls f once with the key's value, and acts on the result, with no
// other write to the key between the two. It returns the value that the key then
// has. A stored value keeps the pin and cost of the one it replaces.
//
// Reads go on while f runs, but Clear and other Computes in the same shard wait,
// so f should be quick. It must not call the cache.
func (c *Cache[K, V]) Compute(key K, f func(old V, found bool) (V, Action)) (value V, present bool, err error) {
	w := write[K, V]{key: key, hash: c.hasher.Hash(key), mode: claimant | keepOptions}
	defer c.finish(&w.txn)
	s := c.viewOf(w.hash).shard
	s.claim.Lock()
	defer s.endClaim()
	var was settings
	old, found, err := s.beginClaim(&w, &was)
	if err != nil {
		return value, false, err
	}

	var action Action
	w.value, action = f(old, found)
	w.hasNow = false
	switch action {
	case Keep:
		return old, found, nil
	case Store, StoreKeepTTL:
		// The entry may have been evicted while f ran, so w carries what it is to keep.
		c.describe(&w, EntryOptions{KeepTTL: action == StoreKeepTTL, Cost: was.cost})
		if action == StoreKeepTTL && found && (was.deadline == never || was.deadline > c.time(&w.txn)) {
			w.flags &^= slot.Timed
			c.expireAt(&w, was.deadline)
		}
		if err := c.apply(&w); err != nil {
			r, kept := c.lookup(key, w.hash)
			return kept, r.header != nil, err
		}
		return w.value, true, nil
	case Remove:
		s.lock()
		defer s.unlock(&w.txn)
		s.delete(&w.txn, key, w.hash)
		return value, false, nil
	}
	return old, found, fmt.Errorf("winnow: Compute: unknown Action %d", action)
}

// settings are what an entry had when Compute read it.
type settings struct {
	deadline int64
	cost     float64
}

// beginClaim shuts other writers out of a key and reads it. It takes the lock.
// Holding that instead would be simpler, but a write lets go of it to borrow room.
func (s *shard[K, V]) beginClaim(w *write[K, V], was *settings) (old V, found bool, err error) {
	s.guards.Add(1)
	s.lock()
	defer s.unlock(&w.txn)
	if s.cache.closed.Load() {
		return old, false, s.refused(ErrClosed)
	}
	if !findable(w.key) {
		return old, false, s.refused(ErrBadKey)
	}
	if s.claimKey == nil {
		s.claimKey = new(K)
	}
	*s.claimKey, s.claimed = w.key, s.claimKey
	s.catchUp()
	r := s.findLive(&w.txn, w.key, w.hash)
	if r.header == nil {
		return old, false, nil
	}
	_, old, _ = s.view.slots.Copy(r.header)
	if was.deadline = never; r.state&slot.Timed != 0 {
		was.deadline = s.view.deadlines.At(r.n).Load()
	}
	if r.state&slot.Costed != 0 {
		was.cost = *s.view.costs.At(r.n)
	}
	return old, true, nil
}

func (s *shard[K, V]) endClaim() {
	s.mu.Lock()
	if s.claimed != nil {
		var zero K
		*s.claimed, s.claimed = zero, nil
	}
	s.mu.Unlock()
	s.guards.Add(-1)
	s.claim.Unlock()
}

// Pin keeps the key's entry from eviction until it is unpinned or written again
// by Set or Put. It reports whether there is an entry.
func (c *Cache[K, V]) Pin(key K) (found bool, err error) { return c.setPin(key, slot.Pinned) }

// Unpin lets the key's entry be evicted, and reports whether there is one.
func (c *Cache[K, V]) Unpin(key K) (found bool, err error) { return c.setPin(key, 0) }

func (c *Cache[K, V]) setPin(key K, pin slot.State) (bool, error) {
	w := write[K, V]{key: key, hash: c.hasher.Hash(key), flags: pin, mode: keepValue | keepTTL}
	err := c.put(&w)
	return w.found, err
}
