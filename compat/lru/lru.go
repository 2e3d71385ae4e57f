// Package lru has the API of github.com/hashicorp/golang-lru/v2, as of v2.0.7,
// on winnow's engine. Changing the import path is the whole migration.
//
// Get, Peek and Contains never wait for a lock; the other methods take turns.
// One goroutine sees golang-lru's results, order and callbacks. Once goroutines
// collide, repeated uses of an entry are thinned out and the order is
// approximate. docs/migrating.md lists every difference.
package lru

import (
	"errors"
	"sync"

	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// DefaultEvictedBufferSize has no effect. It exists because golang-lru exports it.
const DefaultEvictedBufferSize = 16

// The text of each error is golang-lru's, which callers may match.
var (
	err2QSize      = errors.New("invalid size")
	errRecentRatio = errors.New("invalid recent ratio")
	errGhostRatio  = errors.New("invalid ghost ratio")
)

// Cache holds a fixed number of entries and evicts the least recently used. Its
// methods are safe for concurrent use.
type Cache[K comparable, V any] struct {
	entries ordered.Cache[K, V]
	onEvict func(K, V)

	mu   sync.Mutex
	gone []pair[K, V] // removed under this hold of mu, and yet to be reported
}

type pair[K comparable, V any] struct {
	key   K
	value V
}

// New returns a cache of at most size entries. The size must be at least 1.
func New[K comparable, V any](size int) (*Cache[K, V], error) {
	return NewWithEvict[K, V](size, nil)
}

// NewWithEvict is New with a callback for each entry that is evicted, removed or
// purged. It is not told of overwritten values. It runs outside the cache's
// lock, before the call that removed the entry returns, and may call the cache.
func NewWithEvict[K comparable, V any](size int, onEvicted func(key K, value V)) (*Cache[K, V], error) {
	c := &Cache[K, V]{onEvict: onEvicted}
	if size < 1 {
		return c, ordered.ErrSize // Unusable but not nil, as in golang-lru.
	}
	config := ordered.Config[K, V]{Size: size}
	if onEvicted != nil {
		config.OnEvict = func(key K, value V) { c.gone = append(c.gone, pair[K, V]{key, value}) }
	}
	c.entries = ordered.New(config)
	return c, nil
}

// unlock releases mu and then reports what was removed under it.
func (c *Cache[K, V]) unlock() {
	gone := c.gone
	switch len(gone) {
	case 0:
	case 1: // The usual case keeps its buffer, so that evicting allocates nothing.
		only := [1]pair[K, V]{gone[0]}
		clear(gone)
		c.gone, gone = c.gone[:0], only[:]
	default:
		c.gone = nil
	}
	c.mu.Unlock()
	for _, p := range gone {
		c.onEvict(p.key, p.value)
	}
}

// Get returns the key's value and makes its entry the newest.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) { return c.entries.Get(key) }

// Peek returns the key's value and leaves the order alone.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) { return c.entries.Peek(key) }

// Contains reports whether the key has an entry, and leaves the order alone.
func (c *Cache[K, V]) Contains(key K) bool { return c.entries.Contains(key) }

// Add stores a value as the newest entry and reports whether that evicted one.
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) {
	c.mu.Lock()
	defer c.unlock()
	return c.entries.Add(key, value)
}

// PeekOrAdd is Peek and, if that finds nothing, Add, as one atomic step.
func (c *Cache[K, V]) PeekOrAdd(key K, value V) (previous V, ok, evicted bool) {
	if previous, ok = c.entries.Peek(key); ok {
		return previous, true, false
	}
	c.mu.Lock()
	defer c.unlock()
	if previous, ok = c.entries.Peek(key); !ok {
		evicted = c.entries.Add(key, value)
	}
	return previous, ok, evicted
}

// ContainsOrAdd is PeekOrAdd without the value that it found.
func (c *Cache[K, V]) ContainsOrAdd(key K, value V) (ok, evicted bool) {
	_, ok, evicted = c.PeekOrAdd(key, value)
	return ok, evicted
}

// Remove deletes the key's entry and reports whether there was one.
func (c *Cache[K, V]) Remove(key K) (present bool) {
	c.mu.Lock()
	defer c.unlock()
	return c.entries.Remove(key)
}

// GetOldest returns the least recently used entry and leaves the order alone.
func (c *Cache[K, V]) GetOldest() (key K, value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Oldest()
}

// RemoveOldest deletes and returns the least recently used entry.
func (c *Cache[K, V]) RemoveOldest() (key K, value V, ok bool) {
	c.mu.Lock()
	defer c.unlock()
	return c.entries.RemoveOldest()
}

// Keys returns the keys, least recently used first.
func (c *Cache[K, V]) Keys() []K {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Keys()
}

// Values returns the values in the order of Keys.
func (c *Cache[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}

// Len returns the number of entries.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}

// Resize sets the limit, evicts down to it, and returns by how much Len exceeded
// it. With a size below 1, Add evicts the very entry that it is given.
func (c *Cache[K, V]) Resize(size int) (evicted int) {
	c.mu.Lock()
	defer c.unlock()
	return c.entries.Resize(size)
}

// Purge removes every entry, and reports them to the callback in no set order.
func (c *Cache[K, V]) Purge() {
	c.mu.Lock()
	defer c.unlock()
	c.entries.Purge()
}
