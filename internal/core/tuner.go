package core

import (
	"time"

	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow/internal/core/advice"
)

const (
	// reviewLocks is the locks of one shard between two looks at the contention.
	reviewLocks = 1 << 12
	// shortestWindow is the least time over which contention is measured.
	shortestWindow = 20 * time.Millisecond
	// firstCalm is how long after a change the count may first fall. The wait doubles at
	// each fall, so a load that comes and goes cannot make the count swing with it.
	firstCalm = 10 * time.Second
	// fitSlack is how many times too many shards a cache may have for its entries.
	fitSlack = 4
)

// tuner changes the number of shards unasked: to fit the entries, or to follow the
// contention. It has no goroutine. A shard asks for a review, and the next write that
// takes a shard's lock makes it, or moves one shard of a change that is under way.
type tuner struct {
	due     uatomic.Bool
	fits    bool // shards are to tell when their sizes change
	follows bool

	// Guarded by the resharder's mu.
	fit         func(entries int64) int // nil once the user has chosen
	least, most int
	seen        []advice.Load // at the start of the window
	seenAt      int64
	changes     uint64 // likewise
	changedAt   int64
	calm        time.Duration
}

func (t *tuner) start(c *Config) {
	t.fit, t.least, t.most, t.calm = c.Fit, max(1, c.MinShards), c.MaxShards, firstCalm
	if t.follows = t.most != 0; t.follows {
		t.fit = nil
	}
	t.fits = t.fit != nil
}

func (t *tuner) ask() {
	if !t.due.Load() {
		t.due.Store(true)
	}
}

// noteSize asks for a review when a shard has grown or shrunk by a quarter.
func (s *shard) noteSize() {
	if change := s.count - s.reviewed; max(change, -change) > s.reviewed/4+1 {
		s.reviewed = s.count
		s.cache.tuner.ask()
	}
}

// Tune does what is due. Write calls it, except for a Compute or a load, which must call it
// once no one is waiting for them. It waits for no call that reshards, clears or computes.
func (c *Cache) Tune() {
	r, t := &c.resharder, &c.tuner
	if !t.due.Load() || !r.mu.TryLock() {
		return
	}
	var p panics
	from := 0
	if r.from == 0 {
		t.due.Store(false)
		p.catch(func() {
			if n := c.review(); n != c.Shards() && !c.closed.Load() {
				c.beginChange(n)
			}
		})
	}
	if r.from != 0 && r.moves.TryLock() {
		if c.shards()[r.done].claim.TryLock() {
			from = c.step(&p)
		} else {
			r.moves.Unlock()
		}
	}
	if r.from != 0 {
		t.ask()
	}
	to := c.Shards()
	if r.mu.Unlock(); from != 0 {
		p.catch(func() { r.report(from, to) })
	}
	p.raise()
}

// review returns the number of shards that the cache should have.
func (c *Cache) review() int {
	t, present := &c.tuner, c.Shards()
	if t.follows {
		return c.follow(present)
	}
	if t.fit == nil {
		return present
	}
	entries := c.budget.used.Load()
	if c.budget.weighted {
		entries = c.budget.entries.Load()
	}
	// The shards may have grown by a quarter since they last asked, and may again.
	if n := t.fit(entries + entries/2); n > present || n*fitSlack <= present {
		return n
	}
	return present
}

// follow applies the rules of package advice to the window that has just ended.
func (c *Cache) follow(present int) int {
	t, now := &c.tuner, c.Clock.Now()
	if t.seen != nil && time.Duration(now-t.seenAt).Abs() < shortestWindow {
		return present
	}
	loads := make([]advice.Load, present)
	for i, s := range c.shards() {
		s.mu.Lock()
		loads[i] = advice.Load{Entries: int(s.count), Locks: s.locks, Contended: s.stats.contended, Wait: s.stats.lockWait, Hold: s.stats.lockHold}
		s.mu.Unlock()
	}
	if len(t.seen) != present || t.changes != c.resharder.changes.Load() {
		t.seen, t.seenAt, t.changes = loads, now, c.resharder.changes.Load()
		return present
	}
	window := advice.Since(t.seen, loads)
	if !advice.Enough(window) {
		return present
	}
	t.seen, t.seenAt = loads, now
	n, _ := advice.Shards(window)
	switch n = min(max(n, t.least), t.most); {
	case n < present && time.Duration(now-t.changedAt) < t.calm:
		return present
	case n < present:
		t.calm = 2 * min(t.calm, 1<<61)
	}
	if n != present {
		t.changedAt = now
	}
	return n
}
