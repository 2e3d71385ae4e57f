package lru

import (
	"sync"

	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// The ratios that New2Q passes to New2QParams.
const (
	Default2QRecentRatio  = 0.25
	Default2QGhostEntries = 0.50
)

// TwoQueueCache holds a fixed number of entries and resists scans. A new entry
// waits in a queue of recent ones; a second use moves it to an LRU list of
// frequent ones. Keys evicted from the queue are remembered as ghosts, and go
// straight to the list if they return. Its methods are safe for concurrent use.
type TwoQueueCache[K comparable, V any] struct {
	entries                 ordered.Cache[K, V]
	recentRatio, ghostRatio float64

	mu     sync.Mutex
	ghosts ordered.Cache[K, struct{}] // never also in entries
	keep   int                        // the recent entries that are safe from the eviction in progress
	size   int
}

// New2Q is New2QParams with the default ratios. The size must be at least 2.
func New2Q[K comparable, V any](size int) (*TwoQueueCache[K, V], error) {
	return New2QParams[K, V](size, Default2QRecentRatio, Default2QGhostEntries)
}

// New2QParams returns a cache of at most size entries. When it is full, recent
// entries keep size × recentRatio places, and size × ghostRatio ghosts are
// remembered. The ratios are from 0 to 1, and there must be room for one ghost.
func New2QParams[K comparable, V any](size int, recentRatio, ghostRatio float64) (*TwoQueueCache[K, V], error) {
	switch {
	case size < 1:
		return nil, err2QSize
	case recentRatio < 0 || recentRatio > 1:
		return nil, errRecentRatio
	case ghostRatio < 0 || ghostRatio > 1:
		return nil, errGhostRatio
	case part(size, ghostRatio) < 1:
		return nil, ordered.ErrSize
	}
	c := &TwoQueueCache[K, V]{size: size, recentRatio: recentRatio, ghostRatio: ghostRatio}
	c.ghosts = ordered.New(ordered.Config[K, struct{}]{Size: part(size, ghostRatio)})
	c.entries = ordered.New(ordered.Config[K, V]{Size: size, Probation: ordered.Probation[K]{
		Yields: func(recent int) bool { return recent > c.keep },
		OnVictim: func(key K, recent bool) {
			if recent {
				c.ghosts.Add(key, struct{}{})
			}
		},
	}})
	return c, nil
}

func part(size int, ratio float64) int { return int(float64(size) * ratio) }

// Get returns the key's value and makes its entry the newest frequent one.
func (c *TwoQueueCache[K, V]) Get(key K) (value V, ok bool) { return c.entries.Get(key) }

// Peek returns the key's value without counting that as a use.
func (c *TwoQueueCache[K, V]) Peek(key K) (value V, ok bool) { return c.entries.Peek(key) }

// Contains reports whether the key has an entry, without counting that as a use.
func (c *TwoQueueCache[K, V]) Contains(key K) bool { return c.entries.Contains(key) }

// Add stores a value. Overwriting an entry counts as a use of it.
func (c *TwoQueueCache[K, V]) Add(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keep = part(c.size, c.recentRatio)
	if !c.ghosts.Contains(key) {
		c.keep-- // The new entry takes one of those places.
		c.entries.AddOnProbation(key, value)
		return
	}
	// The ghost goes last: the victim's ghost must not take its place.
	c.entries.Add(key, value)
	c.ghosts.Remove(key)
}

// Remove deletes the key's entry, or its ghost.
func (c *TwoQueueCache[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.entries.Remove(key) {
		c.ghosts.Remove(key)
	}
}

// Keys returns the frequent keys and then the recent ones, each oldest first.
func (c *TwoQueueCache[K, V]) Keys() []K {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Keys()
}

// Values returns the values in the order of Keys.
func (c *TwoQueueCache[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}

// Len returns the number of entries. Ghosts do not count.
func (c *TwoQueueCache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}

// Resize sets the limit, evicts down to it, and returns by how much Len exceeded
// it. The ratios stay. With a size below 1, the cache stores nothing.
func (c *TwoQueueCache[K, V]) Resize(size int) (evicted int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.size, c.keep = size, part(size, c.recentRatio)
	evicted = c.entries.Resize(size)
	c.ghosts.Resize(part(size, c.ghostRatio))
	return evicted
}

// Purge removes every entry and every ghost.
func (c *TwoQueueCache[K, V]) Purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Purge()
	c.ghosts.Purge()
}
