// Package clock tells a cache's time, in nanoseconds since the cache was made.
package clock

import (
	"math"
	"sync/atomic"
	"time"
	"weak"

	"github.com/winnowcache/winnow/internal/core/bubble"
)

const (
	// Never is the time of something that does not happen.
	Never = math.MaxInt64
	// Forever is the duration from any time until Never.
	Forever time.Duration = math.MaxInt64
)

// Clock never runs backward. It is safe for concurrent use once it is started.
//
// With a resolution, Reached can often answer without reading the clock. A call
// that does read it begins a tick: it publishes a horizon two resolutions ahead, and
// sets a timer to withdraw that after one. Nothing beyond the horizon has been
// reached, unless the timer is late by more than a resolution. No call, no timer.
type Clock struct {
	horizon    atomic.Int64 // Never, or just below it, between ticks
	resolution time.Duration
	base       time.Time
	injected   func() time.Time
	latest     atomic.Int64 // of an injected clock
	ticks      atomic.Uint32
	home       bubble.ID // a timer set elsewhere might never fire
}

// Start sets the time to 0. If injected is nil, the clock is the system's.
func (c *Clock) Start(injected func() time.Time, resolution time.Duration) {
	c.injected, c.resolution = injected, resolution
	c.base = c.Wall()
	c.horizon.Store(Never)
	if resolution != 0 {
		c.home = bubble.Current()
	}
}

// Injected reports whether the clock is the user's, which may jump at any time.
func (c *Clock) Injected() bool { return c.injected != nil }

// Coarse reports whether the clock has a resolution.
func (c *Clock) Coarse() bool { return c.resolution != 0 }

// Now reads the clock.
func (c *Clock) Now() (now int64) {
	if c.injected == nil {
		now = int64(time.Since(c.base))
	} else {
		now = raise(&c.latest, min(int64(c.injected().Sub(c.base)), Never-1))
	}
	if now > c.horizon.Load() {
		c.horizon.Store(Never)
	}
	return now
}

func raise(a *atomic.Int64, t int64) int64 {
	for {
		if old := a.Load(); old >= t || a.CompareAndSwap(old, t) {
			return max(old, t)
		}
	}
}

// Ahead reports whether t is sure to be in the future, without a look at the clock.
func (c *Clock) Ahead(t int64) bool { return t > c.horizon.Load() }

// Reached reports whether it is t or later. It is never true too early.
func (c *Clock) Reached(t int64) bool { return t <= c.horizon.Load() && c.check(t) }

func (c *Clock) check(t int64) bool {
	if c.resolution != 0 && c.horizon.Load() == Never && c.home == bubble.Current() {
		c.tick()
	}
	return t <= c.Now()
}

// tick sets the timer before it reads the clock, so that a stall in between cannot
// leave a horizon with no timer. Its claim is its own, so that it cannot publish an
// old reading under a later call's timer.
func (c *Clock) tick() {
	claim := Never - 1 - int64(c.ticks.Add(1))
	if !c.horizon.CompareAndSwap(Never, claim) {
		return
	}
	clock := weak.Make(c)
	time.AfterFunc(c.resolution, func() {
		if c := clock.Value(); c != nil {
			c.horizon.Store(Never)
		}
	})
	c.horizon.CompareAndSwap(claim, min(After(After(c.Now(), c.resolution), c.resolution), claim))
}

// Wall returns the time of day, which unlike Now follows changes to the system's
// clock and has a meaning in other processes.
func (c *Clock) Wall() time.Time {
	if c.injected == nil {
		return time.Now()
	}
	return c.injected()
}

// After returns t plus d, or Never if that is too far. d is not negative.
func After(t int64, d time.Duration) int64 {
	if max(t, 0) >= Never-int64(d) {
		return Never
	}
	return t + int64(d)
}

// Until returns the time from now to a later t.
func Until(t, now int64) time.Duration {
	if t == Never || t-now < 0 {
		return Forever
	}
	return time.Duration(t - now)
}
