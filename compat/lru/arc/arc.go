// Package arc has the API of github.com/hashicorp/golang-lru/arc/v2, as of
// v2.0.7, on winnow's engine. Changing the import path is the whole migration.
//
// Get, Peek and Contains never wait for a lock; the other methods take turns.
// One goroutine sees golang-lru's results and order. docs/migrating.md lists
// every difference.
package arc

import (
	"sync"

	"github.com/winnowcache/winnow/compat/internal/ordered"
)

// ARCCache is an Adaptive Replacement Cache of a fixed number of entries. Entries
// used once are recent, and a second use makes them frequent. Each of the two
// lists remembers the keys that it evicted, as ghosts, and gains room when one of
// them returns. Its methods are safe for concurrent use.
//
// It does not run on the policy in winnow/arc, which follows the paper. golang-lru
// rounds its steps and trims its ghosts differently, and so keeps other entries.
type ARCCache[K comparable, V any] struct {
	entries ordered.Cache[K, V]
	size    int

	mu     sync.Mutex
	target int // for the number of recent entries
	keep   int // the recent entries that are safe from the eviction in progress
	// A key is in at most one of these and entries.
	recentGhosts, frequentGhosts ordered.Cache[K, struct{}]
}

// NewARC returns a cache of at most size entries. The size must be at least 1.
func NewARC[K comparable, V any](size int) (*ARCCache[K, V], error) {
	if size < 1 {
		return nil, ordered.ErrSize
	}
	ghosts := ordered.Config[K, struct{}]{Size: size}
	c := &ARCCache[K, V]{size: size, recentGhosts: ordered.New(ghosts), frequentGhosts: ordered.New(ghosts)}
	c.entries = ordered.New(ordered.Config[K, V]{Size: size, Probation: ordered.Probation[K]{
		Yields:      func(recent int) bool { return recent > c.keep },
		OnVictim:    c.remember,
		ListedFirst: true,
	}})
	return c, nil
}

// remember makes a ghost of an evicted key, unless recent entries are meant to
// have the whole cache, and so cannot gain from it.
func (c *ARCCache[K, V]) remember(key K, recent bool) {
	if !recent {
		c.frequentGhosts.Add(key, struct{}{})
	} else if c.keep < c.size {
		c.recentGhosts.Add(key, struct{}{})
	}
}

// Get returns the key's value and makes its entry the newest frequent one.
func (c *ARCCache[K, V]) Get(key K) (value V, ok bool) { return c.entries.Get(key) }

// Peek returns the key's value without counting that as a use.
func (c *ARCCache[K, V]) Peek(key K) (value V, ok bool) { return c.entries.Peek(key) }

// Contains reports whether the key has an entry, without counting that as a use.
func (c *ARCCache[K, V]) Contains(key K) bool { return c.entries.Contains(key) }

// Add stores a value. Overwriting an entry counts as a use of it.
func (c *ARCCache[K, V]) Add(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	recent, frequent := &c.recentGhosts, &c.frequentGhosts
	// A returning key's ghost goes last: the victim's ghost must not take its place.
	switch {
	case c.entries.Contains(key):
		c.entries.Add(key, value)
	case recent.Contains(key):
		c.target += min(max(1, frequent.Len()/recent.Len()), c.size-c.target)
		c.keep = c.target
		c.entries.Add(key, value)
		recent.Remove(key)
	case frequent.Contains(key):
		c.target -= min(max(1, recent.Len()/frequent.Len()), c.target)
		c.keep = c.target - 1 // A tie goes against the recent entries.
		c.entries.Add(key, value)
		frequent.Remove(key)
	default:
		c.keep = c.target
		c.entries.AddOnProbation(key, value)
		if recent.Len() > c.size-c.target {
			recent.RemoveOldest()
		}
		if frequent.Len() > c.target {
			frequent.RemoveOldest()
		}
	}
}

// Remove deletes the key's entry, or its ghost.
func (c *ARCCache[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.entries.Remove(key) && !c.recentGhosts.Remove(key) {
		c.frequentGhosts.Remove(key)
	}
}

// Keys returns the recent keys and then the frequent ones, each oldest first.
func (c *ARCCache[K, V]) Keys() []K {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Keys()
}

// Values returns the values in the order of Keys.
func (c *ARCCache[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}

// Len returns the number of entries. Ghosts do not count.
func (c *ARCCache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len()
}

// Purge removes every entry and every ghost. The split between recent and
// frequent entries that the cache has learned stays.
func (c *ARCCache[K, V]) Purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Purge()
	c.recentGhosts.Purge()
	c.frequentGhosts.Purge()
}
