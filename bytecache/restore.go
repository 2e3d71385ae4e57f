package bytecache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/memory/blocks"
	"github.com/winnowcache/winnow/internal/slot"
)

// Restore adds the entries of a snapshot that have not expired, hottest first, as
// far as there is free room. A key that has a value keeps it. An entry with no
// deadline gets the one that Set would give it. Pins, costs and tags are left out.
//
// Entries are read straight into the cache's memory, and appear only once the
// whole snapshot is checked, so a damaged one changes nothing. Its error is
// winnow.ErrBadSnapshot.
func (c *Cache) Restore(ctx context.Context, in io.Reader) error {
	c.Sweep()
	r := c.beginRestoration()
	defer r.abandon()
	var refused error
	if err := c.index.Scan(ctx, in, codecName, func(key, value []byte, saved core.Saved) error {
		for refused = r.stage(key, value, saved.Times); r.overflowed && r.entries > r.sure; {
			r.drop()
		}
		return refused
	}); err != nil {
		return cmp.Or(refused, err)
	}
	err := r.publishAll(ctx)
	// The engine has grown since the pages were taken, so their limit has fallen.
	if c.heap.Trim(false); err != nil || c.Stats().Bytes <= c.Limit() {
		return err
	}
	return c.fit()
}

func (r *restoration) publishAll(ctx context.Context) error {
	c := r.cache
	c.alone(func(*stripe) { c.budget.restoring.Add(1) })
	defer c.audit()
	defer c.budget.restoring.Add(-1)
	// A withdrawal frees blocks, but no slot until the shard is compacted, so more may be needed.
	r.safe = r.sure - (r.entries - r.sure)
	// The coldest go in first, so that the policy's order is the saved one.
	for n := 0; r.entries > 0; n++ {
		if err := c.index.Usable(ctx); err != nil {
			return err
		}
		r.publish(n%r.interval == 0)
	}
	r.fit(0)
	return nil
}

// restoration is the entries of a snapshot that are written but not published.
//
// What the engine needs for them is known only once it has them, since a shard's index
// doubles at once. So there are two estimates. The entries that fit by the higher one are
// sure. The colder ones that fit only by the lower one are tried if they are the rest of
// the snapshot, and withdrawn if the room runs out before the hottest are in.
type restoration struct {
	cache    *Cache
	start    measurement
	slack    int64
	interval int // entries between audits

	entries    int
	weight     int64 // of those
	timed      int   // how many of them have deadlines, at most
	sure       int
	safe       int   // the hottest, which are never withdrawn
	overflowed bool  // an entry was left out for lack of room
	heaviest   int64 // that is still worth trying to allocate
	batches    []batch
	tried      []uint64 // the hashes of those that are published and not safe, coldest first
}

// batch is some staged entries, and is not empty. Each is freed as the engine grows.
type batch struct {
	refs                []blocks.Ref
	deadlines, lastUses column
}

// column is a time for each entry of a batch. It takes no memory while all are Never.
type column []int64

func (c *column) set(i int, t int64) {
	if *c == nil && t != clock.Never {
		*c = slices.Repeat(column{clock.Never}, stagedBatch)
	}
	if *c != nil {
		(*c)[i] = t
	}
}

func (c column) at(i int) int64 {
	if c == nil {
		return clock.Never
	}
	return c[i]
}

const (
	stagedBatch = 512
	// The engine needs from leastPerEntry to mostPerEntry, and timerBytes for a deadline.
	leastPerEntry, mostPerEntry, timerBytes = 40, 64, 8
)

func (c *Cache) beginRestoration() *restoration {
	s := c.acquire()
	defer s.unlock(nil)
	return &restoration{
		cache: c, start: c.measure(), slack: c.heap.Slack(), interval: max(1, c.budget.interval), heaviest: c.Limit(),
	}
}

// left returns the room that one more entry would leave, if each took so much of the engine.
func (r *restoration) left(weight, perEntry int64) int64 {
	c, entries := r.cache, int64(r.entries+1)
	if !c.budget.evicts {
		perEntry = max(perEntry, c.budget.perEntry)
	}
	engine := entries*perEntry + int64(r.timed)*timerBytes
	engine += c.garbage(r.start.engine+engine) - c.garbage(r.start.engine)
	return r.start.limit - r.start.weight - (r.weight + weight - entries*c.budget.perEntry + engine)
}

// stage returns only the operating system's refusal, or winnow.ErrClosed.
func (r *restoration) stage(key, value []byte, times core.Times) error {
	c := r.cache
	s := c.acquire()
	defer s.release(nil)
	if err := c.refusal(int64(len(key)) + int64(len(value))); errors.Is(err, winnow.ErrTooLarge) {
		return nil
	} else if err != nil {
		return err
	}
	hash, plan := c.index.Hash(key), c.heap.Plan(len(key), len(value))
	if c.index.Lookup(hash) != 0 {
		return nil
	}
	// The limit will fall a little, as size classes come into use and shards grow.
	weight := plan.Weight + c.budget.perEntry
	sure := r.sure == r.entries && r.left(weight, mostPerEntry) >= r.slack
	if weight > r.heaviest || !sure && (r.overflowed || r.left(weight, leastPerEntry) < -r.slack) {
		r.overflowed = true
		return nil
	}
	ref, err := s.alloc(plan)
	if ref == 0 && err == nil {
		ref, err = s.compactAndAlloc(plan, s.rebalance(0), 0)
	}
	if ref == 0 {
		r.overflowed, r.heaviest = true, plan.Weight/2 // so that few more entries stop the writers in vain
		return err
	}
	c.heap.Write(ref, hash, key, value)
	c.budget.staged.Add(plan.Weight)
	if r.push(ref, weight, times); sure {
		r.sure++
	}
	return nil
}

func (r *restoration) push(ref blocks.Ref, weight int64, times core.Times) {
	if r.entries%stagedBatch == 0 {
		r.batches = append(r.batches, batch{refs: make([]blocks.Ref, stagedBatch)})
	}
	b, i := &r.batches[len(r.batches)-1], r.entries%stagedBatch
	b.refs[i] = ref
	b.deadlines.set(i, times.Deadline)
	b.lastUses.set(i, times.LastUse)
	if r.entries, r.weight = r.entries+1, r.weight+weight; r.cache.budget.timed || times.Deadline != clock.Never {
		r.timed++
	}
}

// coldest returns the entry that unstage will take.
func (r *restoration) coldest() blocks.Ref {
	return r.batches[len(r.batches)-1].refs[(r.entries-1)%stagedBatch]
}

// unstage makes the coldest entry the write of s, whose release retires it unless it is put.
func (r *restoration) unstage(s *stripe) *core.Op {
	c, last := r.cache, len(r.batches)-1
	s.ref = r.coldest()
	r.entries--
	r.timed = min(r.timed, r.entries)
	b, i := &r.batches[last], r.entries%stagedBatch
	s.saved.Times = core.Times{Deadline: b.deadlines.at(i), LastUse: b.lastUses.at(i), Refresh: clock.Never}
	if i == 0 {
		*b, r.batches = batch{}, r.batches[:last]
	}
	weight := c.heap.Weight(s.ref)
	c.budget.staged.Add(-weight)
	op := s.begin(s.hash)
	op.Weight = weight + c.budget.perEntry
	r.weight -= op.Weight
	op.Restoring(&s.saved)
	return op
}

// publish adds the coldest entry, or drops it if the hotter ones need the room.
func (r *restoration) publish(audit bool) {
	c, ref := r.cache, r.coldest()
	if weight := c.heap.Weight(ref) + c.budget.perEntry; audit || c.index.Weight()+weight > c.index.Limit() {
		if r.fit(weight); r.entries == 0 {
			return
		}
		ref = r.coldest()
	}
	s := c.enter(c.heap.Hash(ref, &c.index))
	defer s.release(nil)
	// A refusal means that live traffic has taken the room.
	if _ = s.put(r.unstage(s)); s.stored && r.entries >= r.safe {
		r.tried = append(r.tried, s.hash)
	}
}

// fit audits the limits. It takes out the coldest entries while there is no room for the
// staged blocks, and for the weight of one more entry.
func (r *restoration) fit(next int64) {
	c := r.cache
	for {
		m := c.audit()
		c.index.MoveLimit(m.limit)
		over := m.weight + max(next, r.weight-int64(r.entries)*c.budget.perEntry) - m.limit
		if over <= 0 || len(r.tried)+r.entries == 0 {
			return
		}
		if len(r.tried) > 0 {
			for over > 0 && len(r.tried) > 0 {
				over -= r.withdraw()
			}
			c.index.lower(max(m.limit, m.weight))
			continue
		}
		for ; over > 0 && r.entries > 0; r.drop() {
			over -= c.heap.Weight(r.coldest())
		}
	}
}

// withdraw removes the coldest entry that was tried, unless its key has been written since,
// and returns the weight of its blocks.
func (r *restoration) withdraw() int64 {
	s := r.cache.enter(r.tried[0])
	defer s.release(nil)
	r.tried = r.tried[1:]
	freed := s.freed
	if p, ref := r.cache.index.locate(s.hash); p.Header != nil && p.State&slot.Modified == 0 {
		s.deleteRef(s.hash, ref)
	}
	return s.freed - freed
}

// drop frees the coldest entry. It does no upkeep, whose panic would cut abandon short.
func (r *restoration) drop() {
	s := r.cache.acquire()
	defer s.unlock(nil)
	r.unstage(s)
	s.blocks.Retire(s.ref)
}

// abandon frees the entries that were not published.
func (r *restoration) abandon() {
	if r.entries == 0 && !r.cache.index.Closed() {
		return
	}
	for r.entries > 0 {
		r.drop()
	}
	r.cache.giveBack()
}
