package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

// Locked is the shard of one call's key, with its lock held. Its user defers Unlock.
type Locked struct{ op *Op }

// Lock takes the lock once no Compute is working on the key.
func (c *Cache) Lock(op *Op) Locked {
	k := c.Glance(op)
	if op.shard.mustWait(op) {
		op.shard.unlock(op)
		c.claimFor(op)
		op.queued = true
	}
	return k
}

// Glance is Lock for a call that changes no entry, and so need not wait for Compute.
func (c *Cache) Glance(op *Op) Locked {
	c.lockFor(op)
	return Locked{op}
}

// Unlock ends k.
func (k Locked) Unlock() {
	op := k.op
	if op.shard.unlock(op); op.queued {
		op.queued, op.claiming = false, false
		op.shard.claim.Unlock()
	}
}

// Find copies the key's value. It returns an entry even if that has expired, and
// removes nothing.
func (k Locked) Find(key, value arena.Ref) (e Entry, ok bool) {
	v := k.op.shard.view
	if _, _, n := v.Search(v.Index, k.op.Hash, key, false); n != slot.None {
		return k.op.shard.copyOut(n, value), true
	}
	return e, false
}

// Now returns the time, which is read once for each call.
func (k Locked) Now() int64 { return k.op.shard.cache.time(k.op) }

// Expired reports whether an entry's time has come.
func (k Locked) Expired(e *Entry) bool {
	return e.State&slot.Timed != 0 && k.Now() >= k.op.shard.cache.Expiry(e.Times)
}

// Delete removes the key's entry, and sets op.Found if there was one.
func (k Locked) Delete(key, value arena.Ref) {
	s, op := k.op.shard, k.op
	s.evictor.catchUp()
	s.cache.observeDelete(op.Hash)
	s.supersede(op, key)
	if n := s.findLive(op, key); n != slot.None {
		h := s.view.At(n)
		state := h.Lock()
		if op.Found = true; op.Exchange {
			s.view.LoadValue(h, value)
		}
		s.removeLocked(op, n, state, Deleted)
	} else if len(s.stale.heap) != 0 {
		s.forgetStale(op, key)
	}
	s.tidy()
}

// SetRefresh changes when an entry is next due a refresh, unless it has been
// overwritten since Find returned it. It reports whether it did.
func (k Locked) SetRefresh(e *Entry, at int64) bool {
	same := e.Header.Lock().SameValue(e.State)
	if same {
		release.Int64(e.View.Field(e.Header, slot.Refresh), at^clock.Never)
	}
	e.Header.Release()
	return same
}
