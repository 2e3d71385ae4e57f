// Package lease caches values that must be closed, such as connections and open files.
//
// A call that finds or loads a value returns a [Lease] on it. The value is closed exactly
// once, when it has left the cache and its last lease has been released.
package lease

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow"
)

// Cache maps keys to values that it closes. Its methods are safe for concurrent use.
//
// Values are told apart by ==, so they are usually pointers. One that is stored or loaded
// again while it is open, under any key, is still closed only once.
type Cache[K, V comparable] struct {
	cache *winnow.Cache[K, V]
	close func(V)

	mu     sync.Mutex
	holds  map[V]int // of each open value: its leases, its entries and its loads
	groups map[K]*group[V]
	stats  Stats
}

// group is the calls on one key that began since the cache last let go of one of its
// values. Between reading a value and counting its lease, a call has no hold on it. So the
// cache's hold passes to the newest group, and ends when that and all older ones have
// returned. Later calls cannot come by the value, and do not keep it open.
type group[V comparable] struct {
	calls        int
	values       []V
	older, newer *group[V]
}

// Stats counts a cache's values and leases.
type Stats struct {
	// Open is the values that have not been closed, whether or not they are still cached.
	Open int
	// Leases is those that have not been released. If it only grows, one is forgotten.
	Leases int
	// Closed counts the values that have been closed.
	Closed uint64
}

// New returns an empty cache, which calls closeValue on each value that is no longer in
// use. That runs with no lock held, on the goroutine that let go of the value last.
// Config.OnRemove and Config.OnDiscard must be nil.
func New[K, V comparable](config winnow.Config[K, V], closeValue func(V)) (_ *Cache[K, V], err error) {
	switch {
	case closeValue == nil:
		return nil, errors.New("lease: New needs a function that closes a value")
	case config.OnRemove != nil || config.OnDiscard != nil:
		return nil, errors.New("lease: Config.OnRemove and Config.OnDiscard must be nil, since the cache uses them")
	}
	c := &Cache[K, V]{close: closeValue, holds: map[V]int{}, groups: map[K]*group[V]{}}
	config.OnRemove = func(r winnow.Removal[K, V]) { c.drop(r.Key, r.Value) }
	config.OnDiscard = c.drop
	if c.cache, err = winnow.New(config); err != nil {
		return nil, err
	}
	return c, nil
}

// Lease keeps a value open until it is released.
type Lease[V any] struct {
	// Value may be used until Release.
	Value    V
	release  func()
	released atomic.Bool
}

// Release ends the lease. Later calls do nothing.
func (l *Lease[V]) Release() {
	if !l.released.Swap(true) {
		l.release()
	}
}

// Get returns a lease on the key's value, if it has one.
func (c *Cache[K, V]) Get(key K) (*Lease[V], bool) { return c.read(key, c.cache.Get) }

func (c *Cache[K, V]) read(key K, read func(K) (V, bool)) (*Lease[V], bool) {
	defer c.leave(key, c.enter(key))
	value, ok := read(key)
	if !ok {
		return nil, false
	}
	return c.lease(value), true
}

// GetOrLoad is winnow's GetOrLoad, and returns a lease. A loaded value that the cache does
// not store is closed once the callers that waited for it have released it. A loader that
// returns an error must close what it opened.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (*Lease[V], error) {
	defer c.leave(key, c.enter(key))
	value, err := c.cache.GetOrLoad(ctx, key, func(ctx context.Context, key K) (V, error) {
		// A refresh may return the value that it is to replace, which must stay open till then.
		if old, ok := c.read(key, c.cache.Peek); ok {
			defer old.Release()
		}
		value, err := load(ctx, key)
		if err == nil {
			c.hold(value)
		}
		return value, err
	})
	if err != nil {
		return nil, err
	}
	return c.lease(value), nil
}

// Put stores a value, which is the cache's to close from then on, even if it is refused.
func (c *Cache[K, V]) Put(key K, value V, options winnow.EntryOptions) error {
	c.hold(value)
	stored, returned := false, false
	defer func() {
		if !returned { // The user's code panicked, before or after the value was stored.
			present, ok := c.cache.Peek(key)
			stored = ok && present == value
		}
		if !stored {
			c.letGo(value)
		}
	}()
	err := c.cache.Put(key, value, options)
	stored, returned = err == nil, true
	return err
}

// Delete removes the key's entry and reports whether there was one.
func (c *Cache[K, V]) Delete(key K) bool { return c.cache.Delete(key) }

// DeleteTagged removes the entries that have a tag, and returns how many.
func (c *Cache[K, V]) DeleteTagged(tag string) int { return c.cache.DeleteTagged(tag) }

// Clear removes every entry.
func (c *Cache[K, V]) Clear() { c.cache.Clear() }

// Close empties the cache and refuses later writes. Values that are leased stay open until
// they are released. A cache that is garbage collected without Close closes nothing.
func (c *Cache[K, V]) Close() error { return c.cache.Close() }

// Stats returns the statistics of the cache underneath, so package metrics can export them.
func (c *Cache[K, V]) Stats() winnow.Stats { return c.cache.Stats() }

// LeaseStats counts the values and leases.
func (c *Cache[K, V]) LeaseStats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Open = len(c.holds)
	return stats
}
