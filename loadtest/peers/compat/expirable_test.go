package compat

import (
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	originalexpirable "github.com/hashicorp/golang-lru/v2/expirable"
	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/compat/lru/expirable"
)

func TestExpirableMatchesWithoutExpiry(t *testing.T) {
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		s := lruScript[plain](t, size, rng)
		// Zero and negative arguments turn the limit and the TTL off.
		limit, ttl := []int{size, 0, -1}[rng.IntN(3)], -time.Duration(rng.IntN(2))
		s.got.cache, s.want.cache = expirable.NewLRU(limit, s.got.hear, ttl), originalexpirable.NewLRU(limit, s.want.hear, ttl)
		for key := range size + 5 {
			s.do(s.add, key)
		}
		s.run()
	})
}

const tick, ttl = time.Second, 100 * time.Second

// forEachTimedSeed gives f a script whose caches have a TTL, under a fake clock.
func forEachTimedSeed(t *testing.T, sizes []int, f func(t *testing.T, s *script[plain])) {
	forEachSeed(t, sizes, func(t *testing.T, size int, rng *rand.Rand) {
		synctest.Test(t, func(t *testing.T) {
			s := lruScript[plain](t, size, rng)
			var finished atomic.Bool
			s.got.cache = expirable.NewLRU(size, s.got.hear, ttl)
			s.want.cache = originalexpirable.NewLRU(size, func(key, value int) {
				if s.want.hear(key, value); finished.Load() {
					runtime.Goexit() // golang-lru has no other way to end its goroutine.
				}
			}, ttl)
			defer func() {
				s.want.cache.Resize(1)
				s.want.cache.Add(0, 0)
				finished.Store(true)
				time.Sleep(2 * ttl)
			}()
			f(t, s)
		})
	})
}

// pass moves the fake clock, and lets the timers that are due finish.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// golang-lru cleans up at each hundredth of the TTL. The script makes its calls
// halfway between two cleanups, and the clock moves by whole hundredths, so its
// deadlines fall on the very instants at which it calls.
func TestExpirableMatchesAsTimePasses(t *testing.T) {
	forEachTimedSeed(t, sizes, func(t *testing.T, s *script[plain]) {
		pass(tick / 2)
		expired := 0
		s.between = func() {
			if s.rng.IntN(s.size/2+3) == 0 {
				pass(tick * time.Duration(1+s.rng.IntN(1+s.rng.IntN(60))))
				expired += s.compareCallbacks("expiry", true)
			}
		}
		s.run()
		assert.Positive(t, expired)
	})
}

// Between an entry's deadline and its cleanup, results differ by design: only
// golang-lru still shows the entry. Each call must report the same entries all the
// same, and so must the cleanup, at the same instant.
func TestExpirableCallbacksMatchBeforeTheCleanup(t *testing.T) {
	quiet := func(name string, weight int, f func(c plain, key, value int)) call[plain] {
		return call[plain]{name, weight, name == "Purge", func(c plain, k, v int) []any { f(c, k, v); return nil }}
	}
	calls := []call[plain]{
		quiet("Get", 20, func(c plain, k, _ int) { c.Get(k) }),
		quiet("Peek", 10, func(c plain, k, _ int) { c.Peek(k) }),
		quiet("Contains", 10, func(c plain, k, _ int) { c.Contains(k) }),
		quiet("Len", 5, func(c plain, _, _ int) { c.Len() }),
		quiet("Keys", 5, func(c plain, _, _ int) { c.Keys() }),
		quiet("Values", 5, func(c plain, _, _ int) { c.Values() }),
		quiet("GetOldest", 5, func(c plain, _, _ int) { c.GetOldest() }),
		quiet("Add", 30, func(c plain, k, v int) { c.Add(k, v) }),
		quiet("Remove", 10, func(c plain, k, _ int) { c.Remove(k) }),
		quiet("Resize", 2, func(c plain, k, _ int) { c.Resize(k) }),
		quiet("Purge", 1, func(c plain, _, _ int) { c.Purge() }),
	}
	byCleanup := 0
	forEachTimedSeed(t, []int{2, 3, 5, 8, 13, 21, 34, 55, 89, 144}, func(_ *testing.T, s *script[plain]) {
		pass(tick / 4)
		for key := range s.size - 1 {
			s.do(s.add, key)
		}
		pass(tick / 2)
		s.do(s.add, s.size) // Its deadline is when the cleanup runs.
		pass(ttl - tick/4)
		s.mix(s.size+10, calls...)
		pass(tick/4 - 1)
		s.compareCallbacks("the time before the cleanup", true)
		pass(1)
		byCleanup += s.compareCallbacks("the cleanup", true)
		pass(2 * ttl)
		s.compareCallbacks("later cleanups", true)
	})
	assert.Positive(t, byCleanup)
}
