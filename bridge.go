package winnow

import (
	"context"
	"io"

	"github.com/winnowcache/winnow/internal/bridge"
	"github.com/winnowcache/winnow/internal/format/snapshot"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

func init() {
	bridge.Open = func(cache any) bridge.Engine { return byteEngine{cache.(*Cache[uint64, uint64])} }
}

// byteEngine is a cache as package bytecache sees it. Package bridge documents
// the methods.
type byteEngine struct{ c *Cache[uint64, uint64] }

func (e byteEngine) Lookup(key uint64) (uint64, bool) {
	r, value := e.c.lookup(key, e.c.hasher.Hash(key))
	return value, r.header != nil
}

func (e byteEngine) Replace(key, old, next uint64) bool {
	for hash := e.c.hasher.Hash(key); ; {
		r, value := e.c.lookup(key, hash)
		if r.header == nil || value != old {
			return false
		}
		if r.header.TryLock(r.state) {
			r.view.slots.SetValue(r.header, next)
			r.header.Unlock(r.state)
			return true
		}
	}
}

func (e byteEngine) Prefetch(key uint64) {
	hash := e.c.hasher.Hash(key)
	v := e.c.viewOf(hash)
	if matches, _ := v.index.Bucket(hash, 0).Match(hash); matches == 0 {
		v.shard.prefetch(v, hash)
	} else {
		v.slots.Prefetch(&v.index, hash)
	}
}

func (e byteEngine) Usage() bridge.Usage {
	var total Stats
	for _, s := range e.c.shards {
		s.addStats(&total)
	}
	return bridge.Usage{Entries: int64(total.Entries), Weight: total.Weight, Bytes: total.Bytes}
}

func (e byteEngine) SetLimit(limit int64) {
	if limit = max(limit, e.c.budget.held.Load()); limit != e.c.Limit() {
		_, _ = e.c.setLimit(limit) // A refusal leaves a limit that the entries fit.
	}
}

func (e byteEngine) EvictsAll() bool { return e.c.spec.Scope == policy.ScopeAll }

var byteCodecs = codecs[string, []byte]{DefaultCodec[string](), DefaultCodec[[]byte]()}

func (e byteEngine) Save(ctx context.Context, out io.Writer, copyOut bridge.CopyOut) error {
	var at entry[uint64, uint64]
	current := func() bool { return at.unchanged() }
	return e.c.save(ctx, out, byteCodecs.name(), func(next entry[uint64, uint64]) (key, value []byte, err error) {
		if at = next; at.value == 0 {
			return nil, nil, errSkip
		}
		key, value, ok := copyOut(at.value, current)
		if !ok {
			err = errChanged
		}
		return key, value, err
	})
}

func (e byteEngine) Scan(ctx context.Context, in io.Reader, visit func(key, value []byte, times bridge.Times)) error {
	return e.c.scan(ctx, in, byteCodecs.name(), func(record snapshot.Record, s saved) error {
		visit(record.Key, record.Value, bridge.Times{Deadline: s.deadline, LastUse: s.lastUse})
		return nil
	})
}

func (e byteEngine) NewWriter(removed func(uint64, uint8)) bridge.Writer {
	return &byteWriter{c: e.c, removed: removed, queue: make([]Removal[uint64, uint64], 0, byteWriterQueue)}
}

// byteWriterQueue is the removals of one write for which a byteWriter keeps room.
const byteWriterQueue = 256

type byteWriter struct {
	c       *Cache[uint64, uint64]
	removed func(uint64, uint8)
	queue   []Removal[uint64, uint64]
}

// finish is Cache.finish, with the removals sent to b.removed.
func (b *byteWriter) finish(tx *txn[uint64, uint64]) {
	if tx.borrowing {
		b.c.stopBorrowing(tx)
	}
	if q := &tx.removed; q.len != 0 {
		b.removed(q.first.Value, uint8(q.first.Cause))
		for _, r := range q.rest {
			b.removed(r.Value, uint8(r.Cause))
		}
	}
}

// Overwrite saves loading the entry's weight, which is a cache miss of its own.
func (b *byteWriter) Overwrite(key, value, mask uint64) bool {
	c := b.c
	if c.config.usesTime() {
		return false
	}
	hash := c.hasher.Hash(key)
	r, old := c.viewOf(hash).find(key, hash)
	if r.header == nil || (old^value)&mask != 0 || !c.lockForOverwrite(r, 0) {
		return false
	}
	r.view.slots.SetValue(r.header, value)
	defer b.removed(old, uint8(Replaced)) // even if the policy panics at the hit
	c.endOverwrite(r)
	return true
}

func (b *byteWriter) Put(request *bridge.Write) (err error) {
	c := b.c
	var w write[uint64, uint64]
	w.key, w.value, w.hash, w.removed.rest = request.Key, request.Value, c.hasher.Hash(request.Key), b.queue
	if t := request.Restored; t != nil {
		c.describeSaved(&w, &saved{deadline: t.Deadline, past: past{t.LastUse, never}})
	} else {
		c.describe(&w, EntryOptions{TTL: request.TTL})
	}
	if w.weight = request.Weight; w.refusal == nil {
		w.refusal = request.Refusal
	}
	quick := w.mode == 0
	// No entry has a pin or a cost, so keepOptions is free to serve as a witness:
	// admit clears it at the moment that it inserts, before the policy can panic.
	w.mode |= keepOptions
	defer func() {
		request.Stored = w.mode&keepOptions == 0 || w.found && w.mode&ifAbsent == 0
		b.finish(&w.txn)
	}()
	if quick && c.overwrite(&w) {
		return nil
	}
	return c.apply(&w)
}

func (b *byteWriter) Delete(key, value uint64) bool {
	var tx txn[uint64, uint64]
	defer b.finish(&tx)
	hash := b.c.hasher.Hash(key)
	s := b.c.viewOf(hash).shard
	s.lock()
	defer s.unlock(&tx)
	s.catchUp()
	r := s.findLive(&tx, key, hash)
	deleted := r.header != nil &&
		s.removeIf(&tx, r.n, Deleted, func(slot.State) bool { return s.view.slots.Value(r.header) == value })
	s.tidy()
	return deleted
}

func (b *byteWriter) Evict(spare uint64) int64 {
	var w write[uint64, uint64]
	w.key, w.hash = spare, b.c.hasher.Hash(spare)
	defer b.finish(&w.txn)
	// A borrower keeps the credit of what it evicts, which is then its weight.
	b.c.budget.borrow.Lock()
	w.borrowing = true
	b.c.evictAnywhere(&w.txn, &w)
	return w.credit
}
