package bytecache

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Set stores a copy of the key and the value.
//
// The error is winnow.ErrTooLarge if together they are longer than MaxEntry,
// winnow.ErrFull if the policy will not make room, or winnow.ErrClosed. The key's
// older value is then removed as well, unless the policy forbids evicting it.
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
	var plan blocks.Plan
	var refusal error
	switch size := int64(len(key)) + int64(len(value)); {
	case c.index.Closed():
		refusal = winnow.ErrClosed
	case size > c.MaxEntry():
		refusal = fmt.Errorf("%w: its key and value have %d bytes, and the most is %d (half of MaxBytes)",
			winnow.ErrTooLarge, size, c.MaxEntry())
	case ttl < 0:
		refusal = winnow.ErrBadTTL
	default:
		plan = c.heap.Plan(len(key), len(value))
	}

	s := c.acquire()
	defer s.release(key)
	var ref blocks.Ref
	weight := plan.Weight + c.budget.perEntry
	if refusal == nil {
		if weight <= c.budget.large {
			ref = s.blocks.Alloc(plan)
		}
		if ref == 0 {
			ref = s.makeRoom(hash, plan)
		}
		if ref == 0 {
			refusal = winnow.ErrFull
		} else {
			c.heap.Write(ref, hash, key, value)
		}
	}
	s.hash, s.ref = hash, ref
	op := s.begin(hash)
	op.Usual, op.Weight, op.TTL, op.Refusal = true, weight, ttl, refusal
	return s.put(op)
}

// Delete removes the key's entry and reports whether there was one.
func (c *Cache) Delete(key []byte) bool {
	hash := c.index.Hash(key)
	if c.index.Lookup(hash) == 0 {
		return false
	}
	s := c.acquire()
	defer s.release(key)
	for {
		if deleted, changed := s.delete(hash, key); !changed {
			return deleted
		}
	}
}

// delete makes one attempt. No Ref is Busy, since the caller has a stripe.
func (s *stripe) delete(hash uint64, key []byte) (deleted, changed bool) {
	c := s.cache
	ref := c.index.Lookup(hash)
	if ref == 0 {
		return false, false
	}
	// Until the engine has compared the Ref, another key of this hash must not get it.
	s.hazard = c.heap.Hold(ref)
	defer s.releaseHazard()
	if c.index.Lookup(hash) != ref {
		return false, true
	}
	if !c.heap.HasKey(ref, key) {
		return false, false
	}
	deleted = s.deleteRef(hash, ref)
	return deleted, !deleted
}

// DeleteString is Delete with a key that is a string.
func (c *Cache) DeleteString(key string) bool { return c.Delete(arena.StringBytes(key)) }

// DeletePrefix removes the entries whose keys start with prefix, and returns how
// many. It reads every key. One that is inserted meanwhile may stay.
func (c *Cache) DeletePrefix(prefix []byte) (deleted int) {
	keys := c.entries(func(dst []byte, ref blocks.Ref) ([]byte, int) {
		dst = c.heap.AppendKey(dst, ref)
		return dst, len(dst)
	})
	for key := range keys {
		if bytes.HasPrefix(key, prefix) && c.Delete(key) {
			deleted++
		}
	}
	return deleted
}
