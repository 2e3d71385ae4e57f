package core

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/core/readbuf"
	"github.com/winnowcache/winnow/internal/core/striped"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// View is the part of a shard that is used without its lock. The struct is
// immutable: a shard that grows publishes a new one. An old view lacks only entries
// that were inserted after it was replaced.
type View struct {
	Index index.Index
	arena.Slabs
	*numbering
	shard  *shard
	counts *striped.Counters // nil without Config.Stats
	column int               // where the shard's counts start
	end    int32             // it has the prefixes from its shard's first up to this

	_ [viewPad]byte
}

// viewPad brings a View to a size whose objects start on a cache line.
const viewPad = 52

// numbering is what belongs to one assignment of slot numbers. Clearing or
// compacting a shard starts another.
type numbering struct {
	stamp   atomic.Uint32   // what a hit writes in a mark; never 0 under HitRecord
	tickDue atomic.Bool     // see countStamp
	hits    *readbuf.Buffer // nil unless the policy has HitRecord
}

// Await waits for the holder of the shard's lock, who may be moving its entries.
func (v *View) Await() {
	v.shard.mu.Lock()
	defer v.shard.mu.Unlock()
}

// Place is where a search of a view found a key, and in what state. What was read
// from the slot is valid as long as the header is unchanged.
type Place struct {
	View   *View
	Header *slot.Header // nil: not found
	State  slot.State
	N      uint32
}

// Unchanged reports whether the entry is still as it was found.
func (p Place) Unchanged() bool { return p.Header.Unchanged(p.State) }

// The next five methods are Use for its commonest cases, in pieces that are small enough
// to be inlined. A hit waits for memory, and the processor can overlap that with the next
// hit's wait only if few instructions come between.

// Marked reports whether a search found an entry whose hit the policy need not hear of,
// for a key that no one samples.
func (c *Cache) Marked(state slot.State, hash uint64) bool {
	// The conditions are one comparison, since a chain of them would be kept as a value and
	// tested again. A wrong flag, or a difference below zero, leaves high bits set.
	above := (state&(slot.Live|slot.Locked|policy.CountMask) ^ slot.Live) - c.eviction.quiet
	return uint64(above)>>16|(uint64(uint32(hash))-c.sampled.Load())>>63 == 0
}

// Lasts reports whether that entry, if it is Timed, is sure to be alive without a look at the clock.
func (c *Cache) Lasts(v *View, h *slot.Header, state slot.State) bool {
	return c.Clock.Ahead(v.Load(h, slot.Deadline)) && h.Unchanged(state)
}

// Counted reports whether such a hit needs no counting, or has now been counted. Stack
// is from arena.StackHint.
func (c *Cache) Counted(v *View, stack uint64) bool {
	return v.counts == nil || v.counts.TryInc(stack, v.column+hits)
}

// Count counts a hit that Counted did not.
func (c *Cache) Count(v *View, stack uint64) { v.counts.IncShared(stack, v.column+hits) }

// Unheeded reports whether no one wants to hear of a miss.
func (c *Cache) Unheeded(hash uint64) bool {
	return !c.keepsStats && uint64(uint32(hash)) >= c.sampled.Load() && !c.eviction.wantsMiss(hash)
}

// Use completes a request, given what a search found: it checks the deadline, and
// tells the policy and the statistics. If it cannot be sure that the entry is alive
// it counts nothing and returns false, and the caller turns to Read.
func (c *Cache) Use(p Place, hash uint64) bool { return c.use(p, hash, false) }

func (c *Cache) use(p Place, hash uint64, sure bool) bool {
	if p.State&(slot.Locked|slot.Timed) != 0 && !sure {
		if c.timing.idle != 0 {
			if !c.touch(p) {
				return false
			}
		} else if p.State&slot.Locked != 0 {
			return false
		} else if deadline := p.View.Load(p.Header, slot.Deadline); !p.Unchanged() || c.Clock.Reached(deadline) {
			return false
		}
	}
	if p.Header == nil {
		if c.eviction.wantsMiss(hash) {
			p.View.shard.evictor.misses.Add(hash)
		}
	} else if p.State&policy.CountMask < c.eviction.quiet {
		c.eviction.hit(p)
	}
	if counts := p.View.counts; counts != nil {
		i, stack := p.View.column+hits, arena.StackHint()
		if p.Header == nil {
			i += misses - hits
		}
		if !counts.TryInc(stack, i) {
			counts.IncShared(stack, i)
		}
	}
	if uint64(uint32(hash)) < c.sampled.Load() {
		c.observeRead(p, hash)
	}
	return true
}

// touch restarts IdleTTL if the entry is alive.
func (c *Cache) touch(p Place) bool {
	if p.State&slot.Locked != 0 {
		return false
	}
	deadline, now := c.timing.deadline(p.View, p.Header), c.Clock.Now()
	if !p.Unchanged() || now >= deadline {
		return false
	}
	// expire locks the slot and then reads the time; this call stores the time and
	// then checks the slot. At least one of them sees the other.
	raise(p.View.Field(p.Header, slot.LastUse), now)
	return p.Unchanged()
}

func raise(field *int64, t int64) {
	for {
		if old := atomic.LoadInt64(field); old >= t || atomic.CompareAndSwapInt64(field, old, t) {
			return
		}
	}
}

// Alive is Use for a read that leaves no trace.
func (c *Cache) Alive(p Place) bool {
	if p.State&(slot.Locked|slot.Timed) != slot.Timed {
		return p.State&slot.Locked == 0
	}
	deadline := c.timing.deadline(p.View, p.Header)
	return p.Unchanged() && !c.Clock.Reached(deadline)
}

// Times are those of an entry, each clock.Never if it has none.
type Times struct{ Deadline, LastUse, Refresh int64 }

// Entry is a place, and what its slot held beside the key and the value.
type Entry struct {
	Place
	Times
	Options // Tags is set only by calls that take the shard's lock
}

// Expiry returns when an entry expires if it is not used again.
func (c *Cache) Expiry(t Times) int64 {
	if c.timing.idle == 0 {
		return t.Deadline
	}
	return min(t.Deadline, clock.After(t.LastUse, c.timing.idle))
}

// entry loads the fields of a place.
func (p Place) entry() Entry {
	e := Entry{Place: p, Times: Times{clock.Never, clock.Never, clock.Never}}
	v, fields := p.View, p.View.Fields()
	if p.State&slot.Timed != 0 {
		e.Deadline = v.Load(p.Header, slot.Deadline)
	}
	if fields.Has(slot.LastUse) {
		e.LastUse = v.Load(p.Header, slot.LastUse)
	}
	e.Refresh, e.Options = v.RefreshAt(p.Header), v.options(p.Header)
	return e
}

// RefreshAt returns when an entry is next due a refresh, with its RefreshNotes.
func (v *View) RefreshAt(h *slot.Header) int64 {
	if !v.Fields().Has(slot.Refresh) {
		return clock.Never
	}
	return v.Load(h, slot.Refresh) ^ clock.Never
}

// options returns those that are in the slot.
func (v *View) options(h *slot.Header) (o Options) {
	if v.Fields().Has(slot.OwnTTL) {
		o.TTL = time.Duration(v.Load(h, slot.OwnTTL))
	}
	if v.Fields().Has(slot.OwnRefresh) {
		o.RefreshAfter = time.Duration(v.Load(h, slot.OwnRefresh))
	}
	o.Cost = v.cost(h)
	return o
}

func (s *shard) options(h *slot.Header, n uint32) Options {
	o := s.view.options(h)
	o.Tags = s.tagsOf(n)
	return o
}

func (v *View) cost(h *slot.Header) float64 {
	if !v.Fields().Has(slot.Cost) {
		return 0
	}
	return math.Float64frombits(uint64(v.Load(h, slot.Cost)))
}

// Inspect is Alive that also returns the entry of a place that has one.
func (c *Cache) Inspect(p Place) (e Entry, alive bool) {
	e = p.entry()
	alive = p.State&slot.Locked == 0 && p.Unchanged() && (p.State&slot.Timed == 0 || !c.Clock.Reached(c.Expiry(e.Times)))
	return e, alive
}

// Left returns how long the entry that was found at a place has left.
func (c *Cache) Left(p Place, hash uint64, key arena.Ref) (time.Duration, bool) {
	e, ok := c.Inspect(p)
	if !ok {
		e, ok = c.Read(hash, key, arena.Ref{}, false)
	}
	if !ok {
		return 0, false
	}
	if e.State&slot.Timed == 0 {
		return clock.Forever, true
	}
	// It was alive a moment ago.
	expiry := c.Expiry(e.Times)
	return clock.Until(expiry, min(c.Clock.Now(), expiry-1)), true
}

// Read settles, under locks, a read that could not be settled without. So no read
// retries. It copies the value, and with use does all that Use does.
//
// A reader that sees the deadline pass removes the entry before it reports a miss.
// Otherwise a slower call, with an earlier reading of the clock, could extend the
// entry and bring it back.
func (c *Cache) Read(hash uint64, key, value arena.Ref, use bool) (e Entry, ok bool) {
	op := Op{Hash: hash}
	defer c.Finish(&op)
	e = c.read(&op, key, value, use)
	if use {
		c.use(e.Place, hash, true)
	}
	return e, e.Header != nil
}

func (c *Cache) read(op *Op, key, value arena.Ref, use bool) Entry {
	s := c.lockFor(op)
	defer s.unlock(op)
	s.evictor.catchUp()
	n := s.findLive(op, key)
	if n == slot.None {
		s.tidy()
		return Entry{Place: Place{View: s.view}}
	}
	e := s.copyOut(n, value)
	if use && s.cache.timing.idle != 0 {
		raise(s.view.Field(e.Header, slot.LastUse), op.now)
	}
	return e
}

// copyOut reads an entry under its slot's lock. With the zero Ref it copies no value.
func (s *shard) copyOut(n uint32, value arena.Ref) Entry {
	h := s.view.At(n)
	e := Place{s.view, h, h.Lock(), n}.entry()
	if value != (arena.Ref{}) {
		s.view.LoadValue(h, value)
	}
	h.Release()
	e.Tags = s.tagsOf(n)
	return e
}
