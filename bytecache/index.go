package bytecache

import (
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// word is a key or a value of the index, as the core takes it.
type word = arena.Cell[uint64]

// index is the engine: a cache from the hash of a key to the Ref of its blocks. A Ref
// of zero stands for no entry.
type index struct {
	hasher arena.Hasher[uint64] // spreads a key's hash again, as the core expects of a word
	keys   arena.Hasher[string]
	mask   uint64 // all ones, except in tests of collisions
	core.Cache
}

func (x *index) Hash(key []byte) uint64 { return arena.HashBytes(&x.keys, key) & x.mask }

// find searches without a lock, and returns the core's hash too.
func (x *index) find(hash uint64) (core.Place, blocks.Ref, uint64) {
	spread := x.hasher.Word(hash)
	v := x.View(spread)
	h, state, n, ref := (*arena.Slots[uint64, uint64])(&v.Slabs).Find(&v.Index, spread, hash)
	return core.Place{View: v, Header: h, State: state, N: n}, blocks.Ref(ref), spread
}

// read returns the Ref of a live entry. With use, it counts as a request.
func (x *index) read(hash uint64, use bool) blocks.Ref {
	p, ref, spread := x.find(hash)
	if use && x.Use(p, spread) || !use && x.Alive(p) {
		return ref
	}
	return x.settle(hash, spread, use)
}

// settle is the way out when find is not enough.
func (x *index) settle(hash, spread uint64, use bool) blocks.Ref {
	key, value := word{V: hash}, word{}
	x.Read(spread, key.Ref(), value.Ref(), use)
	return blocks.Ref(value.V)
}

func (x *index) left(hash uint64) (time.Duration, bool) {
	p, _, spread := x.find(hash)
	if p.Header == nil {
		return 0, false
	}
	return x.Left(p, spread, (&word{V: hash}).Ref())
}

// glance returns the Ref and the deadline of a live entry. It removes nothing.
func (x *index) glance(hash uint64) (blocks.Ref, int64) {
	var op core.Op
	op.Hash = x.hasher.Word(hash)
	k, key, value := x.Glance(&op), word{V: hash}, word{}
	defer k.Unlock()
	if e, ok := k.Find(key.Ref(), value.Ref()); ok && !k.Expired(&e) {
		return blocks.Ref(value.V), e.Deadline
	}
	return 0, 0
}

// Expect starts to fetch what lookups of the hashes will read.
func (x *index) Expect(hashes []uint64) {
	var b core.Batch
	for i, hash := range hashes {
		b.Hashes[i] = x.hasher.Word(hash)
	}
	b.Begin(&x.Cache, len(hashes))
}

// locate is find, once the entry is not moving. It leaves no trace, and runs none of
// the user's code.
func (x *index) locate(hash uint64) (core.Place, blocks.Ref) {
	for {
		p, ref, _ := x.find(hash)
		if !p.State.Moved() {
			return p, ref
		}
		p.View.Await()
	}
}

// Lookup returns a hash's Ref, even if that has expired.
func (x *index) Lookup(hash uint64) blocks.Ref {
	_, ref := x.locate(hash)
	return ref
}

// Replace changes a hash's Ref from old to next, and nothing else. No write is
// counted or reported.
func (x *index) Replace(hash uint64, old, next blocks.Ref) bool {
	for {
		p, ref := x.locate(hash)
		if p.Header == nil || ref != old {
			return false
		}
		if p.Header.TryLock(p.State) {
			p.View.StoreValue(p.Header, (&word{V: uint64(next)}).Ref())
			p.Header.Unlock(p.State)
			return true
		}
	}
}

// lower evicts down to a limit, and compacts the shards that have many free slots. The
// engine does the latter only if Resize is what lowers its limit.
func (x *index) lower(limit int64) {
	x.MoveLimit(limit + 1)
	_ = x.Resize(limit) // A refusal leaves a limit that the entries fit.
}

// cursor visits the index.
type cursor struct {
	*core.Cursor
	hash, ref word
}

func (x *index) cursor(order core.Order) *cursor {
	it := new(cursor)
	it.Cursor = x.Cursor(order, it.hash.Ref(), it.ref.Ref())
	return it
}
