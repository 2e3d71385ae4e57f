package bytecache

import (
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/policy"
)

// budget divides MaxBytes between the engine and the pages.
//
// There are two limits. The heap's is on pages: what the engine's measured memory
// leaves. The engine's is on weight, and is lower by the heap's slack, so that a
// write finds a free block before it has evicted anything.
type budget struct {
	perEntry int64 // the engine's memory that is charged to an entry's weight
	perShard int64 // memory that the engine does not count
	timed    bool  // the configuration gives entries deadlines
	evicts   bool  // the policy may evict any entry

	// Only a call that has stopped the writers changes these.
	total    int64 // goal, or a step on the way down to it
	large    int64 // a write of more weight makes its room before it allocates
	floor    int64 // of the engine's limit: at least the weight of the largest entry so far
	interval int   // the growth of a stripe between audits

	goal     atomic.Int64 // MaxBytes, as Resize last set it
	arriving atomic.Int64 // shards that calls of Reshard are making
	debt     atomic.Int64 // weight above the engine's limit, which writes are to evict
	pressing atomic.Bool  // the pages are over their limit too, so overwrites help

	restoring atomic.Int32 // calls of Restore that are publishing; it rises with the writers stopped

	_ [64]byte // keeps what follows off the lines that every write loads

	auditing sync.Mutex   // orders changes of the limits; it comes after the stripes
	staged   atomic.Int64 // weight of the blocks that a Restore has not published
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
	// longestInterval keeps each correction small, even while every shard's index doubles.
	longestInterval = 4096
	// churnPerGrowth is the writes that count as one new entry toward an audit.
	// They can add deadlines, and the history of a policy.
	churnPerGrowth = 8

	// What the engine does not count: for the cache, for a shard, and for a shard's
	// counters on each processor.
	cacheBytes, shardBytes, counterBytes = 8 << 10, 2 << 10, 256
	// fixedShare bounds what those are charged, so that MaxEntry always fits. They reach
	// it only if hundreds of processors count in a cache of a few MiB.
	fixedShare = 8

	// The collector lets garbage grow as large as the Go heap, which has the engine. A
	// cache that is off the heap pays for that garbage, beyond this allowance.
	garbageShare, leastGarbage = 12, 32 << 20
)

func (c *Cache) startBudget(config *Config, procs int) {
	b := &c.budget
	b.perEntry, b.evicts = safePerEntry, c.index.Spec().Scope == policy.ScopeAll
	if b.evicts {
		b.perEntry = usualPerEntry
	}
	b.timed, b.perShard = config.TTL|config.IdleTTL != 0 || config.ExpireAt != nil, config.perShard(procs)
	b.goal.Store(config.MaxBytes)
	c.setTotal(config.MaxBytes)
	c.setLimits(c.measure())
}

// setTotal needs the writers stopped.
func (c *Cache) setTotal(total int64) {
	b := &c.budget
	c.heap.SetBudget(total)
	b.total, b.large = total, c.heap.Slack()/4
	b.floor = 2 * b.large
	b.interval = int(min(total/headroomShare/safePerEntry/int64(len(c.stripes)), longestInterval))
}

// fixedBytes returns the memory that neither the engine nor the heap counts.
func (c *Cache) fixedBytes() int64 {
	return cacheBytes + int64(len(c.stripes))*stripeBytes + int64(c.index.Shards())*c.budget.perShard
}

func (c *Cache) fixedCharge() int64 { return min(c.fixedBytes(), c.Limit()/fixedShare) }

// ownBytes returns the memory in use outside the engine.
func (c *Cache) ownBytes() int64 {
	heap := c.heap.Usage()
	return heap.Pages + heap.Overhead + c.fixedCharge()
}

// garbage returns what an engine of the given size is charged beyond that size.
func (c *Cache) garbage(engine int64) int64 {
	if !c.heap.OffHeap() {
		return 0
	}
	return max(0, engine-max(c.Limit()/garbageShare, leastGarbage))
}

// measurement is the state of a cache, and the limits that follow from it.
type measurement struct {
	engine    int64 // its size
	weight    int64 // of the entries
	limit     int64 // for the engine
	pages     int64 // the size of those that exist
	pageLimit int64
	loose     int64 // weight of the blocks that are neither published nor in a slab's free list
}

// measure needs a stripe, and is exact only if the writers are stopped.
func (c *Cache) measure() measurement {
	b, engine, heap := &c.budget, c.index.Usage(), c.heap.Usage()
	charged := engine.Entries * b.perEntry
	m := measurement{engine: engine.Bytes, weight: engine.Weight, pages: heap.Pages, loose: heap.Used - (engine.Weight - charged)}
	// Free slots are not charged twice, since evicting entries would not win that back.
	m.pageLimit = b.total - b.total/headroomShare - c.fixedCharge() - heap.Overhead -
		engine.Bytes - c.garbage(min(engine.Bytes, engine.Entries*safePerEntry))
	if !b.evicts {
		charged = min(charged, engine.Bytes)
	}
	slack := c.heap.Slack()
	// Large writes make their own room, and a Restore has its blocks already.
	if engine.Weight > engine.Entries*b.large || b.restoring.Load() != 0 {
		slack = b.large
	}
	m.limit = max(b.floor, m.pageLimit-heap.Ragged-slack+charged)
	return m
}

func (c *Cache) setLimits(m measurement) {
	c.heap.SetLimit(m.pageLimit)
	c.index.MoveLimit(m.limit)
}
