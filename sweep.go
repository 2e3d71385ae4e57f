package winnow

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"weak"
)

const (
	// sweepDelay lets deadlines gather, so that the sweeper wakes seldom and still
	// frees an entry well within a second.
	sweepDelay = 250 * time.Millisecond
	// sweepBatch is the timers handled under one hold of a shard's lock.
	sweepBatch = 64
)

// Sweep frees and reports the entries that have expired. The cache does that by
// itself within about a second; a test that moves an injected clock need not wait.
func (c *Cache[K, V]) Sweep() {
	if !c.timed.Load() {
		return
	}
	var p panics
	now := c.clock.now()
	if !slices.ContainsFunc(c.shards, func(s *shard[K, V]) bool { return now >= s.nextDue.Load() }) {
		return
	}
	c.inTurns(&p, txn[K, V]{now: now, hasNow: true}, func(s *shard[K, V], tx *txn[K, V]) bool {
		return s.sweep(tx, sweepBatch)
	})
	p.raise()
}

// inTurns runs a batch of work on each shard in turn, and reports its removals,
// until no shard has more. Finishing one shard first would take its lock again
// at once, and starve the writers that are waiting for it.
func (c *Cache[K, V]) inTurns(p *panics, start txn[K, V], batch func(*shard[K, V], *txn[K, V]) (more bool)) {
	var tx txn[K, V]
	for left := slices.Clone(c.shards); len(left) > 0; {
		left = slices.DeleteFunc(left, func(s *shard[K, V]) bool {
			more := false
			tx = start
			p.catch(func() { more = batch(s, &tx) })
			p.catch(func() { c.finish(&tx) })
			return !more
		})
	}
}

// sweep handles up to the given number of timers, and reports whether there may
// be more. It takes the lock.
func (s *shard[K, V]) sweep(tx *txn[K, V], most int) (more bool) {
	if s.cache.time(tx) < s.nextDue.Load() {
		return false
	}
	s.lock()
	defer s.unlock(tx)
	if s.timers == nil {
		s.nextDue.Store(never)
		return false
	}
	s.catchUp()
	for range most {
		if !s.fireTimer(tx) {
			s.tidy()
			return false
		}
	}
	return true
}

// sweeper calls Sweep when something may have expired.
//
// It is a timer and not a goroutine, and refers to its cache weakly. So an idle
// cache runs nothing, a dropped one is collected, and a synctest bubble can end
// without Close.
type sweeper struct {
	at atomic.Int64 // the deadline that the timer is set for, or never

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

func (w *sweeper) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped = true; w.timer != nil {
		w.timer.Stop()
	}
}

// sweepBy makes sure of a sweep soon after the deadline.
func (c *Cache[K, V]) sweepBy(deadline int64) {
	w := &c.sweeper
	if after(deadline, sweepDelay) >= w.at.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped || deadline >= w.at.Load() {
		return
	}
	wait := sweepDelay
	if c.clock.injected == nil {
		wait = time.Duration(after(max(0, deadline-c.clock.now()), sweepDelay))
	} else {
		deadline = 0 // That clock may jump at any time, so it is polled.
	}
	w.at.Store(deadline)
	if w.timer != nil {
		w.timer.Reset(wait)
		return
	}
	cache := weak.Make(c)
	w.timer = time.AfterFunc(wait, func() {
		if c := cache.Value(); c != nil {
			c.sweepInBackground()
		}
	})
}

func (c *Cache[K, V]) sweepInBackground() {
	// Writers that set a timer meanwhile see a sweep on its way and leave it to
	// the scan below, which follows the reset of at.
	defer func() {
		c.sweeper.at.Store(never)
		next := int64(never)
		for _, s := range c.shards {
			next = min(next, s.nextDue.Load())
		}
		c.sweepBy(next)
	}()
	c.report(attempt(c.Sweep))
}
