// Package cache has the API of github.com/patrickmn/go-cache, as of v2.1.0, on
// winnow's engine. The package has the original's name, so changing the import
// path is the whole migration.
//
// Reads take no lock. [NewWithLimit] adds an optional limit on the number of
// items. docs/migrating.md lists every difference.
package cache

import (
	"sync/atomic"
	"time"
	"weak"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/policy"
)

// Two lifetimes have a special meaning to Set, Add and Replace.
const (
	// NoExpiration keeps an item until it is deleted. So does any negative lifetime.
	NoExpiration time.Duration = -1
	// DefaultExpiration stands for the lifetime that the cache was made with.
	DefaultExpiration time.Duration = 0
)

// Item is a value and its deadline.
type Item struct {
	Object any
	// Expiration is the item's last valid moment, in nanoseconds since 1970. Zero
	// is never.
	Expiration int64
}

// Expired reports whether the item has a deadline, and that has passed.
func (item Item) Expired() bool {
	return item.Expiration != 0 && item.Expiration < time.Now().UnixNano()
}

// Cache maps strings to values of any type, each with its own lifetime. Its
// methods are safe for concurrent use. A copy of a Cache shares its items.
type Cache struct{ s *store }

// store does not use the engine's TTL. An expired item has to stay until Delete
// or a cleanup reports it, and its deadline has to follow the time of day.
type store struct {
	items     *winnow.Cache[string, Item]
	lifetime  time.Duration
	onEvicted atomic.Pointer[func(string, any)]
	clock     clock
}

// New returns an empty cache with no size limit.
//
// Items that are stored with DefaultExpiration live for defaultExpiration, or for
// ever if that is not positive. DeleteExpired is called every cleanupInterval, if
// that is positive. The cache starts no goroutine and needs no closing.
func New(defaultExpiration, cleanupInterval time.Duration) *Cache {
	return NewWithLimit(defaultExpiration, cleanupInterval, 0)
}

// NewFrom is New with a copy of the given items, which may come from Items.
func NewFrom(defaultExpiration, cleanupInterval time.Duration, items map[string]Item) *Cache {
	c := New(defaultExpiration, cleanupInterval)
	for k, item := range items {
		c.s.items.Set(k, item)
	}
	return c
}

// NewWithLimit is New for a cache of at most limit items. A limit below 1 is no
// limit. go-cache has no such function.
//
// When the cache is full, storing a new key evicts an item that winnow's default
// policy chooses, and reports it to the function given to OnEvicted. An expired
// item counts toward the limit until it is deleted or evicted.
func NewWithLimit(defaultExpiration, cleanupInterval time.Duration, limit int) *Cache {
	s := &store{lifetime: defaultExpiration, clock: clock{start: time.Now()}}
	config := unlimited()
	if limit > 0 {
		config = winnow.Config[string, Item]{Capacity: limit, OnRemove: func(r winnow.Removal[string, Item]) {
			if r.Cause == winnow.Evicted {
				s.report(r.Key, r.Value.Object)
			}
		}}
	}
	var err error
	if s.items, err = winnow.New(config); err != nil {
		panic(err) // Both configurations are valid.
	}
	if cleanupInterval > 0 {
		scheduleCleanup(weak.Make(s), s.clock.start, cleanupInterval)
	}
	return &Cache{s}
}

// unlimited configures an engine that never evicts, and so need not count hits.
func unlimited() winnow.Config[string, Item] {
	spec, _ := adaptive.New().Describe() // It has no options that could be wrong.
	spec.Hits, spec.MaxCount = policy.HitNone, 0
	return winnow.Config[string, Item]{Unlimited: true, Policy: spec}
}

// Get returns the key's value, unless it has none or that has expired.
func (c Cache) Get(k string) (any, bool) {
	item, ok := c.s.get(k)
	return item.Object, ok
}

// GetWithExpiration is Get that also returns the item's deadline, or the zero
// time if it has none.
func (c Cache) GetWithExpiration(k string) (any, time.Time, bool) {
	item, ok := c.s.get(k)
	if item.Expiration <= 0 {
		return item.Object, time.Time{}, ok
	}
	return item.Object, time.Unix(0, item.Expiration), ok
}

func (s *store) get(k string) (Item, bool) {
	item, ok := s.items.Get(k)
	if item.Expiration <= 0 || s.clock.wellBefore(item.Expiration) {
		return item, ok
	}
	now := s.clock.now()
	if item.lapsed(now) {
		// The key may have been written again before the clock was read.
		if item, ok = s.items.Peek(k); item.lapsed(now) {
			return Item{}, false
		}
	}
	return item, ok
}

// lapsed is Expired, except for the negative Expiration that a lifetime of
// centuries overflows into. As in go-cache, such an item is kept and can be read,
// but Load and the increments take it to have expired.
func (item Item) lapsed(now int64) bool { return 0 < item.Expiration && item.Expiration < now }

// live reports whether an item has not lapsed by now.
func (s *store) live(item Item) bool {
	return item.Expiration <= 0 || !item.lapsed(s.clock.now())
}

func (s *store) newItem(x any, d time.Duration) Item {
	if d == DefaultExpiration {
		d = s.lifetime
	}
	if d <= 0 {
		return Item{Object: x}
	}
	return Item{Object: x, Expiration: time.Now().UnixNano() + int64(d)}
}

// Set stores a value that lives for d, in place of any that the key has.
func (c Cache) Set(k string, x any, d time.Duration) { c.s.items.Set(k, c.s.newItem(x, d)) }

// SetDefault is Set with DefaultExpiration.
func (c Cache) SetDefault(k string, x any) { c.Set(k, x, DefaultExpiration) }

// Add is Set for a key that Get would not find, and an error for any other.
func (c Cache) Add(k string, x any, d time.Duration) error {
	if !c.s.setIf(k, c.s.newItem(x, d), func(old Item, found bool) bool { return !found || !c.s.live(old) }) {
		return itemError(k, "already exists")
	}
	return nil
}

// Replace is Set for a key that Get would find, and an error for any other.
func (c Cache) Replace(k string, x any, d time.Duration) error {
	if !c.s.setIf(k, c.s.newItem(x, d), func(old Item, found bool) bool { return found && c.s.live(old) }) {
		return itemError(k, "doesn't exist")
	}
	return nil
}

// setIf stores an item if what the key has passes a test, as one atomic step.
func (s *store) setIf(k string, item Item, test func(old Item, found bool) bool) (stored bool) {
	s.compute(k, func(old Item, found bool) (Item, winnow.Action) {
		if stored = test(old, found); stored {
			return item, winnow.Store
		}
		return old, winnow.Keep
	})
	return stored
}

func (s *store) compute(k string, f func(old Item, found bool) (Item, winnow.Action)) {
	_, _, _ = s.items.Compute(k, f) // Nothing is pinned or weighed, and it is never closed.
}

// Items returns a new map of the items that have not expired. It does not hold up
// writes, and may or may not see those that are made while it runs.
func (c Cache) Items() map[string]Item {
	items, now := make(map[string]Item, c.ItemCount()), c.s.clock.now()
	for k, item := range c.s.items.All() {
		if !item.lapsed(now) {
			items[k] = item
		}
	}
	return items
}

// ItemCount returns the number of items. An expired one counts until it is deleted.
func (c Cache) ItemCount() int { return c.s.items.Len() }
