package cache

import (
	"time"
	"weak"

	"github.com/winnowcache/winnow"
)

// OnEvicted sets the function that is told of each item that Delete, DeleteExpired,
// the periodic cleanup or the size limit removes. It is not told of overwritten
// items, or of Flush. It runs with no lock held, and may call the cache. Nil turns
// it off.
func (c Cache) OnEvicted(f func(string, any)) { c.s.onEvicted.Store(&f) }

func (s *store) report(k string, x any) {
	if f := s.onEvicted.Load(); f != nil && *f != nil {
		(*f)(k, x)
	}
}

// Delete removes the key's item, if it has one, whether or not that has expired.
func (c Cache) Delete(k string) {
	if item, ok := c.s.items.Take(k); ok {
		c.s.report(k, item.Object)
	}
}

// DeleteExpired removes the items that have expired, and then reports them in no
// set order. It looks at every item, but holds up no other call meanwhile.
func (c Cache) DeleteExpired() {
	type removal struct {
		key    string
		object any
	}
	var removed []removal
	now := c.s.clock.now()
	for k, item := range c.s.items.All() {
		if !item.lapsed(now) {
			continue
		}
		c.s.compute(k, func(item Item, _ bool) (Item, winnow.Action) {
			if !item.lapsed(now) { // It was written again, or deleted.
				return item, winnow.Keep
			}
			removed = append(removed, removal{k, item.Object})
			return item, winnow.Remove
		})
	}
	for _, r := range removed {
		c.s.report(r.key, r.object)
	}
}

// Flush removes every item, and reports none of them.
func (c Cache) Flush() { c.s.items.Clear() }

// scheduleCleanup calls DeleteExpired whenever a multiple of interval has passed
// since start, and skips the turns that a slow cleanup overruns. The weak pointer
// lets a dropped cache be collected, which ends the cleanups.
func scheduleCleanup(ref weak.Pointer[store], start time.Time, interval time.Duration) {
	time.AfterFunc(interval-time.Since(start)%interval, func() {
		if s := ref.Value(); s != nil {
			Cache{s}.DeleteExpired()
			scheduleCleanup(ref, start, interval)
		}
	})
}
