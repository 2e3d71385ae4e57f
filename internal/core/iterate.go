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
	hands      []hand // of the shards that have slots left
	at         int    // in hands
}

// hand is the slots of a view that are still to be visited.
type hand struct {
	view *View
	left []uint32 // under a ranking
	next int      // otherwise
}

// Cursor returns one that is before the first entry. It copies each entry to key and
// value.
func (c *Cache) Cursor(order Order, key, value arena.Ref) *Cursor {
	it := &Cursor{cache: c, key: key, value: value, order: order, hands: make([]hand, 0, len(c.shards))}
	if order != AnyOrder {
		c.eviction.thinning.Store(false)
	}
	for _, s := range c.shards {
		if order == AnyOrder {
			it.hands = append(it.hands, hand{})
		} else if h := s.hand(); len(h.left) > 0 {
			it.hands = append(it.hands, h)
		}
	}
	return it
}

// hand takes the lock.
func (s *shard) hand() hand {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.evictor.catchUp()
	return hand{view: s.view, left: s.order()}
}

// Next moves to the next entry, and reports whether there is one.
func (it *Cursor) Next() bool {
	for {
		var v *View
		var n uint32
		if it.order == AnyOrder {
			v, n = it.nextSlot()
		} else {
			v, n = it.nextRanked()
		}
		if v == nil {
			return false
		}
		if it.visit(v, n) {
			return true
		}
	}
}

// nextSlot goes through the shards one by one.
func (it *Cursor) nextSlot() (*View, uint32) {
	for ; it.at < len(it.hands); it.at++ {
		h := &it.hands[it.at]
		if h.view == nil {
			h.view = it.cache.views[it.at].Load()
		}
		if h.next++; h.next <= h.view.Len() {
			return h.view, slot.Nth(h.next - 1)
		}
		h.view = nil
	}
	return nil, 0
}

// nextRanked deals from the shards' orders in turn, like cards.
func (it *Cursor) nextRanked() (v *View, n uint32) {
	if len(it.hands) == 0 {
		return nil, 0
	}
	it.at %= len(it.hands)
	h := &it.hands[it.at]
	if last := len(h.left) - 1; it.order == HottestFirst {
		n, h.left = h.left[last], h.left[:last]
	} else {
		n, h.left = h.left[0], h.left[1:]
	}
	if v = h.view; len(h.left) > 0 {
		it.at++
	} else {
		last := len(it.hands) - 1
		it.hands[it.at], it.hands = it.hands[last], it.hands[:last]
	}
	return v, n
}

// visit reads a slot of a view that may be out of date.
func (it *Cursor) visit(v *View, n uint32) (ok bool) {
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

// mostAsks is how often DeleteFunc asks about a key whose value keeps changing.
const mostAsks = 3

// DeleteFunc removes the entries for which del returns true, and returns how many.
func (it *Cursor) DeleteFunc(del func() bool) (deleted int) {
	// Del cannot be asked about what has no live value, so all of that goes.
	it.cache.breakWatches()
	defer it.cache.dropStale()
	for it.Next() {
		for asks := 1; del(); asks++ {
			found, changed := it.delete()
			if found {
				deleted++
			}
			if !changed || asks == mostAsks || !it.Reread() {
				break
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
