package winnow

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/internal/wheel"
)

// Forever is a TTL that never runs out.
const Forever time.Duration = math.MaxInt64

// SetWithTTL is Set with a TTL in place of the cache's TTL, TTLFunc and
// ExpireAt. Zero means never, and a negative TTL is refused.
func (c *Cache[K, V]) SetWithTTL(key K, value V, ttl time.Duration) bool {
	return c.Put(key, value, EntryOptions{TTL: orForever(ttl)}) == nil
}

// TTL returns how long the key's entry has left if it is not used again, or
// Forever. Like Peek, it leaves no trace.
func (c *Cache[K, V]) TTL(key K) (left time.Duration, ok bool) {
	for hash := c.hasher.Hash(key); ; {
		r, _, ok := c.read(key, hash, false)
		if !ok {
			return 0, false
		}
		if r.state&slot.Timed == 0 {
			return Forever, true
		}
		deadline, now := c.deadline(r.view.generation, r.n), c.clock.now()
		if r.unchanged() && now < deadline {
			return time.Duration(deadline - now), true
		}
	}
}

// SetTTL gives the key's entry a new TTL from now, and reports whether there is
// an entry. Zero means never. IdleTTL still applies, and is not restarted.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) (found bool, err error) {
	w := write[K, V]{key: key, hash: c.hasher.Hash(key), mode: keepValue | keepOptions}
	if ttl < 0 {
		w.refusal = ErrBadTTL
	} else {
		c.expireAt(&w, after(c.time(&w.txn), orForever(ttl)))
	}
	err = c.put(&w)
	return w.found, err
}

func orForever(ttl time.Duration) time.Duration {
	if ttl == 0 {
		return Forever
	}
	return ttl
}

// usesTime reports whether every write needs the clock.
func (c *Config[K, V]) usesTime() bool {
	return c.TTL|c.IdleTTL|c.RefreshAfter != 0 || c.TTLFunc != nil || c.ExpireAt != nil
}

// setDeadline gives w the deadline of its own TTL, or else of the cache's rules.
func (c *Cache[K, V]) setDeadline(w *write[K, V], ttl time.Duration) {
	config := &c.config
	// The calendar is read before the clock, so that the time between the two
	// readings makes the deadline late and not early.
	calendar := Forever
	if ttl == 0 {
		if ttl = config.TTL; config.TTLFunc != nil {
			ttl = config.TTLFunc(w.key, w.value)
		}
		if config.ExpireAt != nil {
			calendar = until(config.ExpireAt, c.clock.wall())
		}
	}
	if ttl = min(orForever(ttl), calendar); ttl < 0 {
		w.refusal = ErrBadTTL
		return
	}
	deadline := after(c.time(&w.txn), ttl)
	if config.Jitter > 0 {
		deadline = after(deadline, rand.N(config.Jitter))
	}
	c.expireAt(w, deadline)
}

func (c *Cache[K, V]) expireAt(w *write[K, V], deadline int64) {
	if w.deadline = deadline; deadline != never || c.config.IdleTTL != 0 {
		w.flags |= slot.Timed
	}
}

// deadline returns when a Timed entry expires.
func (c *Cache[K, V]) deadline(g *generation, n uint32) int64 {
	deadline := g.deadlines.At(n).Load()
	if idle := c.config.IdleTTL; idle != 0 {
		deadline = min(deadline, after(g.lastUses.At(n).Load(), idle))
	}
	return deadline
}

// alive reports whether a Timed entry, as found, is before its deadline. If not,
// the caller must look the key up again.
//
// A reader that sees the deadline pass removes the entry before it reports a
// miss. Otherwise a slower call, with an earlier reading of the clock, could
// extend the entry and bring it back.
func (c *Cache[K, V]) alive(r ref[K, V], key K, hash uint64, use bool) bool {
	deadline, now := c.deadline(r.view.generation, r.n), c.clock.now()
	if !r.unchanged() {
		return false
	}
	if now >= deadline {
		r.view.shard.expireKey(key, hash, now)
		return false
	}
	if use && c.config.IdleTTL != 0 {
		// expire locks the slot and then reads the time; this call stores the time and
		// then checks the slot. At least one of them sees the other.
		raise(r.view.lastUses.At(r.n), now)
		return r.unchanged()
	}
	return true
}

// expireKey removes and reports the key's entry if it is due. It takes the lock.
func (s *shard[K, V]) expireKey(key K, hash uint64, now int64) {
	tx := txn[K, V]{now: now, hasNow: true}
	defer s.cache.finish(&tx)
	s.lock()
	defer s.unlock(&tx)
	s.catchUp()
	s.findLive(&tx, key, hash)
	s.tidy()
}

// findLive returns the key's entry, after removing it if it has expired.
func (s *shard[K, V]) findLive(tx *txn[K, V], key K, hash uint64) ref[K, V] {
	r, _ := s.view.find(key, hash)
	if r.state&slot.Timed != 0 && s.expire(tx, r.n) {
		return ref[K, V]{view: s.view}
	}
	return r
}

// expire removes a Timed entry if its deadline has come.
func (s *shard[K, V]) expire(tx *txn[K, V], n uint32) bool {
	now := s.cache.time(tx)
	due := func(slot.State) bool { return now >= s.cache.deadline(s.view.generation, n) }
	return due(0) && s.removeIf(tx, n, Expired, due)
}

// schedule sets the timer of a Timed entry.
func (s *shard[K, V]) schedule(n uint32) {
	if s.timers == nil {
		s.timers = new(wheel.Wheel)
		s.cache.timed.Store(true)
	}
	deadline := s.cache.deadline(s.view.generation, n)
	s.timers.Add(n, deadline)
	if deadline < s.nextDue.Load() {
		s.nextDue.Store(deadline)
		s.cache.sweepBy(deadline)
	}
}

// fireTimer handles one timer that may be due, and reports whether there was one.
func (s *shard[K, V]) fireTimer(tx *txn[K, V]) bool {
	now := s.cache.time(tx)
	if now < s.nextDue.Load() {
		return false
	}
	n, ok := s.timers.Due(now)
	if !ok {
		s.nextDue.Store(s.timers.Next())
	} else if !s.expire(tx, n) {
		s.timers.Remove(n)
		s.timers.Add(n, s.cache.deadline(s.view.generation, n))
	}
	return ok
}

// expireNext removes one expired entry, if the shard has any.
func (s *shard[K, V]) expireNext(tx *txn[K, V]) bool {
	count := s.count
	for s.count == count && s.fireTimer(tx) { //nolint:revive // The condition does the work.
	}
	return s.count < count
}
