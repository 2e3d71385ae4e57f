package winnow

import (
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/readbuf"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// view is the part of a shard that is used without its lock. The struct is
// immutable: a shard that grows publishes a new one. An old view lacks only
// entries that were inserted after it was replaced.
type view[K comparable, V any] struct {
	index index.Index
	slots arena.Slots[K, V]
	*generation
	shard *shard[K, V]
}

// generation is what belongs to one numbering of a shard's slots. Clearing or
// compacting the shard starts another.
type generation struct {
	stamp atomic.Uint32   // what a hit writes in a mark; never 0 under HitRecord
	hits  *readbuf.Buffer // nil unless the policy has HitRecord

	// Written under the slot's lock, and validated by its header.
	deadlines column.Column[atomic.Int64] // of Timed entries
	weights   column.Column[atomic.Int64] // with a Weigher
	refreshes column.Column[atomic.Int64] // with RefreshAfter; see refreshTime

	lastUses column.Column[atomic.Int64] // with IdleTTL; readers raise it without a lock

	// Guarded by the shard's lock.
	costs  column.Column[float64] // of Costed entries
	hashes column.Column[uint64]  // with Config.Hash, which must not run under a lock
}

func (g *generation) bytes() int {
	return g.deadlines.Bytes() + g.weights.Bytes() + g.refreshes.Bytes() + g.lastUses.Bytes() +
		g.costs.Bytes() + g.hashes.Bytes()
}

// ref is an entry as it was found. What is read from its slot is valid if the
// header is still unchanged afterward.
type ref[K comparable, V any] struct {
	view   *view[K, V]
	header *slot.Header // nil: not found
	state  slot.State
	n      uint32
}

func (r ref[K, V]) unchanged() bool { return r.header.Unchanged(r.state) }

// find returns the key's entry and value, expired or not. If the entry's state is
// Moved, the caller must try again in a newer view.
func (v *view[K, V]) find(key K, hash uint64) (ref[K, V], V) {
	h, state, n, value := v.slots.Find(&v.index, hash, key)
	return ref[K, V]{v, h, state, n}, value
}

// lookup returns the key's entry and value, expired or not.
func (c *Cache[K, V]) lookup(key K, hash uint64) (ref[K, V], V) {
	for {
		r, value := c.viewOf(hash).find(key, hash)
		if !r.state.Moved() {
			return r, value
		}
		r.view.shard.await()
	}
}

// read returns the key's entry and value unless it has expired. A use restarts
// IdleTTL.
func (c *Cache[K, V]) read(key K, hash uint64, use bool) (ref[K, V], V, bool) {
	for {
		r, value := c.lookup(key, hash)
		if r.header == nil || r.state&slot.Timed == 0 || c.alive(r, key, hash, use) {
			return r, value, r.header != nil
		}
	}
}

// use is read, counted as a request.
func (c *Cache[K, V]) use(key K, hash uint64) (ref[K, V], V, bool) {
	r, value := c.viewOf(hash).find(key, hash)
	r, value = c.useFound(r, value, key, hash)
	return r, value, r.header != nil
}

// useFound is the rest of use, given what find returned.
func (c *Cache[K, V]) useFound(r ref[K, V], value V, key K, hash uint64) (ref[K, V], V) {
	if r.state.Moved() || r.state&slot.Timed != 0 && !c.alive(r, key, hash, true) {
		r, value, _ = c.read(key, hash, true)
	}
	if r.header != nil && r.state&policy.CountMask < c.quiet {
		c.hit(r)
	}
	if uint64(uint32(hash)) < c.watched.Load() {
		c.observe(r.view.shard, hash, r.header != nil)
	}
	return r, value
}
