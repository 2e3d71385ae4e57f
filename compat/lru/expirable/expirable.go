// Package expirable has the API of github.com/hashicorp/golang-lru/v2/expirable,
// as of v2.0.7, on winnow's engine. Changing the import path is the whole
// migration.
//
// Hits never wait for a lock. From its deadline on an entry is absent to every
// method, where golang-lru lets some of them see it until its next cleanup.
// docs/migrating.md lists every difference.
package expirable

import (
	"math"
	"sync"
	"time"

	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// EvictCallback is told of each entry that is evicted, expires, or is removed or
// purged, and not of overwritten values. Its calls never overlap. It must not
// call the cache.
type EvictCallback[K comparable, V any] func(key K, value V)

const (
	// sweepsPerTTL makes callbacks as prompt as golang-lru's, even for a TTL far
	// below the engine's own delay.
	sweepsPerTTL = 100
	minSweepGap  = time.Millisecond
)

// LRU is a cache whose entries expire a fixed time after their last Add, and
// which evicts the least recently used. Its methods are safe for concurrent use.
type LRU[K comparable, V any] struct {
	entries  ordered.Cache[K, V]
	sweepGap time.Duration // zero if no callback waits for expiry

	mu       sync.Mutex
	sweeping bool // a timer is set
}

// NewLRU returns a cache of at most size entries, each of which lives for ttl.
// A size below 1 is no limit, and a ttl of zero or less is no expiry. onEvict
// may be nil. The cache starts no goroutine and needs no closing.
func NewLRU[K comparable, V any](size int, onEvict EvictCallback[K, V], ttl time.Duration) *LRU[K, V] {
	c := new(LRU[K, V])
	config := ordered.Config[K, V]{Size: orUnlimited(size), TTL: max(0, ttl)}
	if onEvict != nil {
		// mu will not do: a reader that finds an expired entry reports it too.
		var reporting sync.Mutex
		config.OnEvict = func(key K, value V) {
			reporting.Lock()
			defer reporting.Unlock()
			onEvict(key, value)
		}
		if ttl > 0 {
			c.sweepGap = max(ttl/sweepsPerTTL, minSweepGap)
		}
	}
	c.entries = ordered.New(config)
	return c
}

func orUnlimited(size int) int {
	if size < 1 {
		return math.MaxInt
	}
	return size
}

// sweep reports expired entries for as long as any entry is left. Its timer keeps
// a dropped cache alive until then, so the callback hears of every entry.
func (c *LRU[K, V]) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sweeping = c.entries.Len() > 0; c.sweeping {
		time.AfterFunc(c.sweepGap, c.sweep)
	}
}

// Get returns the key's value and makes its entry the newest. The deadline stays.
func (c *LRU[K, V]) Get(key K) (value V, ok bool) { return c.entries.Get(key) }

// Peek returns the key's value and leaves the order alone.
func (c *LRU[K, V]) Peek(key K) (value V, ok bool) { return c.entries.Peek(key) }

// Contains reports whether the key has an entry, and leaves the order alone.
func (c *LRU[K, V]) Contains(key K) (ok bool) {
	_, ok = c.entries.Peek(key)
	return ok
}

// Add stores a value as the newest entry, with a new deadline, and reports
// whether that evicted one.
func (c *LRU[K, V]) Add(key K, value V) (evicted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sweepGap != 0 && !c.sweeping {
		c.sweeping = true
		time.AfterFunc(c.sweepGap, c.sweep)
	}
	return c.entries.Add(key, value)
}

// Remove deletes the key's entry and reports whether there was one.
func (c *LRU[K, V]) Remove(key K) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Remove(key)
}

// GetOldest returns the least recently used entry and leaves the order alone.
func (c *LRU[K, V]) GetOldest() (key K, value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Oldest()
}

// RemoveOldest deletes and returns the least recently used entry.
func (c *LRU[K, V]) RemoveOldest() (key K, value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.RemoveOldest()
}

// Keys returns the keys, least recently used first.
func (c *LRU[K, V]) Keys() []K {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Keys()
}

// Values returns the values in the order of Keys.
func (c *LRU[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}

// Len returns the number of entries.
func (c *LRU[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}

// Resize sets the limit and returns how many entries it evicted to meet it. A
// size below 1 is no limit.
func (c *LRU[K, V]) Resize(size int) (evicted int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Resize(orUnlimited(size))
}

// Purge removes every entry, and reports them to the callback in no set order.
func (c *LRU[K, V]) Purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Purge()
}
