package winnow

import (
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// overwrite replaces a value under its slot's lock alone, if nothing that the
// shard's lock guards has to change. It reports whether it did.
func (c *Cache[K, V]) overwrite(w *write[K, V]) bool {
	if w.refusal != nil || w.flags&^slot.Timed != 0 {
		return false
	}
	v := c.viewOf(w.hash)
	v.slots.Prefetch(&v.index, w.hash)
	r, _ := v.find(w.key, w.hash)
	if r.header == nil {
		v.shard.prefetch(v, w.hash)
		return false
	}
	// Locking succeeds only if the entry is still as onlyPostpones saw it.
	if r.state&slot.Timed != w.flags || w.flags != 0 && c.updates || !c.onlyPostpones(r, w) ||
		!c.lockForOverwrite(r, w.flags) {
		return false
	}
	if w.flags != 0 {
		release.Int64(v.deadlines.At(r.n), w.deadline)
	}
	if c.config.IdleTTL != 0 {
		raise(v.lastUses.At(r.n), w.now)
	}
	if c.config.RefreshAfter != 0 {
		release.Int64(v.refreshes.At(r.n), int64(c.firstRefresh(w.now)))
	}
	c.replaceValue(r, w)
	c.endOverwrite(r)
	return true
}

// onlyPostpones reports whether w keeps the entry's weight, and replaces
// a live deadline with one no earlier, which the timer wheel need not know.
func (c *Cache[K, V]) onlyPostpones(r ref[K, V], w *write[K, V]) bool {
	if c.config.Weigher != nil && r.view.weights.At(r.n).Load() != w.weight {
		return false
	}
	return w.flags == 0 ||
		w.now < c.deadline(r.view.generation, r.n) && w.deadline >= r.view.deadlines.At(r.n).Load()
}

// replaceValue writes w's value into a locked slot.
func (c *Cache[K, V]) replaceValue(r ref[K, V], w *write[K, V]) {
	w.old, w.found = r.view.slots.Value(r.header), true
	if c.config.OnRemove != nil {
		w.removed.add(r.view.removal(r.header, r.state, Replaced))
	}
	r.view.slots.SetValue(r.header, w.value)
}

// lockForOverwrite locks an entry's slot if its flags are the given ones and no
// refresh or Compute has to be told of a write.
func (c *Cache[K, V]) lockForOverwrite(r ref[K, V], flags slot.State) bool {
	if !r.state.Has(flags) {
		return false
	}
	// A refresh or Compute raises guards and then reads the slot; this call locks
	// the slot and then reads guards. At least one of them sees the other.
	guards := &r.view.shard.guards
	if guards.Load() != 0 || !r.header.TryLockAndCount(r.state, c.spec.MaxCount) {
		return false
	}
	if guards.Load() != 0 {
		r.header.Release()
		return false
	}
	return true
}

func (c *Cache[K, V]) endOverwrite(r ref[K, V]) {
	r.state = r.header.Unlock(r.state | slot.Modified)
	c.overwritten(r)
}

// overwritten counts an overwrite, and does the part of a hit that locking did not.
func (c *Cache[K, V]) overwritten(r ref[K, V]) {
	if c.config.Stats {
		r.view.shard.stats.overwrites.Inc()
	}
	if c.spec.Hits > policy.HitCount {
		c.hit(r)
	}
}
