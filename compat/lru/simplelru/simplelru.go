// Package simplelru has the API of github.com/hashicorp/golang-lru/v2/simplelru,
// as of v2.0.7, on winnow's engine. Changing the import path is the whole
// migration. docs/migrating.md lists every difference.
package simplelru

import (
	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// LRUCache is the set of methods that [LRU] shares with lru.Cache and
// expirable.LRU. The methods of LRU describe them.
type LRUCache[K comparable, V any] interface {
	Add(key K, value V) bool
	Get(key K) (value V, ok bool)
	Contains(key K) (ok bool)
	Peek(key K) (value V, ok bool)
	Remove(key K) bool
	RemoveOldest() (K, V, bool)
	GetOldest() (K, V, bool)
	Keys() []K
	Values() []V
	Len() int
	Purge()
	Resize(int) int
}

// EvictCallback is told of each entry that is evicted, removed or purged, and not
// of overwritten values. It runs within the call that removed the entry, and may
// call the cache.
type EvictCallback[K comparable, V any] func(key K, value V)

// LRU holds a fixed number of entries and evicts the least recently used. It is
// not safe for concurrent use; lru.Cache is.
type LRU[K comparable, V any] struct {
	entries ordered.Cache[K, V]
}

// NewLRU returns a cache of at most size entries. The size must be at least 1.
// onEvict may be nil.
func NewLRU[K comparable, V any](size int, onEvict EvictCallback[K, V]) (*LRU[K, V], error) {
	if size < 1 {
		return nil, ordered.ErrSize
	}
	return &LRU[K, V]{ordered.New(ordered.Config[K, V]{Size: size, OnEvict: onEvict})}, nil
}

// Get returns the key's value and makes its entry the newest.
func (c *LRU[K, V]) Get(key K) (value V, ok bool) { return c.entries.Get(key) }

// Peek returns the key's value and leaves the order alone.
func (c *LRU[K, V]) Peek(key K) (value V, ok bool) { return c.entries.Peek(key) }

// Contains reports whether the key has an entry, and leaves the order alone.
func (c *LRU[K, V]) Contains(key K) (ok bool) { return c.entries.Contains(key) }

// Add stores a value as the newest entry and reports whether that evicted one.
func (c *LRU[K, V]) Add(key K, value V) (evicted bool) { return c.entries.Add(key, value) }

// Remove deletes the key's entry and reports whether there was one.
func (c *LRU[K, V]) Remove(key K) (present bool) { return c.entries.Remove(key) }

// GetOldest returns the least recently used entry and leaves the order alone.
func (c *LRU[K, V]) GetOldest() (key K, value V, ok bool) { return c.entries.Oldest() }

// RemoveOldest deletes and returns the least recently used entry.
func (c *LRU[K, V]) RemoveOldest() (key K, value V, ok bool) { return c.entries.RemoveOldest() }

// Keys returns the keys, least recently used first.
func (c *LRU[K, V]) Keys() []K { return c.entries.Keys() }

// Values returns the values in the order of Keys.
func (c *LRU[K, V]) Values() []V { return c.entries.Values() }

// Len returns the number of entries.
func (c *LRU[K, V]) Len() int { return c.entries.Len() }

// Resize sets the limit, evicts down to it, and returns by how much Len exceeded
// it. With a size below 1, Add evicts the very entry that it is given.
func (c *LRU[K, V]) Resize(size int) (evicted int) { return c.entries.ResizeInSteps(size) }

// Purge removes every entry, and reports them to the callback in no set order.
func (c *LRU[K, V]) Purge() { c.entries.Purge() }
