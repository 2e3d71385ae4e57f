// Package ordered is what the golang-lru look-alikes share: a one-shard cache
// that knows its oldest entry and tells whether a write evicted.
package ordered

import (
	"time"

	"github.com/winnowcache/winnow"
)

// Config describes a Cache.
type Config[K comparable, V any] struct {
	// Size is at least 1.
	Size int
	// TTL is not negative. Zero is never.
	TTL time.Duration
	// OnEvict is told of each entry that leaves, and not of overwritten values.
	// With a TTL, any goroutine may call it; without, only the one that writes.
	OnEvict func(K, V)
	// OnReject is told of each key that is evicted from probation. It runs under
	// the engine's lock. AddOnProbation needs it.
	OnReject func(K)
}

// Cache is an LRU cache with an optional probation queue. Get and Peek are safe
// beside any call. The caller runs the other methods one at a time, which makes
// any series of them atomic.
type Cache[K comparable, V any] struct {
	engine  *winnow.Cache[K, V]
	_       [64]byte // Every hit loads engine: keep the owner's lock off its cache line.
	order   *queues[K]
	onEvict func(K, V)
	noRoom  bool // resized below 1, which the engine does not allow
}

// New returns an empty cache.
func New[K comparable, V any](config Config[K, V]) Cache[K, V] {
	order := &queues[K]{rejected: config.OnReject}
	settings := winnow.Config[K, V]{Capacity: config.Size, TTL: config.TTL, Shards: 1, Policy: order.factory()}
	if config.OnEvict != nil {
		settings.OnRemove = func(r winnow.Removal[K, V]) {
			if r.Cause != winnow.Replaced {
				config.OnEvict(r.Key, r.Value)
			}
		}
	}
	engine, err := winnow.New(settings)
	if err != nil {
		panic(err) // The caller has checked Size and TTL.
	}
	return Cache[K, V]{engine: engine, order: order, onEvict: config.OnEvict}
}

// Get returns the key's value and makes its entry the newest of the main list.
func (c *Cache[K, V]) Get(key K) (V, bool) { return c.engine.Get(key) }

// Peek returns the key's value.
func (c *Cache[K, V]) Peek(key K) (V, bool) { return c.engine.Peek(key) }

// Len returns the number of entries, after removing those that have expired.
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
	for c.engine.Len() > 0 { // It repeats only if an entry expires meanwhile.
		// A write that changes nothing makes the engine apply the hits it has queued.
		_, _, _ = c.engine.Compute(noKey, func(v V, _ bool) (V, winnow.Action) { return v, winnow.Keep })
		if key, ok := c.order.firstKey(); ok {
			if value, ok := c.engine.Peek(key); ok {
				return key, value, true
			}
		}
	}
	return noKey, noValue, false
}

// RemoveOldest deletes and returns the entry that Oldest would.
func (c *Cache[K, V]) RemoveOldest() (K, V, bool) {
	for {
		if key, value, ok := c.Oldest(); !ok || c.Remove(key) {
			return key, value, ok
		}
	}
}

// Keys lists the main list and then probation, each from its oldest entry.
func (c *Cache[K, V]) Keys() []K {
	keys := make([]K, 0, c.Len())
	for key := range c.engine.Coldest() {
		keys = append(keys, key)
	}
	return keys
}

// Values lists the values in the order of Keys.
func (c *Cache[K, V]) Values() []V {
	values := make([]V, 0, c.Len())
	for _, value := range c.engine.Coldest() {
		values = append(values, value)
	}
	return values
}

// SetProbationShare sets how many entries probation keeps in a full cache.
func (c *Cache[K, V]) SetProbationShare(entries int) { c.order.share = entries }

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

// Purge removes every entry.
func (c *Cache[K, V]) Purge() {
	defer c.order.dropSurvivors()
	c.engine.Clear()
}
