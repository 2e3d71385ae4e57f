package bytecache

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Set stores a copy of the key and the value.
//
// The error is winnow.ErrTooLarge if together they are longer than MaxEntry,
// winnow.ErrFull if the policy will not make room, or winnow.ErrClosed. With OffHeap it
// may wrap the operating system's refusal of memory. The key's older value is then
// removed as well. If the policy forbids evicting it, it stays, unless the refusal is the
// system's and the old value had already made way for the new.
func (c *Cache) Set(key, value []byte) error { return c.set(key, value, 0) }

// SetString is Set with a key that is a string.
func (c *Cache) SetString(key string, value []byte) error {
	return c.set(arena.StringBytes(key), value, 0)
}

// SetWithTTL is Set with a TTL in place of the cache's TTL and ExpireAt. Zero
// means never, and a negative TTL is refused with winnow.ErrBadTTL.
func (c *Cache) SetWithTTL(key, value []byte, ttl time.Duration) error {
	return c.set(key, value, cmp.Or(ttl, winnow.Forever))
}

// SetStringWithTTL is SetWithTTL with a key that is a string.
func (c *Cache) SetStringWithTTL(key string, value []byte, ttl time.Duration) error {
	return c.SetWithTTL(arena.StringBytes(key), value, ttl)
}

func (c *Cache) set(key, value []byte, ttl time.Duration) error {
	hash := c.index.Hash(key)
	c.index.Prefetch(c.index.hasher.Word(hash)) // The lines arrive while the value is copied.
	s := c.enter(hash)
	defer s.release(key)
	return s.put(s.prepare(key, value, ttl))
}

// refusal returns why the cache takes no entry of the given size, if it does not.
func (c *Cache) refusal(size int64) error {
	if c.index.Closed() {
		return winnow.ErrClosed
	}
	if most := c.MaxEntry(); size > most {
		return fmt.Errorf("%w: its key and value have %d bytes, and the most is %d (half of MaxBytes)", winnow.ErrTooLarge, size, most)
	}
	return nil
}

// prepare copies an entry into s.ref, and returns the op to put, which may have a refusal.
func (s *stripe) prepare(key, value []byte, ttl time.Duration) *core.Op {
	c := s.cache
	s.size = int64(len(key)) + int64(len(value))
	refusal := c.refusal(s.size)
	if refusal == nil && ttl < 0 {
		refusal = winnow.ErrBadTTL
	}
	if refusal == nil {
		var ref blocks.Ref
		plan := c.heap.Plan(len(key), len(value))
		if s.weight = plan.Weight + c.budget.perEntry; s.weight <= c.budget.large {
			ref = s.blocks.Alloc(plan)
		}
		if ref == 0 {
			ref, refusal = s.findRoom(s.hash, plan)
		}
		if s.ref = ref; ref != 0 {
			c.heap.Write(ref, s.hash, key, value)
		}
	}
	op := s.begin(s.hash)
	op.Usual, op.Weight, op.TTL, op.Refusal = true, s.weight, ttl, refusal
	op.Modified = c.budget.restoring.Load() != 0 // so that a Restore does not withdraw it as its own
	return op
}

// Delete removes the key's entry and reports whether there was one.
func (c *Cache) Delete(key []byte) bool {
	hash := c.index.Hash(key)
	// A cache without keyLocks has never loaded, so there is no load to overtake.
	if c.index.Lookup(hash) == 0 && c.keys.table.Load() == nil {
		return false
	}
	s := c.enter(hash)
	defer s.release(key)
	return s.delete(key)
}

// delete needs the stripe to have come from enter. No Ref is Busy, since it is held.
func (s *stripe) delete(key []byte) bool {
	c, hash := s.cache, s.hash
	// Until the engine has compared the Ref, another key of this hash must not get it.
	defer s.releaseHazard()
	for ref := c.index.Lookup(hash); ref != 0; ref = c.index.Lookup(hash) {
		if s.hazard = c.holdPublished(hash, ref); s.hazard == nil {
			continue
		}
		if !c.heap.HasKey(ref, key) {
			break
		}
		if s.deleteRef(hash, ref) {
			return true
		}
		s.releaseHazard()
	}
	if s.releaseHazard(); s.keyLock != nil {
		s.forgetLoads()
	}
	return false
}

// forgetLoads does what a deletion does to loads, for a key that has no entry. It needs the
// key's lock.
func (s *stripe) forgetLoads() {
	defer s.end()
	k, hash := s.cache.index.Lock(s.begin(s.hash)), word{V: s.hash}
	defer k.Unlock()
	if _, taken := k.Find(hash.Ref(), arena.Ref{}); !taken {
		k.Delete(hash.Ref(), arena.Ref{})
	}
	for w := k.Newest(hash.Ref()); w != nil; w = k.Newest(hash.Ref()) {
		k.End(w) // Another key has the hash, and keeps its entry.
	}
}

// DeleteString is Delete with a key that is a string.
func (c *Cache) DeleteString(key string) bool { return c.Delete(arena.StringBytes(key)) }

// DeletePrefix removes the entries whose keys start with prefix, and returns how
// many. It reads every key. One that is inserted meanwhile may stay. No load that is in
// flight stores its result.
func (c *Cache) DeletePrefix(prefix []byte) (deleted int) {
	var key []byte
	it := c.index.cursor(core.AnyOrder)
	// DeleteFunc overtakes the loads. Delete removes the entries, under their keys' locks.
	it.DeleteFunc(func() bool {
		if ref, hazard := c.peek(it.hash.V); hazard != nil {
			key = c.heap.AppendKey(key[:0], ref)
			if hazard.Release(); bytes.HasPrefix(key, prefix) && c.Delete(key) {
				deleted++
			}
		}
		return false
	})
	return deleted
}
