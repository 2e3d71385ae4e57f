package core

import (
	"container/heap"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/slot"
)

// staleEntry is an expired entry that is kept in case its next load fails. It has left
// its slot, so no read finds it, and it counts as expired. It keeps its weight on the
// budget until it is dropped, and only then is it reported.
type staleEntry struct {
	Retry
	Options
	copied   *slot.Header // a slot of its own
	state    slot.State
	hash     uint64
	weight   int64
	until    int64
	label    *label
	sameHash *staleEntry
	at       int // in the heap
}

// Retry is what package load notes of a stale entry.
type Retry struct {
	At       int64 // no load should begin before this
	Failures uint8
}

// staleEntries is those of a shard. The zero value is empty.
type staleEntries struct {
	heap   []*staleEntry // by until
	byHash map[uint64]*staleEntry
}

// next returns when the first entry is to be dropped.
func (t *staleEntries) next() int64 {
	if len(t.heap) == 0 {
		return clock.Never
	}
	return t.heap[0].until
}

func (t *staleEntries) Len() int           { return len(t.heap) }
func (t *staleEntries) Less(i, j int) bool { return t.heap[i].until < t.heap[j].until }

func (t *staleEntries) Swap(i, j int) {
	t.heap[i], t.heap[j] = t.heap[j], t.heap[i]
	t.heap[i].at, t.heap[j].at = i, j
}

func (t *staleEntries) Push(x any) {
	e := x.(*staleEntry)
	if t.byHash == nil {
		t.byHash = map[uint64]*staleEntry{}
	}
	e.at, e.sameHash = len(t.heap), t.byHash[e.hash]
	t.heap, t.byHash[e.hash] = append(t.heap, e), e
}

func (t *staleEntries) Pop() any {
	last := len(t.heap) - 1
	e := t.heap[last]
	if t.heap[last], t.heap = nil, t.heap[:last]; last == 0 {
		*t = staleEntries{}
	} else if first := t.byHash[e.hash]; first != e {
		for first.sameHash != e {
			first = first.sameHash
		}
		first.sameHash = e.sameHash
	} else if e.sameHash != nil {
		t.byHash[e.hash] = e.sameHash
	} else {
		delete(t.byHash, e.hash)
	}
	return e
}

// keepStale takes over an entry that has just expired, if it is still of use. It
// reports whether it did.
func (s *shard) keepStale(op *Op, h *slot.Header, n uint32, state slot.State) bool {
	c, v := s.cache, s.view
	until := clock.After(c.timing.deadline(v, h), c.timing.staleFor)
	if op.now >= until {
		return false
	}
	e := &staleEntry{
		Retry: Retry{At: op.now}, Options: s.options(h, n), copied: v.Detach(h),
		state: state, hash: v.Hash(h), weight: v.weight(h), until: until,
	}
	if state&slot.Tagged != 0 {
		e.label = s.tags.detach(n)
		e.label.stale = e
	}
	heap.Push(&s.stale, e)
	op.credit -= e.weight
	return true
}

func (s *shard) findStale(hash uint64, key arena.Ref) *staleEntry {
	e := s.stale.byHash[hash]
	for e != nil && !s.view.Equals(e.copied, key) {
		e = e.sameHash
	}
	return e
}

// forgetStale drops the stale entry of op's key, if there is one.
func (s *shard) forgetStale(op *Op, key arena.Ref) {
	if e := s.findStale(op.Hash, key); e != nil {
		s.dropStale(op, e)
	}
}

func (s *shard) dropStale(op *Op, e *staleEntry) {
	heap.Remove(&s.stale, e.at)
	if op.credit += e.weight; s.cache.onRemove != nil {
		op.note(s.view, e.copied, e.state, Expired)
	}
	if e.label != nil {
		s.tags.remove(e.label)
	}
}

// dropFirstStale drops the entry that would go first, and reports whether there was one.
func (s *shard) dropFirstStale(op *Op) bool {
	if len(s.stale.heap) == 0 {
		return false
	}
	s.dropStale(op, s.stale.heap[0])
	return true
}

// dropStale drops every stale entry.
func (c *Cache) dropStale() {
	if c.timing.staleFor == 0 {
		return
	}
	var p panics
	c.inTurns(&p, Op{}, func(s *shard, op *Op) (more bool) {
		s.lock()
		defer s.unlock(op)
		for s.dropFirstStale(op) { //nolint:revive // The condition does the work.
		}
		return false
	})
	p.raise()
}

// Stale is an expired entry that may stand in for a load that fails.
type Stale struct{ *staleEntry }

// FindStale returns the key's stale entry, if it has one. With expire, it first removes
// an entry that has expired, which the op must then report.
func (k Locked) FindStale(key arena.Ref, expire bool) (e Stale, ok bool) {
	s := k.op.shard
	if s.cache.timing.staleFor == 0 {
		return e, false
	}
	if expire {
		s.evictor.catchUp()
		s.findLive(k.op, key)
	}
	e.staleEntry = s.findStale(k.op.Hash, key)
	return e, e.staleEntry != nil && k.Now() < e.until
}

// Serve copies a stale entry's value.
func (k Locked) Serve(e Stale, value arena.Ref) {
	s := k.op.shard
	if s.view.LoadValue(e.copied, value); s.stats != nil {
		s.stats.staleHits++
	}
}
