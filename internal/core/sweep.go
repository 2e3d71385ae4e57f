package core

import (
	"slices"
	"weak"

	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/core/due"
)

// sweepBatch is the groups of slots searched under one hold of a shard's lock.
const sweepBatch = 8

// sweeper calls Sweep when something may have expired. Its alarm refers to the cache
// weakly, so a dropped cache is collected.
type sweeper struct {
	needed  uatomic.Bool // some entry has had a deadline
	alarm   clock.Alarm
	ring    func()
	onPanic func(*Panic)
}

func (w *sweeper) start(c *Cache, onPanic func(*Panic)) {
	cache := weak.Make(c)
	w.onPanic, w.ring = onPanic, func() {
		if c := cache.Value(); c != nil {
			c.sweepInBackground()
		}
	}
}

// sweepBy makes sure of a sweep soon after the deadline.
func (c *Cache) sweepBy(deadline int64) {
	w := &c.sweeper
	if !w.needed.Load() {
		w.needed.Store(true)
	}
	w.alarm.Set(&c.Clock, deadline, w.ring)
}

func (c *Cache) sweepInBackground() {
	defer func() {
		c.sweeper.alarm.Rung()
		c.sweepBy(c.nextDue())
	}()
	if p := Attempt(c.Sweep); p != nil {
		c.sweeper.onPanic(p)
	}
}

func (c *Cache) nextDue() int64 {
	next := int64(clock.Never)
	for l := (*layout)(nil); l != c.layout.Load(); {
		l = c.layout.Load()
		for _, s := range l.shards {
			next = min(next, s.nextDue.Load())
		}
	}
	return next
}

// Sweep frees and reports the entries that have expired.
func (c *Cache) Sweep() {
	if !c.sweeper.needed.Load() {
		return
	}
	if now := c.Clock.Now(); now >= c.nextDue() {
		var p panics
		c.inTurns(&p, Op{now: now, hasNow: true}, (*shard).sweep)
		p.raise()
	}
}

// inTurns runs a batch of work on each shard in turn, and reports the removals, until no
// shard has more. Finishing one shard first would take its lock again at once, and starve
// the writers that are waiting for it.
//
// Entries change shards only between rounds. If any have, it starts again with every
// shard, so a shard may be given work after it has said that it has no more.
func (c *Cache) inTurns(p *panics, op Op, batch func(*shard, *Op) (more bool)) {
	r := &c.resharder
	var left []*shard
	for first, steps := true, uint64(0); first || len(left) > 0; first = false {
		r.moves.RLock()
		if first || steps != r.steps {
			left, steps = slices.Clone(c.shards()), r.steps
		}
		left = slices.DeleteFunc(left, func(s *shard) bool {
			more := false
			p.catch(func() { more = batch(s, &op) })
			return !more
		})
		r.moves.RUnlock()
		p.catch(func() { c.Finish(&op) })
	}
}

// sweep removes a batch of expired entries, and reports whether there may be more.
// It takes the lock.
func (s *shard) sweep(op *Op) (more bool) {
	if s.cache.time(op) < s.nextDue.Load() {
		return false
	}
	s.lock()
	defer s.unlock(op)
	s.evictor.catchUp()
	for i := 0; i < sweepBatch && s.hasDue(op); i++ {
		s.expireGroup(op)
	}
	for i := 0; i < sweepBatch*due.Group && op.now >= s.stale.next(); i++ {
		s.dropFirstStale(op)
	}
	if more = op.now >= s.earliest(); !more {
		s.tidy()
	}
	return more
}
