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
	if op.deadline = clock.Never; c.timing.everyWrite || op.TTL|op.RefreshAfter != 0 || op.hasKept {
		c.setDeadline(op)
	}
	if !present || !op.Usual || op.Refusal != nil {
		return c.writeLocked(v.shard, op, key, value)
	}

	// The first tag that matches is nearly always the key's. The conditions from here on
	// stand apart because the compiler makes slow code of a chain of inlined calls.
	var state slot.State
	if h != nil {
		if state = h.Load(); v.Mismatch(h, op.Hash, key)|uint64(state&(slot.Live|slot.Locked)^slot.Live) != 0 {
			h = nil
		} else if !h.TryLock(state) {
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
	if uint64(state&(slot.Pinned|slot.Tagged))|uint64(v.shard.guards.Load()) != 0 {
		return c.giveUp(v, h, op, key, value)
	}
	fields := v.Fields()
	if fields.Has(slot.Weight) {
		if v.Load(h, slot.Weight) != op.Weight {
			return c.giveUp(v, h, op, key, value)
		}
	}
	if fields&(timeFields|1<<slot.Cost) != 0 {
		if !c.keepsOptions(v, h, op) {
			return c.giveUp(v, h, op, key, value)
		}
	}
	if state&slot.Timed != 0 {
		// A live deadline may be put off, which neither the shard's tree of deadlines nor
		// most policies need to know.
		old := v.Load(h, slot.Deadline)
		if op.deadline < old || op.now >= old || c.eviction.updates || op.deadline == clock.Never && c.timing.idle == 0 {
			return c.giveUp(v, h, op, key, value)
		}
		release.Int64(v.Field(h, slot.Deadline), op.deadline)
	} else if op.deadline != clock.Never {
		return c.giveUp(v, h, op, key, value)
	}
	if op.Found, op.Stored = true, true; c.onRemove != nil {
		op.note(v, h, state, Replaced)
	}
	if op.Exchange || fields&timeFields != 0 {
		c.replace(v, h, op, value)
	} else if !v.StoreWord(h, value) {
		v.StoreValue(h, value)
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

// giveUp unlocks a slot that cannot be overwritten after all.
//
//go:noinline
func (c *Cache) giveUp(v *View, h *slot.Header, op *Op, key, value arena.Ref) error {
	h.Release()
	return c.writeLocked(v.shard, op, key, value)
}

// keepsOptions reports whether op may overwrite a slot that has rare fields.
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
