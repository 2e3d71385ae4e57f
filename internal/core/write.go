package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// Write carries out a write, and returns the reason if it is refused.
//
// It replaces a value under its slot's lock alone, if nothing that the shard's lock
// guards has to change. Any other write goes on to shard.write.
func (c *Cache) Write(op *Op, key, value arena.Ref) error {
	// This is Prefetch, written out. The lines arrive while the clock is read.
	v := c.View(op.Hash)
	bucket := v.Index.Bucket(op.Hash, 0)
	var h *slot.Header
	var n uint32
	matches, present := bucket.Match(op.Hash)
	if matches == 0 {
		v.shard.prefetch(bucket)
	} else if n, present = bucket.Slot(matches), true; v.Has(n) {
		h = v.At(n)
		h.Prefetch()
	}
	var timed slot.State
	if op.deadline = clock.Never; c.timing.everyWrite || op.TTL|op.RefreshAfter != 0 || op.hasKept {
		c.setDeadline(op)
		timed = c.flags(op) & slot.Timed
	}
	if !present || !op.Usual || op.Refusal != nil {
		return c.writeLocked(v.shard, op, key, value)
	}

	// The first tag that matches is nearly always the key's.
	var state slot.State
	if h != nil {
		if state = h.Load(); !state.Readable() || !v.MayHold(h, op.Hash, key) || !h.TryLock(state) {
			h = nil
		} else if !v.Holds(h, key) {
			h.Release()
			h = nil
		}
	}
	if h == nil {
		if h, state, n = v.Search(v.Index, op.Hash, key, true); h == nil {
			return c.writeLocked(v.shard, op, key, value)
		}
	}
	// A load or a Compute raises guards and then reads the slot; this call locks the
	// slot and then reads guards. At least one of them sees the other.
	fields := v.Fields()
	if !state.Has(timed) || v.shard.guards.Load() != 0 || timed != 0 && !c.postpones(v, h, op) ||
		fields.Has(slot.Weight) && v.Load(h, slot.Weight) != op.Weight ||
		fields&(timeFields|1<<slot.Cost) != 0 && !c.keepsOptions(v, h, op) {
		h.Release()
		return c.writeLocked(v.shard, op, key, value)
	}
	if timed != 0 {
		release.Int64(v.Field(h, slot.Deadline), op.deadline)
	}
	if op.Found, op.Stored = true, true; c.onRemove != nil {
		op.note(v, h, state, Replaced)
	}
	if op.Exchange || fields&timeFields != 0 || !v.StoreWord(h, value) {
		c.replace(v, h, op, value)
	}
	state = h.Commit(state|slot.Modified, c.eviction.spec.MaxCount)
	if v.counts != nil {
		v.counts.Inc(v.column + overwrites)
	}
	if c.eviction.spec.Hits > policy.HitCount {
		c.eviction.hit(Place{v, h, state, n})
	}
	if c.samples(op.Hash) {
		c.observe(Write, op.Hash, Place{v, h, state, n}, op)
	}
	return nil
}

// postpones reports whether op replaces a live deadline with one no earlier, which
// neither the shard's tree of deadlines nor the policy needs to know.
func (c *Cache) postpones(v *View, h *slot.Header, op *Op) bool {
	deadline := v.Load(h, slot.Deadline)
	return op.deadline >= deadline && op.now < deadline && !c.eviction.updates
}

// keepsOptions is the rest of the conditions, in a shard whose slots have rare fields.
func (c *Cache) keepsOptions(v *View, h *slot.Header, op *Op) bool {
	return v.cost(h) == 0 && c.fields(op, 0)&^v.Fields() == 0 &&
		(c.timing.idle == 0 || op.now < c.timing.slidingDeadline(v, h))
}

// replace puts a new value in a locked slot.
func (c *Cache) replace(v *View, h *slot.Header, op *Op, value arena.Ref) {
	if op.Exchange {
		v.SwapValue(h, value)
	} else if !v.StoreWord(h, value) {
		v.StoreValue(h, value)
	}
	if v.Fields()&timeFields != 0 {
		c.timing.setTimes(v, h, op)
	}
}
