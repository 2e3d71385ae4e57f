package winnow

import (
	"cmp"
	"math"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
)

// Forever is a TTL that never runs out.
const Forever time.Duration = math.MaxInt64

// SetWithTTL is Set with a TTL in place of the cache's TTL, TTLFunc and
// ExpireAt. Zero means no expiry, and a negative TTL is refused.
func (c *Cache[K, V]) SetWithTTL(key K, value V, ttl time.Duration) bool {
	return c.Put(key, value, EntryOptions{TTL: cmp.Or(ttl, Forever)}) == nil
}

// TTL returns how long the key's entry has left if it is not used again, or
// Forever. Like Peek, it does not count as a use.
func (c *Cache[K, V]) TTL(key K) (left time.Duration, ok bool) {
	hash := c.hasher.Hash(key)
	p, _ := find[K, V](&c.core, key, hash)
	if p.Header == nil {
		return 0, false
	}
	k := arena.Cell[K]{V: key}
	return c.core.Left(p, hash, k.Ref())
}

// SetTTL gives the key's entry a new TTL from now, and reports whether there is
// an entry. Zero means no expiry. IdleTTL still applies, and is not restarted.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) (found bool, err error) {
	return c.amend(key, &core.Op{Options: core.Options{TTL: cmp.Or(ttl, Forever)}, KeepOptions: true})
}

// Sweep frees and reports the entries that have expired. The cache does that by
// itself within about a second; a test that sets Config.Now calls Sweep to avoid the wait.
func (c *Cache[K, V]) Sweep() { c.core.Sweep() }
