package winnow

import (
	"iter"

	"github.com/winnowcache/winnow/internal/slot"
)

// All yields the entries in no set order, without counting that as a use.
//
// It holds no lock, so the loop may call the cache. An entry that is present
// throughout is yielded once, with a value that it had meanwhile. One that is
// inserted or removed meanwhile may or may not be, each time that it is inserted.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return pairs(c.entries()) }

// Hottest yields the entries from the most to the least worth keeping, by the
// policy's judgement when the loop began. With several shards the order is
// approximate. It is otherwise like All, but takes four bytes for each entry.
func (c *Cache[K, V]) Hottest() iter.Seq2[K, V] { return pairs(c.ranked(true)) }

// Coldest is Hottest in reverse.
func (c *Cache[K, V]) Coldest() iter.Seq2[K, V] { return pairs(c.ranked(false)) }

// entry is a whole copy of an entry that had not expired.
type entry[K comparable, V any] struct {
	ref[K, V]
	key   K
	value V
}

func pairs[K comparable, V any](entries iter.Seq[entry[K, V]]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for e := range entries {
			if !yield(e.key, e.value) {
				return
			}
		}
	}
}

func (c *Cache[K, V]) entries() iter.Seq[entry[K, V]] {
	return func(yield func(entry[K, V]) bool) {
		for i := range c.views {
			v := c.views[i].Load()
			for j := range v.slots.Len() {
				if e, ok := c.entryAt(v, slot.Nth(j)); ok && !yield(e) {
					return
				}
			}
		}
	}
}

// entryAt returns the entry in a slot of a view that may be out of date.
func (c *Cache[K, V]) entryAt(v *view[K, V], n uint32) (e entry[K, V], ok bool) {
	e.ref = ref[K, V]{view: v, header: v.slots.At(n), n: n}
	e.key, e.value, e.state = v.slots.Copy(e.header)
	if e.state&(slot.Live|slot.Locked) == 0 {
		return e, false
	}
	if e.state&(slot.Locked|slot.Timed) == 0 && v.shard.published.Load().generation == v.generation {
		return e, true
	}
	e.ref, e.value, ok = c.read(e.key, c.hasher.Hash(e.key), false)
	return e, ok
}

// ranked deals from the shards' orders in turn, like cards.
func (c *Cache[K, V]) ranked(hottestFirst bool) iter.Seq[entry[K, V]] {
	return func(yield func(entry[K, V]) bool) {
		c.thinning.Store(false)
		var hands []hand[K, V]
		for _, s := range c.shards {
			if h := s.hand(); len(h.order) > 0 {
				hands = append(hands, h)
			}
		}
		for len(hands) > 0 {
			left := hands[:0]
			for _, h := range hands {
				var n uint32
				if last := len(h.order) - 1; hottestFirst {
					n, h.order = h.order[last], h.order[:last]
				} else {
					n, h.order = h.order[0], h.order[1:]
				}
				if e, ok := c.entryAt(h.view, n); ok && !yield(e) {
					return
				}
				if len(h.order) > 0 {
					left = append(left, h)
				}
			}
			hands = left
		}
	}
}

// hand is a shard's order, and the view that its slot numbers belong to.
type hand[K comparable, V any] struct {
	view  *view[K, V]
	order []uint32
}

// hand takes the lock.
func (s *shard[K, V]) hand() hand[K, V] {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	return hand[K, V]{s.view, s.order()}
}
