// Package expirable has the API of github.com/hashicorp/golang-lru/v2/expirable,
// as of v2.0.7, on winnow's engine. Changing the import path is the whole
// migration.
//
// Get, Peek and Contains never wait for a lock. From its deadline on an entry is
// absent to every method, where golang-lru lets some of them see it until its
// next cleanup. docs/migrating.md lists every difference.
package expirable

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// EvictCallback is told of each entry that is evicted, expires, or is removed or
// purged, and not of overwritten values. Only Add of a new key to a full cache,
// Remove, RemoveOldest, Resize, Purge and the background cleanup call it. It runs
// under the cache's lock, so its calls never overlap and it must not call the cache.
type EvictCallback[K comparable, V any] func(key K, value V)

// LRU is a cache whose entries expire a fixed time after their last Add, and
// which evicts the least recently used. Its methods are safe for concurrent use.
type LRU[K comparable, V any] struct {
	ttl     time.Duration // zero is never, and then no write is noted
	start   time.Time
	onEvict EvictCallback[K, V]
	// A miss loads cleanups, which orders it after the callbacks of every finished
	// cleanup. Callers of golang-lru get that from its lock.
	cleanups atomic.Uint32
	entries  ordered.Cache[K, entry[K, V]]

	mu         sync.Mutex
	size       int
	now        time.Duration     // when mu was taken, counted from start
	live       writes[K]         // of entries
	unreported map[K]entry[K, V] // expired, and never also in entries
	overdue    writes[K]         // of unreported
	spare      *write[K]         // saves a full cache an allocation for each Add
	batches    []time.Duration   // the last write of each planned cleanup
	timer      *time.Timer       // set while there are batches
}

type entry[K comparable, V any] struct {
	value   V
	written time.Duration // write.at, for readers that hold no lock
	write   *write[K]
}

// NewLRU returns a cache of at most size entries, each of which lives for ttl.
// A size below 1 is no limit, and a ttl of zero or less is no expiry. onEvict
// may be nil. The cache starts no goroutine and needs no closing.
func NewLRU[K comparable, V any](size int, onEvict EvictCallback[K, V], ttl time.Duration) *LRU[K, V] {
	c := &LRU[K, V]{ttl: max(0, ttl), start: time.Now(), onEvict: onEvict, size: orUnlimited(size)}
	config := ordered.Config[K, entry[K, V]]{Size: c.size}
	if ttl > 0 || onEvict != nil {
		config.OnEvict = c.left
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

// Get returns the key's value and makes its entry the newest. The deadline stays.
func (c *LRU[K, V]) Get(key K) (value V, ok bool) {
	e, ok := c.entries.Get(key)
	return c.read(key, e, ok)
}

// Peek returns the key's value and leaves the order alone.
func (c *LRU[K, V]) Peek(key K) (value V, ok bool) {
	e, ok := c.entries.Peek(key)
	return c.read(key, e, ok)
}

// Contains reports whether the key has an entry, and leaves the order alone.
func (c *LRU[K, V]) Contains(key K) (ok bool) {
	_, ok = c.Peek(key)
	return ok
}

// Add stores a value as the newest entry, with a new deadline, and reports
// whether that evicted one that had not expired.
func (c *LRU[K, V]) Add(key K, value V) (evicted bool) {
	c.lock()
	defer c.mu.Unlock()
	e := entry[K, V]{value: value, written: c.now}
	if c.ttl > 0 && key == key { // A key that holds a NaN is not stored.
		e.write = c.noteWrite(key)
	}
	evicted = c.entries.Add(key, e)
	c.reportBeyond(c.size)
	return evicted
}

// Remove deletes the key's entry and reports whether there was one that had not
// expired.
func (c *LRU[K, V]) Remove(key K) bool {
	c.lock()
	defer c.mu.Unlock()
	c.report(key)
	return c.entries.Remove(key)
}

// GetOldest returns the least recently used entry and leaves the order alone.
func (c *LRU[K, V]) GetOldest() (key K, value V, ok bool) {
	c.lock()
	defer c.mu.Unlock()
	key, e, ok := c.entries.Oldest()
	return key, e.value, ok
}

// RemoveOldest deletes and returns the least recently used entry.
func (c *LRU[K, V]) RemoveOldest() (key K, value V, ok bool) {
	c.lock()
	defer c.mu.Unlock()
	key, e, ok := c.entries.RemoveOldest()
	if !ok {
		c.reportBeyond(0) // A loop that drains the cache leaves nothing unreported.
	}
	return key, e.value, ok
}

// Keys returns the keys, least recently used first.
func (c *LRU[K, V]) Keys() []K {
	c.lock()
	defer c.mu.Unlock()
	return c.entries.Keys()
}

// Values returns the values in the order of Keys.
func (c *LRU[K, V]) Values() []V {
	c.lock()
	defer c.mu.Unlock()
	values := make([]V, 0, c.entries.Len())
	for _, e := range c.entries.All() {
		values = append(values, e.value)
	}
	return values
}

// Len returns the number of entries.
func (c *LRU[K, V]) Len() int {
	c.lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}

// Resize sets the limit and returns how many entries it evicted to meet it. A
// size below 1 is no limit.
func (c *LRU[K, V]) Resize(size int) (evicted int) {
	c.lock()
	defer c.mu.Unlock()
	size = orUnlimited(size)
	c.reportBeyond(size)
	evicted, c.size = c.entries.ResizeInSteps(size), size
	return evicted
}

// Purge removes every entry, and reports them to the callback in no set order.
func (c *LRU[K, V]) Purge() {
	c.lock()
	defer c.mu.Unlock()
	defer func() { c.live = writes[K]{} }() // even if the callback ends the goroutine
	c.entries.Purge()
	c.reportBeyond(0)
	if c.batches = nil; c.timer != nil {
		c.timer.Stop()
	}
}
