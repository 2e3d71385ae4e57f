package bytecache

import (
	"context"
	"io"
	"runtime"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/format/snapshot"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Save writes the entries, hottest first, with their deadlines. It runs beside
// other calls. The stream is that of a winnow.Cache[string, []byte], and either
// kind of cache restores the other's.
func (c *Cache) Save(ctx context.Context, out io.Writer) error {
	var buffer []byte
	it := c.index.cursor(core.HottestFirst)
	return c.index.Save(ctx, out, codecName, it.Cursor, func() (key, value []byte, err error) {
		for ok := true; ok && it.ref.V != 0; ok = it.Reread() {
			var keyLen int
			if buffer, keyLen, ok = c.copyOut(buffer[:0], it); ok {
				return buffer[:keyLen], buffer[keyLen:], nil
			}
		}
		return nil, nil, core.ErrSkip
	})
}

// codecName is that of the default codecs for a string and a []byte.
const codecName = "bytes,bytes"

// copyOut appends a cursor's entry, unless that has changed.
func (c *Cache) copyOut(dst []byte, it *cursor) (_ []byte, keyLen int, ok bool) {
	ref := blocks.Ref(it.ref.V)
	if ref&blocks.Busy != 0 {
		runtime.Gosched()
		return dst, 0, false
	}
	defer c.heap.Hold(ref).Release()
	if !it.Unchanged() {
		return dst, 0, false
	}
	dst, keyLen = c.heap.AppendEntry(dst, ref)
	return dst, keyLen, true
}

// Restore adds the entries of a snapshot that have not expired, hottest first, as
// far as there is free room. A key that has a value keeps it. An entry with no
// deadline gets the one that Set would give it. Pins, costs and tags are left out.
//
// Entries are read straight into the cache's memory, and appear only once the
// whole snapshot is checked, so a damaged one changes nothing. Its error is
// winnow.ErrBadSnapshot.
func (c *Cache) Restore(ctx context.Context, in io.Reader) error {
	c.Sweep()
	m := c.measure()
	// The limit will fall a little, as size classes come into use and shards grow.
	r := restoration{cache: c, room: m.limit - m.weight - c.heap.Slack()}
	defer r.abandon()
	if err := c.index.Scan(ctx, in, codecName, func(key, value []byte, saved core.Saved) error {
		r.stage(key, value, saved.Times)
		return nil
	}); err != nil {
		return err
	}
	// The coldest go in first, so that the policy's order is the saved one.
	for len(r.batches) > 0 {
		if err := c.index.Usable(ctx); err != nil {
			return err
		}
		r.publishBatch()
	}
	return nil
}

// restoration is the entries of a snapshot that are written but not published.
type restoration struct {
	cache   *Cache
	room    int64
	weight  int64      // of the staged entries
	batches [][]staged // none is empty; each is freed as the engine grows
}

type staged struct {
	hash  uint64
	ref   blocks.Ref
	times core.Times
}

const (
	stagedBatch = 256
	// indexStep is what an entry adds to the engine when the index doubles. That
	// much is left over, or a late doubling would shut out the hottest entries.
	indexStep = 8
	// timerBytes is what a deadline adds to the engine.
	timerBytes = 10
)

func (r *restoration) stage(key, value []byte, times core.Times) {
	c := r.cache
	if int64(len(key))+int64(len(value)) > c.MaxEntry() {
		return
	}
	hash, plan := c.index.Hash(key), c.heap.Plan(len(key), len(value))
	weight := plan.Weight + c.budget.perEntry
	need := weight + indexStep
	if c.budget.timed || times.Deadline != clock.Never {
		need += timerBytes
	}
	if need > r.room || c.index.Lookup(hash) != 0 {
		return
	}
	s := c.acquire()
	defer s.release(nil)
	ref := s.blocks.Alloc(plan)
	if ref == 0 {
		s.stop()
		if ref = s.alloc(plan, s.rebalance(0), 0); ref == 0 {
			r.room = plan.Weight / 2 // so that few more entries stop the writers in vain
			return
		}
	}
	c.heap.Write(ref, hash, key, value)
	c.budget.staged.Add(plan.Weight)
	r.room, r.weight = r.room-need, r.weight+weight

	if n := len(r.batches); n == 0 || len(r.batches[n-1]) == stagedBatch {
		r.batches = append(r.batches, make([]staged, 0, stagedBatch))
	}
	last := &r.batches[len(r.batches)-1]
	*last = append(*last, staged{hash, ref, times})
}

// unstage makes the last entry the write of s, which retires it unless it is put.
func (r *restoration) unstage(s *stripe) *core.Op {
	n := len(r.batches) - 1
	e := &r.batches[n][len(r.batches[n])-1]
	if r.batches[n] = r.batches[n][:len(r.batches[n])-1]; len(r.batches[n]) == 0 {
		r.batches[n], r.batches = nil, r.batches[:n]
	}
	b, weight := &r.cache.budget, r.cache.heap.Weight(e.ref)
	b.staged.Add(-weight)
	r.weight -= weight + b.perEntry
	s.hash, s.ref = e.hash, e.ref
	op := s.begin(e.hash)
	op.Weight = weight + b.perEntry
	s.saved.Times = e.times
	op.Restoring(&s.saved)
	return op
}

// publishBatch first drops the coldest entries, if the room has shrunk since they
// were staged.
func (r *restoration) publishBatch() {
	used := r.cache.index.Usage().Weight
	for n := len(r.batches); len(r.batches) == n; {
		if before := r.weight; before > r.cache.index.Limit()-used {
			r.drop()
		} else {
			r.publish()
			used += before - r.weight
		}
	}
}

func (r *restoration) publish() {
	s := r.cache.acquire()
	defer s.release(nil)
	_ = s.put(r.unstage(s)) // A refusal means that live traffic has taken the room.
}

func (r *restoration) drop() {
	s := r.cache.acquire()
	defer s.release(nil)
	r.unstage(s)
}

// abandon frees the entries that were not published.
func (r *restoration) abandon() {
	if len(r.batches) == 0 {
		return
	}
	for len(r.batches) > 0 {
		r.drop()
	}
	r.cache.shrink(true)
}

// SaveFile is Save into a file, which it replaces atomically.
func (c *Cache) SaveFile(ctx context.Context, path string) error {
	return snapshot.WriteFile(path, func(w io.Writer) error { return c.Save(ctx, w) })
}

// RestoreFile is Restore from a file. If there is none, the error is
// fs.ErrNotExist.
func (c *Cache) RestoreFile(ctx context.Context, path string) error {
	return snapshot.ReadFile(path, func(r io.Reader) error { return c.Restore(ctx, r) })
}
