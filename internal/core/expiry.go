package core

import (
	"cmp"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/core/due"
	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

// Schedule is winnow.Schedule.
type Schedule interface{ Next(time.Time) time.Time }

// InvalidSchedule carries a constructor's complaint to Start.
type InvalidSchedule string

// Next returns no moment.
func (InvalidSchedule) Next(time.Time) time.Time { return time.Time{} }

// RefreshNotes are the low bits of a refresh time. A write clears them, and package
// load counts failures there.
const RefreshNotes = 15

// timing is a cache's rules for the times of its entries.
type timing struct {
	idle, ttl, jitter, refresh, staleFor time.Duration
	schedule                             Schedule
	everyWrite                           bool // needs the clock
}

func (t *timing) start(c *Config) {
	*t = timing{idle: c.IdleTTL, ttl: c.TTL, jitter: c.Jitter, refresh: c.RefreshAfter, schedule: c.ExpireAt, staleFor: c.StaleIfError}
	t.everyWrite = c.TTL|c.IdleTTL|c.RefreshAfter != 0 || c.TTLFunc || c.ExpireAt != nil
}

// deadline returns when a Timed entry expires.
func (t *timing) deadline(v *View, h *slot.Header) int64 {
	if t.idle != 0 {
		return t.slidingDeadline(v, h)
	}
	return v.Load(h, slot.Deadline)
}

func (t *timing) slidingDeadline(v *View, h *slot.Header) int64 {
	return min(v.Load(h, slot.Deadline), clock.After(v.Load(h, slot.LastUse), t.idle))
}

// setTimes stores the last use of a new value, and what its refresh will need.
func (t *timing) setTimes(v *View, h *slot.Header, op *Op) {
	if field := v.Field(h, slot.LastUse); t.idle != 0 {
		switch {
		case op.Saved != nil:
			atomic.StoreInt64(field, min(op.now, op.Saved.LastUse))
		case op.Found:
			raise(field, op.now)
		default:
			atomic.StoreInt64(field, op.now)
		}
	}
	if !v.Fields().Has(slot.Refresh) {
		return
	}
	// The refresh is put off as far as the deadline was, so it still comes first.
	at := clock.After(clock.After(op.now, cmp.Or(op.RefreshAfter, t.refresh, clock.Forever)), op.jitter)
	if op.Saved != nil && op.RefreshAfter|t.refresh != 0 {
		at = min(at, op.Saved.Refresh)
	}
	release.Int64(v.Field(h, slot.Refresh), at&^RefreshNotes^clock.Never)
	if v.Fields().Has(slot.OwnRefresh) {
		release.Int64(v.Field(h, slot.OwnRefresh), int64(op.RefreshAfter))
	}
	if !op.KeepTTL || !op.Found {
		op.setOwnTTL(v, h)
	}
}

func (op *Op) setOwnTTL(v *View, h *slot.Header) {
	if v.Fields().Has(slot.OwnTTL) {
		release.Int64(v.Field(h, slot.OwnTTL), int64(op.TTL))
	}
}

// setDeadline gives a write the deadline of its own TTL, or else of the cache's
// rules. It reads the clock itself: a cached time could make the deadline early.
func (c *Cache) setDeadline(op *Op) {
	t, ttl := &c.timing, op.TTL
	if ttl == 0 {
		// A cache has a TTL or a TTLFunc, and not both.
		if ttl = t.ttl | op.Lifetime; ttl == 0 {
			ttl = clock.Forever
		}
		// The calendar is read before the clock, so that the time between the two
		// readings makes the deadline late and not early.
		if t.schedule != nil && op.Mode != Amend {
			now := c.Clock.Wall()
			if next := t.schedule.Next(now); !next.IsZero() {
				ttl = min(ttl, next.Sub(now))
			}
		}
	}
	if op.now, op.hasNow = c.Clock.Now(), true; ttl < 0 || op.RefreshAfter < 0 {
		op.Refusal = cmp.Or(op.Refusal, ErrBadTTL)
		return
	}
	op.deadline = clock.After(op.now, ttl)
	if t.jitter > 0 && op.Mode != Amend {
		op.jitter = rand.N(t.jitter)
		op.deadline = clock.After(op.deadline, op.jitter)
	}
	if op.hasKept && op.kept > op.now {
		op.deadline = op.kept
	}
}

// resume starts a write's time afresh after a wait, so that it does not store an
// entry that has expired already.
func (c *Cache) resume(op *Op) {
	if op.hasNow {
		c.setDeadline(op)
	}
}

// time reads the clock once for each call, and only if the call needs it.
func (c *Cache) time(op *Op) int64 {
	if !op.hasNow {
		op.now, op.hasNow = c.Clock.Now(), true
	}
	return op.now
}

// expire removes a Timed entry if its deadline has come.
func (s *shard) expire(op *Op, n uint32) bool {
	t, v := &s.cache.timing, s.view
	h, now := v.At(n), s.cache.time(op)
	if now < t.deadline(v, h) {
		return false
	}
	state := h.Lock()
	if now < t.deadline(v, h) {
		h.Release()
		return false
	}
	s.removeLocked(op, n, state, Expired)
	return true
}

// overdue is how long after a deadline a write takes the sweeper's alarm for lost,
// as it is when the synctest bubble that set it has ended.
const overdue = time.Second

// schedule notes the deadline of a Timed entry.
func (s *shard) schedule(op *Op, n uint32, deadline int64) {
	if !s.deadlines.Covers(n, deadline) {
		s.deadlines.Add(n, deadline)
	}
	if next := s.nextDue.Load(); deadline < next || op.now-int64(overdue) > next {
		s.nextDue.Store(min(deadline, next))
		s.cache.sweepBy(min(deadline, next))
	}
}

// earliest returns a time before which the sweeper has nothing to do.
func (s *shard) earliest() int64 { return min(s.deadlines.Earliest(), s.stale.next()) }

// hasDue reports whether any entry may have expired.
func (s *shard) hasDue(op *Op) bool {
	next := s.deadlines.Earliest()
	return next != clock.Never && s.cache.time(op) >= next
}

// expireSome removes at least one expired entry, if there is one.
func (s *shard) expireSome(op *Op) bool {
	count := s.count
	for s.count == count && s.hasDue(op) {
		s.expireGroup(op)
	}
	return s.count < count
}

// expireGroup removes what has expired in the group of slots that is due first.
func (s *shard) expireGroup(op *Op) {
	v, first, next := s.view, s.deadlines.First(), int64(clock.Never)
	end := first&^slot.Mask + uint32(min(v.Len(), slot.PerSlab))
	for n := first; n < min(first+due.Group, end); n++ {
		h := v.At(n)
		if h.Load()&(slot.Live|slot.Timed) == slot.Live|slot.Timed && !s.expire(op, n) {
			next = min(next, s.cache.timing.deadline(v, h))
		}
	}
	s.deadlines.Reset(first, next)
}
