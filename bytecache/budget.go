package bytecache

import (
	"math"
	"runtime"
	"sync/atomic"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/memory/blocks"
	"github.com/winnowcache/winnow/policy"
)

// budget divides MaxBytes between the engine and the pages.
//
// There are two limits. The heap's is on pages: what the engine's measured memory
// leaves. The engine's is on weight, and is lower by the heap's slack, so that a
// write finds a free block before it has evicted anything. Only a call that has
// stopped the writers changes them.
type budget struct {
	total    int64
	usable   int64 // by the engine and the heap
	fixed    int64 // memory that neither of them counts
	perEntry int64 // the engine's memory that is charged to an entry's weight
	large    int64 // a write of more weight makes its room before it allocates
	floor    int64 // of the engine's limit: the weight of the largest entry
	interval int   // the growth of a stripe between audits
	timed    bool  // the configuration gives entries deadlines
	evicts   bool  // the policy may evict any entry

	staged atomic.Int64 // weight of the blocks that a Restore has not published
}

const (
	// usualPerEntry is a first guess, which audits correct.
	usualPerEntry = 56
	// safePerEntry is more than the engine ever needs. It is charged if entries
	// cannot be evicted, since then a correction would come too late.
	safePerEntry = 96

	// headroomShare is the part of the budget that is left for the engine to grow
	// into between audits.
	headroomShare = 128
	// churnPerGrowth is the writes that count as one new entry toward an audit.
	// They can add deadlines, and the history of a policy.
	churnPerGrowth = 8

	// What the engine does not count: for the cache, for a shard, and for a shard's
	// counters on each processor.
	cacheBytes, shardBytes, counterBytes = 8 << 10, 2 << 10, 384

	// sparePages is how many pages one stop of the writers tries to win.
	sparePages = 8
)

func (c *Cache) startBudget(config Config, procs int) {
	b := &c.budget
	b.total, b.perEntry, b.evicts = config.MaxBytes, safePerEntry, c.index.Spec().Scope == policy.ScopeAll
	if b.evicts {
		b.perEntry = usualPerEntry
	}
	b.timed = config.TTL|config.IdleTTL != 0 || config.ExpireAt != nil
	perShard := int64(shardBytes)
	if config.Stats {
		perShard += counterBytes * int64(procs)
	}
	b.fixed = cacheBytes + int64(len(c.stripes))*stripeBytes + int64(c.index.Shards())*perShard
	b.usable = b.total - b.total/headroomShare - b.fixed
	b.large = c.heap.Slack() / 4
	b.floor = c.MaxEntry() + c.MaxEntry()/64 + 2*c.heap.PageSize()
	b.interval = int(b.total / headroomShare / safePerEntry / int64(len(c.stripes)))
	c.setLimits(c.measure())
}

// ownBytes returns the memory in use outside the engine.
func (c *Cache) ownBytes() int64 {
	heap := c.heap.Usage()
	return heap.Pages + heap.Overhead + c.budget.fixed
}

// measurement is the state of a cache, and the limits that follow from it.
type measurement struct {
	weight    int64 // of the entries
	limit     int64 // for the engine
	pages     int64 // the size of those that exist
	pageLimit int64
	loose     int64 // weight of the blocks that are neither published nor in a slab's free list
}

func (c *Cache) measure() measurement {
	b, engine, heap := &c.budget, c.index.Usage(), c.heap.Usage()
	charged := engine.Entries * b.perEntry
	m := measurement{
		weight: engine.Weight, pages: heap.Pages, pageLimit: b.usable - engine.Bytes - heap.Overhead,
		loose: heap.Used - (engine.Weight - charged),
	}
	if !b.evicts {
		charged = min(charged, engine.Bytes)
	}
	slack := c.heap.Slack()
	if engine.Weight > engine.Entries*b.large {
		slack = b.large // Large writes make their own room.
	}
	m.limit = max(b.floor, m.pageLimit-heap.Ragged-slack+charged)
	return m
}

func (c *Cache) setLimits(m measurement) {
	c.heap.SetLimit(m.pageLimit)
	c.index.MoveLimit(m.limit)
}

// due reports whether the present call should end with maintain.
func (s *stripe) due() bool {
	b := &s.cache.budget
	return max(s.growth, -s.growth)+s.churn/churnPerGrowth > b.interval || s.freed > b.large/4
}

// maintain gives back the memory of removed entries, and audits the limits.
func (s *stripe) maintain() {
	c := s.cache
	// Pages that evictions leave idle are kept, since the next writes need them.
	if s.freed > c.budget.large/4 {
		if s.freed = 0; c.heap.Sparse() {
			s.shrink(false)
		}
		return
	}
	// A lower limit waits for an insertion, so that an overwrite evicts nothing.
	trim := s.stored && !s.replaced
	s.growth, s.churn = 0, 0
	m, tolerance := c.measure(), c.heap.Slack()/8
	drift := m.limit - c.index.Limit()
	if m.pages <= m.pageLimit && max(drift, -drift) <= tolerance && (!trim || m.weight <= m.limit+tolerance) {
		return
	}
	s.stop()
	for {
		m = s.rebalance(math.MaxInt64)
		if c.heap.Usage().Spare >= 0 && !trim || !s.evictFor(m) {
			return
		}
	}
}

// evictFor evicts what is over either limit, and reports whether it did.
func (s *stripe) evictFor(m measurement) bool {
	heap := s.cache.heap
	over := -int64(heap.Usage().Spare)*heap.PageSize() - m.loose
	return s.evict(max(over, m.weight-m.limit), 0)
}

func (c *Cache) shrink(all bool) {
	s := c.acquire()
	defer s.release(nil)
	s.shrink(all)
}

func (s *stripe) shrink(all bool) {
	s.stop()
	s.rebalance(math.MaxInt64)
	s.blocks.Shrink(&s.cache.index, all)
}

// rebalance sets the limits from a new measurement, and compacts until the slabs
// are within theirs, if it can. It first waits until readers hold no more than
// the given weight of any stripe's retired entries. The writers are stopped.
func (s *stripe) rebalance(held int64) measurement {
	c := s.cache
	for i := range c.stripes {
		other := &c.stripes[i]
		other.blocks.Flush(held)
		other.growth, other.churn = 0, 0
	}
	m := c.measure()
	c.setLimits(m)
	s.blocks.Compact(&c.index, 0)
	return m
}

// evict removes entries of at least the given weight, sparing one hash. It reports
// whether it removed any.
func (s *stripe) evict(weight int64, spare uint64) (evicted bool) {
	for weight > 0 {
		gone := s.evictOne(spare)
		if gone == 0 {
			break
		}
		weight, evicted = weight-gone, true
	}
	return evicted
}

// makeRoom allocates for a write that is large or has found no free block. It
// returns zero if the policy will not make room. The writers may be left stopped.
func (s *stripe) makeRoom(hash uint64, plan blocks.Plan) blocks.Ref {
	c, b := s.cache, &s.cache.budget
	few := b.large / int64(2*len(c.stripes))
	s.stop()
	// lent is memory beyond the budget, in place of blocks that cannot be waited for.
	for held, lent := int64(math.MaxInt64), int64(0); ; {
		m := s.rebalance(held)
		// The engine would make room too, but only after the blocks were taken.
		old, oldWeight := c.index.Lookup(hash), int64(0)
		if old&^blocks.Busy != 0 {
			oldWeight = c.heap.Weight(old) + b.perEntry
		}
		over := m.weight - m.limit
		if need := plan.Weight + b.perEntry - oldWeight; need > b.large {
			over += need
		} else if old != 0 {
			over = 0
		}
		if !s.vacated && s.evict(over, hash) {
			continue
		}
		if ref := s.alloc(plan, m, lent); ref != 0 {
			return ref
		}

		leaving := m.loose - b.staged.Load()
		switch {
		case held > few:
			held = few // Readers of a large entry may be in the way.
		case leaving > b.large && lent == 0 && c.onRemove == nil && !s.vacated:
			// A Clear or a sweep is waiting for a stripe, to retire what it removed.
			s.resume()
			runtime.Gosched()
			s.stop()
		case leaving > b.large && lent == 0:
			lent = leaving // It may be waiting for OnRemove, which may have made this call.
		case oldWeight > b.large && (b.evicts || b.staged.Load() == 0) &&
			m.weight-oldWeight+plan.Weight+b.perEntry <= max(m.limit, m.weight):
			s.vacate(hash, old)
		case s.evict(c.heap.PageSize()*int64(max(1, plan.Pages()-c.heap.Usage().Spare)), hash):
		case held > 0:
			held = 0
		case oldWeight > 0 && b.evicts:
			s.vacate(hash, old)
		case b.evicts && lent < b.total && m.loose > 0:
			lent = b.total // All that is left belongs to a Restore, whose reader may be slow.
		default:
			return 0
		}
	}
}

// alloc compacts and allocates, with the limit on pages raised by lent.
func (s *stripe) alloc(plan blocks.Plan, m measurement, lent int64) blocks.Ref {
	heap := s.cache.heap
	s.blocks.Compact(&s.cache.index, plan.Pages()+min(sparePages, int(heap.Slack()/heap.PageSize()/4)))
	if lent > 0 {
		heap.SetLimit(m.pageLimit + lent)
		defer heap.SetLimit(m.pageLimit)
	}
	if heap.Usage().Spare < plan.Pages()-2 {
		return 0
	}
	return s.blocks.Alloc(plan)
}

// vacate frees the blocks of the entry that the present write replaces, so that
// the two need not fit at once. Its readers wait for the new value.
func (s *stripe) vacate(hash uint64, old blocks.Ref) {
	s.deleteRef(hash, 0) // No entry has that Ref, so this frees only an expired one.
	if s.cache.index.Replace(hash, old, blocks.Busy) {
		s.vacated, s.hash, s.stored = true, hash, false
		s.retire(old, winnow.Replaced)
	}
}
