package core

import (
	"errors"
	"math"
	"slices"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// The outcomes of one attempt at a write after which it tries again.
var (
	errNeedRoom = errors.New("must borrow")
	errClaimed  = errors.New("must wait for Compute")
	errRetired  = errors.New("must find the key's shard again")
	errUnswept  = errors.New("must free expired entries")
)

// Prefetch starts to fetch the cache lines that a write stores to.
func (c *Cache) Prefetch(hash uint64) {
	if v := c.View(hash); !v.Prefetch(v.Index, hash) {
		v.shard.prefetch(v.Index.Bucket(hash, 0))
	}
}

// WriteAndFinish is Write, and then Finish even if that panics.
func (c *Cache) WriteAndFinish(op *Op, key, value arena.Ref) error {
	defer c.Finish(op)
	return c.Write(op, key, value)
}

func (c *Cache) writeLocked(s *shard, op *Op, key, value arena.Ref) error {
	err := s.write(op, key, value, false)
	if err != nil {
		err = c.persist(s, op, key, value, err)
	}
	if c.tuner.due.Load() && !op.claiming && op.Watch == nil {
		c.Tune()
	}
	return err
}

// persist does what an attempt could not do under the shard's lock, and tries
// again. It keeps the claim or the borrow lock until it has succeeded, so other
// calls cannot overtake it for ever.
func (c *Cache) persist(s *shard, op *Op, key, value arena.Ref, err error) error {
	computing, swept := op.claiming, false
	defer func() {
		if c.budget.stopBorrowing(op); op.claiming && !computing {
			op.claiming = false
			s.claim.Unlock()
		}
	}()
	for ; ; err = s.write(op, key, value, swept) {
		switch {
		case errors.Is(err, errNeedRoom):
			c.borrow(op, key)
		case errors.Is(err, errClaimed):
			c.budget.stopBorrowing(op)
			s = c.claimFor(op)
			s.unlock(op)
		case errors.Is(err, errRetired):
			s = c.View(op.Hash).shard
		case errors.Is(err, errUnswept):
			l := c.layout.Load()
			swept = !slices.ContainsFunc(l.shards, func(s *shard) bool { return s.sweep(op) }) && c.layout.Load() == l
			continue
		default:
			return err
		}
		c.resume(op)
	}
}

// write makes one attempt. It takes the lock.
func (s *shard) write(op *Op, key, value arena.Ref, swept bool) error {
	c := s.cache
	waited := s.lock()
	defer s.unlock(op)
	switch {
	case s.retired:
		return errRetired
	case c.closed.Load():
		return s.refused(ErrClosed)
	case op.Watch != nil && !op.Watch.admits(op.Tags):
		return nil
	case s.mustWait(op):
		return errClaimed
	case waited:
		c.resume(op)
	}
	s.evictor.catchUp()
	n := slot.None
	if matches, more := s.view.Index.Bucket(op.Hash, 0).Match(op.Hash); matches != 0 || more {
		n = s.findLive(op, key)
	}
	if op.Mode != Put && s.needless(op, n, value) {
		return nil
	}
	if op.KeepOwnTTL && n != slot.None {
		op.TTL = s.view.options(s.view.At(n)).TTL
		c.setDeadline(op)
		n = s.findLive(op, key) // Time has moved on.
	}
	if len(s.stale.heap) != 0 && op.Mode != Amend {
		s.forgetStale(op, key)
	}

	// What the entry weighs now and afterward, and how much of that cannot be evicted.
	weight, flags := int64(1), c.flags(op)
	var oldWeight, oldHeld, held int64
	if c.budget.weighted {
		weight = op.Weight
	}
	if n != slot.None {
		h := s.view.At(n)
		state := h.Load()
		if flags, oldWeight = op.inherit(flags, state), s.view.weight(h); op.Mode == Amend {
			weight = oldWeight
		}
		if c.eviction.held(state) {
			oldHeld = oldWeight
		}
	}
	if op.Refusal != nil || weight > c.budget.limit.Load()-(c.budget.held.Load()-oldHeld) {
		if err := s.tooHeavy(op, key, n, weight, swept); err != nil {
			return err
		}
	}
	if op.need = weight - oldWeight; op.Mode == Restore && !c.budget.fund(op) {
		return ErrFull
	}
	if c.eviction.held(flags) {
		held = weight
	} else if n == slot.None {
		s.evictor.prepare(op.Hash)
	}
	if !s.makeRoom(op, n) {
		return errNeedRoom
	}

	if op.Mode != Amend && (s.watches.intact != 0 || c.shadow != nil) {
		s.supersede(op, key)
	}
	if held != oldHeld && !c.budget.add(&c.budget.held, held-oldHeld) {
		return s.refuse(op, key, n, ErrFull)
	}
	if fields := c.fields(op, flags); fields&^s.view.Fields() != 0 {
		s.widen(fields)
	}
	kind := Write
	if n == slot.None {
		n = s.insert(op, key, value, weight, flags)
	} else {
		s.update(op, n, value, weight, flags)
	}
	if c.samples(op.Hash) {
		if op.Mode == Amend {
			kind = Change
		}
		c.observe(kind, op.Hash, s.place(n), op)
	}
	s.tidy()
	return nil
}

// needless reports whether a write's condition fails, given the key's entry.
func (s *shard) needless(op *Op, n uint32, value arena.Ref) bool {
	switch {
	case op.Mode == Amend:
		return n == slot.None && op.Refusal == nil
	case n == slot.None:
		return op.Mode == Restore && op.hasKept && op.kept <= op.now
	case op.Exchange:
		s.copyOut(n, value)
	}
	op.Found = true
	return true
}

// flags returns those that a write gives a new entry.
func (c *Cache) flags(op *Op) (flags slot.State) {
	if op.deadline != clock.Never || c.timing.idle != 0 {
		flags = slot.Timed
	}
	if op.Pin {
		flags |= slot.Pinned
	}
	if op.Tags != "" {
		flags |= slot.Tagged
	}
	return flags
}

// inherit returns the flags that op leaves on an entry that has the old ones.
func (op *Op) inherit(flags, old slot.State) slot.State {
	if op.KeepTTL {
		flags = flags&^slot.Timed | old&slot.Timed
	}
	if op.KeepOptions {
		flags |= old & slot.Pinned
	}
	if op.KeepOptions || op.Mode == Amend {
		flags |= old & slot.Tagged
	}
	return flags
}

// fields returns those that op needs and a cache may lack.
func (c *Cache) fields(op *Op, flags slot.State) (fields slot.Fields) {
	if flags&slot.Timed != 0 {
		fields = slot.Deadline.Set()
	}
	if op.Cost != 0 {
		fields |= slot.Cost.Set()
	}
	if op.RefreshAfter != 0 {
		fields |= slot.Refresh.Set() | slot.OwnRefresh.Set() | slot.OwnTTL.Set()
	} else if op.TTL != 0 && c.timing.refresh != 0 {
		fields |= slot.OwnTTL.Set()
	}
	return fields
}

// tooHeavy deals with a write that has a refusal, or does not fit beside the entries
// that cannot be evicted. It returns nil if the write may go on all the same.
func (s *shard) tooHeavy(op *Op, key arena.Ref, n uint32, weight int64, swept bool) error {
	switch c := s.cache; {
	case op.Refusal != nil:
		return s.refuse(op, key, n, op.Refusal)
	case op.Mode == Amend: // It adds no weight, though a Resize may have left its entry above the limit.
		return nil
	case weight > c.budget.limit.Load():
		return s.refuse(op, key, n, ErrTooLarge)
	case !swept && c.sweeper.needed.Load():
		return errUnswept
	}
	return s.refuse(op, key, n, ErrFull)
}

// refuse removes the value that a refused write was meant to replace.
func (s *shard) refuse(op *Op, key arena.Ref, n uint32, reason error) error {
	if op.Mode == Put {
		defer s.cache.observeDelete(op.Hash)
		s.supersede(op, key)
		if n != slot.None && !s.cache.eviction.forbids(s.view.At(n).Load()) {
			s.remove(op, n, Deleted)
		}
	}
	return s.refused(reason)
}

func (s *shard) refused(reason error) error {
	if s.stats != nil {
		s.stats.refusals++
	}
	return reason
}

// insert adds an entry, for which op has the credit, and returns its slot.
func (s *shard) insert(op *Op, key, value arena.Ref, weight int64, flags slot.State) uint32 {
	n := s.allocate()
	c, v := s.cache, s.view
	h := v.At(n)
	op.Found = false
	v.Fill(h, op.Hash, key, value)
	if flags&slot.Timed != 0 {
		release.Int64(v.Field(h, slot.Deadline), op.deadline)
	}
	if v.Fields()&(1<<slot.Weight|1<<slot.Cost) != 0 {
		op.setPrices(v, h, false)
	}
	if v.Fields()&timeFields != 0 {
		c.timing.setTimes(v, h, op)
	}
	// The index comes first. A reader can reach a reused slot through a stale
	// lane, and must not see an entry there that a later reader could miss.
	v.Index.Insert(op.Hash, n)
	if op.Modified {
		flags |= slot.Modified
	}
	h.Publish(flags)

	op.Stored = true
	op.credit -= weight
	s.count++
	s.weight += weight
	if flags&slot.Tagged != 0 {
		s.retag(n, op.Tags)
	}
	if flags&slot.Timed != 0 {
		s.schedule(op, n, c.timing.deadline(v, h))
	}
	if !c.eviction.held(flags) {
		s.evictor.enter(policy.Entry{Slot: n, Hash: op.Hash, Warm: op.Mode >= Preload}, weight)
	}
	return n
}

// timeFields are those that timing.setTimes writes.
const timeFields = 1<<slot.LastUse | 1<<slot.Refresh

// setPrices stores the weight and the cost of a new value, in a slot that is free or
// locked.
func (op *Op) setPrices(v *View, h *slot.Header, keepCost bool) {
	if v.Fields().Has(slot.Weight) {
		release.Int64(v.Field(h, slot.Weight), op.Weight)
	}
	if v.Fields().Has(slot.Cost) && !keepCost {
		release.Int64(v.Field(h, slot.Cost), int64(math.Float64bits(op.Cost)))
	}
}

// update changes an entry, for which op has the credit.
func (s *shard) update(op *Op, n uint32, value arena.Ref, weight int64, flags slot.State) {
	c, v := s.cache, s.view
	h := v.At(n)
	growth := weight - v.weight(h)
	old := h.Lock()
	if flags&slot.Timed != 0 && !op.KeepTTL {
		release.Int64(v.Field(h, slot.Deadline), op.deadline)
	}
	state := old&^(slot.Timed|slot.Pinned|slot.Tagged) | flags
	if op.Found = true; op.Mode == Amend {
		if !op.KeepTTL {
			op.setOwnTTL(v, h)
		}
		h.Adopt(state)
	} else {
		if c.onRemove != nil {
			op.note(v, h, old, Replaced)
		}
		c.replace(v, h, op, value)
		op.setPrices(v, h, op.KeepOptions && op.Cost == 0)
		op.Stored, state = true, h.Commit(state|slot.Modified, c.eviction.spec.MaxCount)
		if s.stats != nil {
			s.stats.removals[Replaced]++
		}
	}
	op.credit -= growth
	s.weight += growth
	if op.Tags != "" || old&^flags&slot.Tagged != 0 {
		s.retag(n, op.Tags)
	}
	if flags&slot.Timed != 0 {
		s.schedule(op, n, c.timing.deadline(v, h))
	}
	s.evictor.changed(Place{v, h, state, n}, old, growth, op.Mode != Amend)
}
