package core

import (
	"container/heap"
	"math"
	"slices"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/internal/slot"
)

// estate is what an heir gets of a shard's members.
type estate struct {
	members []uint32
	legacy  legacy
}

// retire moves all that a shard has to its heirs. It takes their locks. The policies run
// only before and after the move, and one that panics costs its entries their order.
func (s *shard) retire(p *panics, heirs []*shard) {
	var op Op
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, heir := range heirs {
		heir.mu.Lock()
		defer heir.mu.Unlock()
		if heir.view.end != heir.first {
			p.catch(heir.evictor.catchUp)
		}
	}
	var order []uint32
	var standing legacy
	p.catch(func() {
		s.evictor.catchUp()
		order = s.order()
		standing = s.evictor.bequeath(order[:s.evictor.members])
	})
	if s.evictor.busy {
		order, standing = nil, legacy{}
		for n := range s.entries {
			order = append(order, n)
		}
	}

	count := s.cache.Shards()
	heirOf := func(hash uint64) int {
		// A key whose bytes have changed may no longer hash into the range.
		return min(max(rangeOf(prefix(hash), count)-int(heirs[0].number), 0), len(heirs)-1)
	}
	estates := make([]estate, len(heirs))
	for i, heir := range heirs {
		heir.reserve(s)
		// Garbage costs page faults under the locks, so there is room for an eighth above the mean.
		room := int64(len(order)) * int64(min(heir.end, s.end)-max(heir.first, s.first)) / int64(s.end-s.first) * 9 / 8
		estates[i] = estate{make([]uint32, 0, room), legacy{standings: make([]uint64, 0, room)}}
	}
	for i, n := range order {
		if i+lookAhead < len(order) {
			s.view.At(order[i+lookAhead]).Prefetch()
		}
		at := 0
		if len(heirs) > 1 {
			at = heirOf(s.view.Hash(s.view.At(n)))
		}
		if to, member := heirs[at].receive(s, n); member {
			e := &estates[at]
			if e.members = append(e.members, to); standing.policy != nil {
				e.legacy.standings = append(e.legacy.standings, standing.standings[i])
			}
		}
	}
	s.handOver(func(hash uint64) *shard { return heirs[heirOf(hash)] })
	heirs[0].inheritCounters(s)

	for i, heir := range heirs {
		first, next := heir.view.end == heir.first, *heir.view
		next.end = min(heir.end, s.end)
		heir.evictor.span = next.end - heir.first
		heir.publish(&next)
		estates[i].legacy.policy = standing.policy
		p.catch(func() {
			heir.evictor.take(estates[i].members, estates[i].legacy, first)
			if !first || next.end != heir.end {
				heir.merge(estates[i].members)
			}
		})
		heir.settle(&op)
	}
	s.retired, s.weight, s.count, s.tags = true, 0, 0, tagIndex{}
	s.empty()
	s.settle(&op)
}

// merger remembers how the entries that a shard has received ranked where they came from.
type merger struct {
	numbering *numbering
	ranks     []uint8 // by slot, from 1 for the least worth keeping; 0 is unknown
}

// merge notes the order of some members that have just come. Once the last have come, it
// interleaves the orders. Otherwise the best of the first shard would rank below the worst
// of the last.
func (s *shard) merge(members []uint32) {
	const top = math.MaxUint8
	if s.merging == nil || s.merging.numbering != s.view.numbering {
		s.merging = &merger{numbering: s.view.numbering}
	}
	m := s.merging
	for i, n := range members {
		m.ranks = column.Reach(m.ranks, n)
		m.ranks[n] = uint8(1 + int64(i)*(top-1)/int64(len(members)))
	}
	if s.view.end != s.end {
		return
	}
	s.merging = nil
	s.evictor.catchUp()
	merged := slices.Collect(order.ByClass(slices.Values(s.evictor.order(s.evictor.members)), func(n uint32) uint8 {
		if int(n) >= len(m.ranks) || m.ranks[n] == 0 {
			return top // It was inserted meanwhile.
		}
		return m.ranks[n]
	}))
	s.evictor.take(merged, s.evictor.bequeath(merged), true)
}

// lookAhead is how many entries before its move a slot is asked for.
const lookAhead = 8

// reserve gives a shard with no slots room for its part of another's entries, or for a few
// times as many if it is to get more from others.
func (s *shard) reserve(from *shard) {
	const most = 4
	n := int(min(int64(from.count)*int64(s.end-s.first)/int64(from.end-from.first), most*int64(from.count)))
	if s.view.Len() == 0 && n > 0 {
		next, fields := *s.view, from.view.Fields()
		if n > arena.MostTextKeys && next.HasTextKeys() {
			fields |= slot.Hash.Set()
		}
		next.Slabs, next.Index = next.Remade(next.Fields()|fields, n), index.New(n)
		s.publish(&next)
	}
}

// receive moves an entry here from another shard. It returns its slot, and whether the
// policy is to have it.
func (s *shard) receive(from *shard, n uint32) (to uint32, member bool) {
	old := from.view
	if old.Fields()&^s.view.Fields() != 0 {
		s.widen(old.Fields())
	}
	to = s.allocate()
	c, v := s.cache, s.view
	src, dst := old.At(n), v.At(to)
	state := src.Retire()
	v.Move(dst, &old.Slabs, src)
	v.Index.Insert(v.IndexHash(dst), to)
	dst.Publish(state & (slot.FlagMask | slot.MarkMask))

	// The budget's totals stay as they are.
	member = !c.eviction.held(state)
	s.count, s.weight = s.count+1, s.weight+v.weight(dst)
	s.counted.entries, from.counted.entries = s.counted.entries+1, from.counted.entries-1
	if !member {
		s.counted.fixed, from.counted.fixed = s.counted.fixed+1, from.counted.fixed-1
	}
	if state&slot.Timed != 0 {
		s.deadlines.Add(to, c.timing.deadline(v, dst))
	}
	if state&slot.Tagged != 0 {
		s.tags.add(to, from.tagsOf(n))
	}
	return to, member
}

// handOver gives a shard's stale entries and its watches to their heirs.
func (s *shard) handOver(heirOf func(hash uint64) *shard) {
	for _, e := range s.stale.heap {
		heir := heirOf(e.hash)
		if heap.Push(&heir.stale, e); e.label != nil {
			heir.tags.add(slot.None, e.label.tags)
			e.label = heir.tags.detach(slot.None)
			e.label.stale = e
		}
	}
	for _, w := range slices.Backward(s.watches.appendTo(nil)) {
		heir, guarding := heirOf(w.Hash), w.guarding
		s.guard(w, false)
		heir.watches.add(w)
		heir.guard(w, guarding)
	}
	s.stale, s.watches = staleEntries{}, watches{}
}
