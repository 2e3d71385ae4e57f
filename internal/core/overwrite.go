package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// overwrite replaces a value under its slot's lock alone, if nothing that the
// shard's lock guards has to change. It reports whether it did. It tries slot n first.
func (c *Cache) overwrite(v *View, op *Op, key, value arena.Ref, n uint32) bool {
	if op.Mode != Put || op.Pin || op.KeepTTL || op.KeepOptions || op.Refusal != nil || op.Watch != nil {
		return false
	}
	var h *slot.Header
	var state slot.State
	if n != slot.None {
		h = v.At(n)
		if state = h.Load(); !state.Readable() || !v.MayHold(h, op.Hash, key) || !h.TryLock(state) {
			h = nil
		} else if !v.Holds(h, key) {
			h.Release()
			h = nil
		}
	}
	if h == nil {
		if h, state, n = v.Search(v.Index, op.Hash, key, true); h == nil {
			return false
		}
	}
	// A load or a Compute raises guards and then reads the slot; this call locks the
	// slot and then reads guards. At least one of them sees the other.
	flags := c.flags(op)
	if !state.Has(flags) || v.shard.guards.Load() != 0 || flags != 0 && !c.postpones(v, h, op) ||
		v.Fields().Has(slot.Weight) && v.Load(h, slot.Weight) != op.Weight || v.cost(h) != op.Cost {
		h.Release()
		return false
	}
	if flags != 0 {
		release.Int64(v.Field(h, slot.Deadline), op.deadline)
	}
	op.Found = true
	if c.onRemove != nil || op.Exchange || v.Fields()&timeFields != 0 || !v.StoreWord(h, value) {
		c.replace(v, h, state, op, value)
	}
	op.Stored, state = true, h.Commit(state|slot.Modified, c.eviction.spec.MaxCount)
	if c.counts != nil {
		c.counts.Inc(v.counts + overwrites)
	}
	if c.eviction.spec.Hits > policy.HitCount {
		c.eviction.hit(Place{v, h, state, n})
	}
	return true
}

// postpones reports whether op replaces a live deadline with one no earlier, which
// neither the shard's tree of deadlines nor the policy needs to know.
func (c *Cache) postpones(v *View, h *slot.Header, op *Op) bool {
	return !c.eviction.updates && op.deadline >= v.Load(h, slot.Deadline) && op.now < c.timing.deadline(v, h)
}

// replace puts a new value in a locked slot.
func (c *Cache) replace(v *View, h *slot.Header, state slot.State, op *Op, value arena.Ref) {
	if c.onRemove != nil {
		op.note(v, h, state, Replaced)
	}
	if op.Exchange {
		v.SwapValue(h, value)
	} else if !v.StoreWord(h, value) {
		v.StoreValue(h, value)
	}
	if v.Fields()&timeFields != 0 {
		c.timing.setTimes(v, h, op)
	}
}
