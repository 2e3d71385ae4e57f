package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/slot"
)

// Order is an order in which to visit entries.
type Order uint8

// The orders.
const (
	AnyOrder Order = iota
	HottestFirst
	ColdestFirst
)

// Cursor visits the entries that have not expired. It holds no lock between steps.
type Cursor struct {
	Entry        // the present one
	Hash  uint64 // of its key

	cache      *Cache
	key, value arena.Ref
	order      Order
	only       uint64 // as in Sampler.below
	hands      []hand // under a ranking, of the shards that have slots left
	at         int    // in hands
	walking    hand   // otherwise
}

// hand is the slots of a view that are still to be visited. Only entries in its range of
// prefixes count: the view may get others from another shard, which has a hand of its own.
type hand struct {
	view       *View
	first, end int32
	left       []uint32 // under a ranking
	next       int      // otherwise
}

// Cursor returns one that is before the first entry. It copies each entry to key and
// value.
func (c *Cache) Cursor(order Order, key, value arena.Ref) *Cursor {
	it := &Cursor{cache: c, key: key, value: value, order: order, only: everyHash}
	if order == AnyOrder {
		return it
	}
	c.eviction.thinning.Store(false)
	c.resharder.moves.RLock()
	defer c.resharder.moves.RUnlock()
	for _, s := range c.shards() {
		if h := s.hand(); len(h.left) > 0 {
			it.hands = append(it.hands, h)
		}
	}
	return it
}

// hand takes the lock.
func (s *shard) hand() hand {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.count == 0 {
		return hand{}
	}
	s.evictor.catchUp()
	return hand{view: s.view, first: s.first, end: s.view.end, left: s.order()}
}

// Next moves to the next entry, and reports whether there is one.
func (it *Cursor) Next() bool {
	if it.order != AnyOrder {
		for len(it.hands) > 0 {
			if it.deal() {
				return true
			}
		}
		return false
	}
	// It goes through the prefixes, a shard's worth at a time.
	for h := &it.walking; ; {
		for h.view != nil && h.next < h.view.Len() {
			if h.next++; it.visit(h, slot.Nth(h.next-1)) {
				return true
			}
		}
		if h.end == MaxShards {
			return false
		}
		v := it.cache.View(uint64(h.end) << (64 - prefixBits))
		*h = hand{view: v, first: h.end, end: v.end}
	}
}

// deal takes from the shards' orders in turn, like cards.
func (it *Cursor) deal() bool {
	it.at %= len(it.hands)
	h := &it.hands[it.at]
	var n uint32
	if last := len(h.left) - 1; it.order == HottestFirst {
		n, h.left = h.left[last], h.left[:last]
	} else {
		n, h.left = h.left[0], h.left[1:]
	}
	found := it.visit(h, n)
	if len(h.left) > 0 {
		it.at++
	} else {
		last := len(it.hands) - 1
		it.hands[it.at], it.hands = it.hands[last], it.hands[:last]
	}
	return found
}

// visit reads a slot of a view that may be out of date.
func (it *Cursor) visit(from *hand, n uint32) (ok bool) {
	v := from.view
	h := v.At(n)
	if h.Load().Free() {
		return false
	}
	var state slot.State
	if it.Hash, state = v.Copy(h, it.key, it.value); state.Free() {
		return false
	}
	if !v.Fields().Has(slot.Hash) {
		it.Hash = v.HashKey(it.key)
	}
	if at := int32(prefix(it.Hash)); at < from.first || at >= from.end || uint64(uint32(it.Hash)) >= it.only {
		return false
	}
	if it.Entry, ok = it.cache.Inspect(Place{v, h, state, n}); ok && it.cache.View(it.Hash).numbering == v.numbering {
		return true
	}
	return it.Reread()
}

// Reread reads the present key's entry again, and reports whether there is one.
func (it *Cursor) Reread() (ok bool) {
	it.Entry, ok = it.cache.Read(it.Hash, it.key, it.value, false)
	return ok
}

// DeleteFunc asks about a key until it has seen mostValues of them. An entry that has only
// been moved looks changed too, and is given many more tries.
const mostValues, mostAsks = 3, 64

// DeleteFunc removes the entries for which del returns true, and returns how many.
func (it *Cursor) DeleteFunc(del func() bool) (deleted int) {
	// Del cannot be asked about what has no live value, so all of that goes.
	it.cache.breakWatches()
	defer it.cache.dropStale()
	for it.Next() {
		for asks, values := 1, 1; del(); asks++ {
			seen := it.View.numbering
			found, changed := it.delete()
			if found {
				deleted++
			}
			if !changed || asks == mostAsks || !it.Reread() {
				break
			}
			if it.View.numbering == seen {
				if values++; values > mostValues {
					break
				}
			}
		}
	}
	return deleted
}

func (it *Cursor) delete() (found, changed bool) {
	op := Op{Hash: it.Hash}
	defer it.cache.Finish(&op)
	changed = it.cache.DeleteSeen(&op, it.key, it.Place)
	return op.Found, changed
}
