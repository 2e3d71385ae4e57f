package winnow

import "github.com/winnowcache/winnow/internal/core"

// Len returns the number of entries. It first frees any that have expired.
func (c *Cache[K, V]) Len() int { return c.core.Len() }

// Weight returns the total weight of the entries: without a Weigher, their number.
func (c *Cache[K, V]) Weight() int64 { return c.core.Weight() }

// Limit returns the cache's Capacity or MaxWeight, as Resize last set it. For an
// unlimited cache it is math.MaxInt64.
func (c *Cache[K, V]) Limit() int64 { return c.core.Limit() }

// Resize changes the limit while the cache serves. When it returns, the cache
// is within the new limit. It fails with ErrFull, and changes nothing, if entries
// that cannot be evicted weigh more than that.
func (c *Cache[K, V]) Resize(limit int64) error { return c.core.Resize(limit) }

// Pin keeps the key's entry from eviction until it is unpinned or written again
// by Set or Put. It reports whether there is an entry.
func (c *Cache[K, V]) Pin(key K) (found bool, err error) {
	return c.amend(key, &core.Op{Pin: true, KeepTTL: true})
}

// Unpin lets the key's entry be evicted, and reports whether there is one.
func (c *Cache[K, V]) Unpin(key K) (found bool, err error) {
	return c.amend(key, &core.Op{KeepTTL: true})
}
