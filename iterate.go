package winnow

import (
	"iter"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
)

// All yields the entries in no set order, without counting that as a use.
//
// It holds no lock, so the loop may call the cache. An entry that is present
// throughout is yielded once, with a value that it had meanwhile. One that is
// inserted or removed meanwhile may or may not be, each time that it is inserted.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.entries(core.AnyOrder) }

// Hottest yields the entries from the most to the least worth keeping, by the
// policy's judgement when the loop began. With several shards the order is
// approximate. It is otherwise like All, but takes four bytes for each entry.
func (c *Cache[K, V]) Hottest() iter.Seq2[K, V] { return c.entries(core.HottestFirst) }

// Coldest is Hottest in reverse.
func (c *Cache[K, V]) Coldest() iter.Seq2[K, V] { return c.entries(core.ColdestFirst) }

func (c *Cache[K, V]) entries(order core.Order) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for it := c.cursor(order); it.Next() && yield(it.key.V, it.value.V); {
		}
	}
}

// cursor has a whole copy of its present entry.
type cursor[K comparable, V any] struct {
	*core.Cursor
	key   arena.Cell[K]
	value arena.Cell[V]
}

func (c *Cache[K, V]) cursor(order core.Order) *cursor[K, V] {
	it := new(cursor[K, V])
	it.Cursor = c.core.Cursor(order, it.key.Ref(), it.value.Ref())
	return it
}

// DeleteFunc removes the entries for which del returns true, and returns how
// many. It calls del with no lock held, and never removes a value that del has not
// seen. If the value changes before it is removed, del is asked again, three times
// in all. After that the newest value stays, as if it had been written afterward.
//
// It also discards the results of all loads in flight, and forgets stale values and the
// keys that were not found, since del cannot be asked about a key that has no value.
func (c *Cache[K, V]) DeleteFunc(del func(K, V) bool) (deleted int) {
	it := c.cursor(core.AnyOrder)
	return it.DeleteFunc(func() bool { return del(it.key.V, it.value.V) })
}
