package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/due"
	"github.com/winnowcache/winnow/internal/core/readbuf"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// entries yields the slot and the state of each entry.
func (s *shard) entries(yield func(uint32, slot.State) bool) {
	for i := range s.issued {
		n := slot.Nth(i)
		if state := s.view.At(n).Load(); state&slot.Live != 0 && !yield(n, state) {
			return
		}
	}
}

// allocate returns a free slot, and makes sure of room for it in the index.
func (s *shard) allocate() uint32 {
	n := s.spare
	if s.spare = slot.None; n == slot.None {
		return s.allocateSlowly()
	}
	return n
}

func (s *shard) allocateSlowly() uint32 {
	if last := len(s.free) - 1; last >= 0 {
		n := s.free[last]
		s.free = s.free[:last]
		return n
	}
	s.grow()
	s.issued++
	return slot.Nth(s.issued - 1)
}

// smallGrowth is the factor by which a shard with less than a slab grows. It moves
// each time, so that a cache with few entries takes little memory.
const smallGrowth = 4

// grow makes sure that the slabs and the index can take one more slot.
func (s *shard) grow() {
	if s.issued == arena.MostTextKeys && s.view.HasTextKeys() && !s.view.Fields().Has(slot.Hash) {
		s.widen(slot.Hash.Set())
	}
	v := s.view
	if s.issued == v.Len() && v.Len() < slot.PerSlab {
		s.relocate(v.Remade(v.Fields(), min(max(2, smallGrowth*v.Len()), slot.PerSlab)))
		return
	}
	needSlab, needIndex := s.issued == v.Len(), s.issued >= v.Index.Room()
	if !needSlab && !needIndex {
		return
	}
	next := *v
	if needSlab {
		next.Slabs = v.Grown()
	}
	if needIndex {
		next.Index = index.New(s.issued + 1)
		for n := range s.entries {
			next.Index.Insert(v.IndexHash(v.At(n)), n)
		}
	}
	s.publish(&next)
}

func (s *shard) publish(v *View) {
	s.view, s.evictor.view = v, v
	if !s.retired {
		s.cache.layout.Load().show(v)
	}
}

// widen adds fields to every slot.
func (s *shard) widen(fields slot.Fields) {
	if fields.Has(slot.OwnTTL) {
		s.cache.noteExtended()
		s.cache.refreshes.Store(true)
	}
	s.relocate(s.view.Remade(s.view.Fields()|fields, s.view.Len()))
}

// relocate moves the entries to the same slots of other slabs. The policy does not
// notice.
func (s *shard) relocate(slabs arena.Slabs) {
	next := *s.view
	next.Slabs, next.Index = slabs, index.New(s.issued+1)
	for i := range s.issued {
		move(&next, slot.Nth(i), s.view, slot.Nth(i))
	}
	s.publish(&next)
}

// move leaves an entry's old slot Moved, which sends its readers and writers to wait
// for the shard's lock and the new view. A free slot hands on its version.
func move(next *View, to uint32, old *View, from uint32) {
	src, dst := old.At(from), next.At(to)
	state := src.Load()
	if state&slot.Live != 0 {
		state = src.Retire()
		next.Move(dst, &old.Slabs, src)
		next.Index.Insert(next.IndexHash(dst), to)
	}
	dst.Adopt(state)
}

// renumbered returns a view with a new numbering and n unwritten slots, and forgets
// the old numbering's free slots and deadlines.
func (s *shard) renumbered(like *arena.Slabs, n int) *View {
	v := &View{
		Index: index.New(n), Slabs: like.Remade(like.Fields(), n), numbering: new(numbering),
		shard: s, counts: s.view.counts, column: s.view.column, end: s.view.end,
	}
	if s.cache.eviction.spec.Hits == policy.HitRecord {
		v.hits = new(readbuf.Buffer)
		v.stamp.Store(1)
	}
	s.issued, s.free, s.spare, s.deadlines = n, nil, slot.None, due.Tree{}
	return v
}

// empty gives the shard no slots and no policy.
func (s *shard) empty() {
	s.publish(s.renumbered(&s.cache.blank, 0))
	s.evictor.dismiss()
}

// order returns the slots of all entries, from the least worth keeping.
func (s *shard) order() []uint32 {
	order := s.evictor.order(s.count)
	if s.evictor.members < s.count {
		for n, state := range s.entries {
			if s.cache.eviction.held(state) {
				order = append(order, n)
			}
		}
	}
	return order
}

// minWaste is the fewest free slots worth compacting for.
const minWaste = 2 * slot.PerSlab

// tidy compacts a shard that has lost two thirds of its entries. The removals
// that led there pay for the work.
func (s *shard) tidy() {
	if len(s.free) >= minWaste && len(s.free) > 2*int(s.count) {
		s.compact()
	}
}

// trim compacts a shard of which a quarter is free. It takes the lock.
func (s *shard) trim() {
	var op Op
	s.lock()
	defer s.unlock(&op)
	if len(s.free) >= minWaste && len(s.free) > int(s.count)/3 {
		s.evictor.catchUp()
		s.compact()
	}
}

// compact moves the entries to new slabs with no gaps.
func (s *shard) compact() {
	old, order, members := s.view, s.order(), s.evictor.members
	legacy := s.evictor.bequeath(order[:members])
	s.tags.renumber(order)
	next := s.renumbered(&old.Slabs, len(order))
	next.stamp.Store(old.stamp.Load())
	for i, from := range order {
		order[i] = slot.Nth(i)
		move(next, order[i], old, from)
		if h := next.At(order[i]); h.Load()&slot.Timed != 0 {
			s.deadlines.Add(order[i], s.cache.timing.deadline(next, h))
		}
	}
	s.publish(next)
	s.evictor.take(order[:members], legacy, true)
}
