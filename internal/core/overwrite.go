package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// overwrite replaces a value under its slot's lock alone, if nothing that the
// shard's lock guards has to change. It reports whether it did.
func (c *Cache) overwrite(v *View, op *Op, key, value arena.Ref) bool {
	if op.Mode != Put || op.Pin || op.KeepTTL || op.KeepOptions || op.Refusal != nil || op.Watch != nil {
		return false
	}
	h, state, n := v.Search(v.Index, op.Hash, key, true)
	if h == nil {
		return false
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
	state = c.replace(Place{v, h, state, n}, op, value, state)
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

// replace puts a new value in a locked slot, and unlocks it with the flags of next.
// Under HitCount that counts as a hit. It returns the new state.
func (c *Cache) replace(p Place, op *Op, value arena.Ref, next slot.State) slot.State {
	v, h := p.View, p.Header
	if c.onRemove != nil {
		op.note(v, h, p.State, Replaced)
	}
	if op.Exchange {
		v.SwapValue(h, value)
	} else {
		v.StoreValue(h, value)
	}
	if v.Fields()&rareFields != 0 {
		c.setFields(v, h, op, op.KeepOptions)
	}
	op.Stored = true
	return h.Commit(next|slot.Modified, c.eviction.spec.MaxCount)
}
