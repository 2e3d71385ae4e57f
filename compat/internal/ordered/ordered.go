// Package ordered is what the golang-lru look-alikes share: a one-shard cache
// that knows its oldest entry and tells whether a write evicted.
package ordered

import (
	"errors"
	"iter"

	"github.com/winnowcache/winnow"
)

// ErrSize refuses a size below 1. Its text is golang-lru's, which callers may match.
var ErrSize = errors.New("must provide a positive size")

// Config describes a Cache.
type Config[K comparable, V any] struct {
	// Size is at least 1.
	Size int
	// OnEvict is told of each entry that leaves, and not of overwritten values. It
	// runs within the call that removed the entry, and may call the Cache.
	OnEvict func(K, V)
	// Probation is needed by AddOnProbation.
	Probation Probation[K]
}

// Probation describes a queue in which new entries wait for their second use. Its
// functions run within Add and Resize under the engine's lock, and must not call
// the Cache.
type Probation[K comparable] struct {
	// Yields reports whether a queue of this length gives up the next victim. If
	// the list that is chosen is empty, the other one does.
	Yields func(length int) bool
	// OnVictim is told of each key that is evicted, and whether from the queue.
	OnVictim func(key K, queued bool)
	// ListedFirst puts the queue before the main list in Keys and Values.
	ListedFirst bool
}

// Cache is an LRU cache with an optional probation queue. Get, Peek and Contains
// are safe beside any call. The caller runs the other methods one at a time,
// which makes any series of them atomic.
type Cache[K comparable, V any] struct {
	engine  *winnow.Cache[K, V]
	_       [64]byte // Every hit loads engine: keep the owner's lock off its cache line.
	order   *queues[K]
	onEvict func(K, V)
	noRoom  bool // resized below 1, which the engine does not allow
}

// New returns an empty cache.
func New[K comparable, V any](config Config[K, V]) Cache[K, V] {
	order := &queues[K]{rules: config.Probation}
	settings := winnow.Config[K, V]{Capacity: config.Size, Shards: 1, Policy: order.factory()}
	if config.OnEvict != nil {
		settings.OnRemove = func(r winnow.Removal[K, V]) {
			if r.Cause != winnow.Replaced {
				config.OnEvict(r.Key, r.Value)
			}
		}
	}
	engine, err := winnow.New(settings)
	if err != nil {
		panic(err) // The caller has checked Size.
	}
	return Cache[K, V]{engine: engine, order: order, onEvict: config.OnEvict}
}

// Get returns the key's value and makes its entry the newest of the main list.
func (c *Cache[K, V]) Get(key K) (V, bool) { return c.engine.Get(key) }

// Peek returns the key's value.
func (c *Cache[K, V]) Peek(key K) (V, bool) { return c.engine.Peek(key) }

// Contains reports whether the key has an entry.
func (c *Cache[K, V]) Contains(key K) bool {
	_, ok := c.engine.Peek(key)
	return ok
}

// Len returns the number of entries.
func (c *Cache[K, V]) Len() int { return c.engine.Len() }

// Add stores a value in the main list and reports whether that evicted an entry.
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) { return c.add(entry[K]{key: key}, value) }

// AddOnProbation is Add, except that a new entry starts on probation.
func (c *Cache[K, V]) AddOnProbation(key K, value V) (evicted bool) {
	return c.add(entry[K]{key: key, probation: true}, value)
}

func (c *Cache[K, V]) add(e entry[K], value V) (evicted bool) {
	if c.noRoom {
		if c.onEvict != nil {
			c.onEvict(e.key, value)
		}
		return true
	}
	before := c.order.evictions
	c.order.incoming = e
	c.engine.Set(e.key, value) // Only a NaN key is refused.
	c.order.incoming = entry[K]{}
	return c.order.evictions != before
}

// Remove deletes the key's entry and reports whether there was one.
func (c *Cache[K, V]) Remove(key K) bool { return c.engine.Delete(key) }

// Oldest returns the entry that Keys starts with, in constant time.
func (c *Cache[K, V]) Oldest() (K, V, bool) {
	var noKey K
	var noValue V
	// A write that changes nothing makes the engine apply the hits it has queued.
	_, _, _ = c.engine.Compute(noKey, func(v V, _ bool) (V, winnow.Action) { return v, winnow.Keep })
	key, ok := c.order.firstKey()
	if !ok {
		return noKey, noValue, false
	}
	value, _ := c.engine.Peek(key)
	return key, value, true
}

// RemoveOldest deletes and returns the entry that Oldest would.
func (c *Cache[K, V]) RemoveOldest() (K, V, bool) {
	key, value, ok := c.Oldest()
	return key, value, ok && c.Remove(key)
}

// All yields the main list and the probation queue, each from its oldest entry.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.engine.Coldest() }

// Keys lists the keys in the order of All.
func (c *Cache[K, V]) Keys() []K {
	keys := make([]K, 0, c.Len())
	for key := range c.All() {
		keys = append(keys, key)
	}
	return keys
}

// Values lists the values in the order of All.
func (c *Cache[K, V]) Values() []V {
	values := make([]V, 0, c.Len())
	for _, value := range c.All() {
		values = append(values, value)
	}
	return values
}

// Resize sets the limit and returns how far above it the cache was. Below 1, the
// cache evicts each entry as it is added.
func (c *Cache[K, V]) Resize(size int) (excess int) {
	excess = max(0, c.Len()-size)
	c.noRoom = size < 1
	_ = c.engine.Resize(int64(max(1, size))) // Nothing is pinned, and it is never closed.
	if c.noRoom {
		c.RemoveOldest()
	}
	return excess
}

// ResizeInSteps is Resize for a cache with no probation. It reports each entry
// before it removes the next, so OnEvict finds those that have yet to go.
func (c *Cache[K, V]) ResizeInSteps(size int) (excess int) {
	excess = max(0, c.Len()-size)
	for range min(excess, c.Len()) {
		c.RemoveOldest()
	}
	c.Resize(size)
	return excess
}

// Purge removes every entry.
func (c *Cache[K, V]) Purge() {
	defer c.order.dropSurvivors()
	c.engine.Clear()
}
