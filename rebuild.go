package winnow

import (
	"slices"

	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/readbuf"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// grow makes sure that the slabs and the index can take one more slot.
func (s *shard[K, V]) grow() {
	needSlab, needIndex := s.issued == s.view.slots.Len(), s.issued >= s.view.index.Room()
	if !needSlab && !needIndex {
		return
	}
	next := *s.view
	if needSlab {
		next.slots = next.slots.Grown()
	}
	if needIndex {
		next.index = index.New(s.issued + 1)
		for _, n := range s.liveSlots(nil) {
			next.index.Insert(s.hashOf(&next, n), n)
		}
	}
	s.publish(&next)
}

// liveSlots returns the slots of the entries whose state passes keep, if given.
func (s *shard[K, V]) liveSlots(keep func(slot.State) bool) []uint32 {
	var live []uint32
	for i := range s.issued {
		n := slot.Nth(i)
		if state := s.view.slots.At(n).Load(); state&slot.Live != 0 && (keep == nil || keep(state)) {
			live = append(live, n)
		}
	}
	return live
}

// order returns the slots of all entries, from the least worth keeping.
func (s *shard[K, V]) order() []uint32 {
	s.inPolicy = true
	order := slices.AppendSeq(make([]uint32, 0, s.count), s.policy.Order())
	s.inPolicy = false
	if s.members < s.count {
		order = append(order, s.liveSlots(s.cache.held)...)
	}
	return order
}

// restart begins a generation with n unwritten slots. It does not publish it.
func (s *shard[K, V]) restart(n int) {
	v := &view[K, V]{index: index.New(n), slots: s.noSlots, generation: new(generation), shard: s}
	for v.slots.Len() < n {
		v.slots = v.slots.Grown()
	}
	if s.cache.spec.Hits == policy.HitRecord {
		v.hits = new(readbuf.Buffer)
		v.stamp.Store(1)
	}
	s.view, s.issued, s.free, s.spare, s.timers = v, n, nil, slot.None, nil
	if n == 0 {
		s.nextDue.Store(never)
	}
}

// seat makes a new policy and hands it the given entries. They keep their hit
// counts; whatever else the old policy knew is lost.
func (s *shard[K, V]) seat(entries []uint32) {
	s.inPolicy = true
	s.members, s.evictable = 0, 0
	s.policy = s.cache.spec.New(table[K, V]{s})
	s.policyAt.Store(prefetch.Address(s.policy))
	s.preparer, _ = s.policy.(policy.Preparer)
	s.updater, _ = s.policy.(policy.Updater)
	if s.cache.spec.Hits == policy.HitRecord {
		s.recorder, _ = s.policy.(policy.Recorder)
	}
	for _, n := range entries {
		h := s.view.slots.At(n)
		count := h.Load().Mark() & policy.CountMask
		s.reenter(n)
		if s.cache.spec.Hits == policy.HitCount {
			h.SetMark(h.Load().Mark()&^policy.CountMask | count)
		}
	}
	s.inPolicy = false
}

// repair replaces a policy that panicked, and may be in any state.
func (s *shard[K, V]) repair() {
	s.seat(s.liveSlots(func(state slot.State) bool { return !s.cache.held(state) }))
}

// clear empties the shard. If it had entries, it leaves their view in old, even
// if making a new policy panics. It takes the lock.
func (s *shard[K, V]) clear(old **view[K, V]) {
	s.claim.Lock()
	defer s.claim.Unlock()
	var tx txn[K, V]
	s.lock()
	defer s.unlock(&tx)

	s.dropFlights()
	if s.issued == 0 {
		return
	}
	*old = s.view
	held := s.weight - s.evictable
	if s.inPolicy {
		held = 0
		for _, n := range s.liveSlots(s.cache.held) {
			held += s.weightOf(n)
		}
	}
	s.cache.budget.held.Add(-held)
	if s.stats != nil {
		s.stats.removals[Cleared] += uint64(s.count)
	}
	tx.credit, s.weight, s.count = s.weight, 0, 0
	s.restart(0)
	s.publish(s.view)
	s.seat(nil)
}

// minWaste is the fewest free slots worth compacting for.
const minWaste = 2 * slot.PerSlab

// tidy compacts a shard that has lost two thirds of its entries. The removals
// that led there pay for the work.
func (s *shard[K, V]) tidy() {
	if len(s.free) >= minWaste && len(s.free) > 2*int(s.count) {
		s.compact()
	}
}

// compact moves the entries to new slabs with no gaps. Each old slot is left
// Moved, which sends its readers and writers to wait for the new view.
func (s *shard[K, V]) compact() {
	old, order, members := s.view, s.order(), s.members
	s.restart(len(order))
	for i, from := range order {
		order[i] = slot.Nth(i)
		s.move(old, from, order[i])
	}
	s.publish(s.view)
	s.seat(order[:members])
}

func (s *shard[K, V]) move(old *view[K, V], from, to uint32) {
	v, config := s.view, &s.cache.config
	src, dst := old.slots.At(from), v.slots.At(to)
	state := src.Retire()
	hash := s.hashOf(old, from)
	v.slots.SetKey(dst, old.slots.Key(src))
	v.slots.SetValue(dst, old.slots.Value(src))
	v.index.Insert(hash, to)
	dst.Publish(state & slot.FlagMask)
	dst.SetMark(state.Mark())

	if config.Hash != nil {
		*v.hashes.Make(to) = hash
	}
	if state&slot.Costed != 0 {
		*v.costs.Make(to) = *old.costs.At(from)
	}
	if config.Weigher != nil {
		v.weights.Make(to).Store(old.weights.At(from).Load())
	}
	if config.RefreshAfter != 0 {
		v.refreshes.Make(to).Store(old.refreshes.At(from).Load())
	}
	if config.IdleTTL != 0 {
		v.lastUses.Make(to).Store(old.lastUses.At(from).Load())
	}
	if state&slot.Timed != 0 {
		v.deadlines.Make(to).Store(old.deadlines.At(from).Load())
		s.schedule(to)
	}
}
