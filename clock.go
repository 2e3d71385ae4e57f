package winnow

import (
	"math"
	"sync/atomic"
	"time"
)

// never is the deadline of an entry that does not expire.
const never = math.MaxInt64

// clock tells time in nanoseconds since its start, and never runs backward.
type clock struct {
	base     time.Time
	injected func() time.Time
	latest   atomic.Int64 // of an injected clock
}

func (c *clock) start(injected func() time.Time) {
	c.injected = injected
	c.base = c.wall()
}

func (c *clock) now() int64 {
	if c.injected == nil {
		return int64(time.Since(c.base))
	}
	return raise(&c.latest, min(int64(c.injected().Sub(c.base)), never-1))
}

// wall returns the time of day, which unlike now follows changes to the system's
// clock and has a meaning in other processes.
func (c *clock) wall() time.Time {
	if c.injected == nil {
		return time.Now()
	}
	return c.injected()
}

// raise sets a to the larger of a and t, and returns that.
func raise(a *atomic.Int64, t int64) int64 {
	for {
		if old := a.Load(); old >= t || a.CompareAndSwap(old, t) {
			return max(old, t)
		}
	}
}

// after returns t plus d, or never if that overflows. d is not negative.
func after(t int64, d time.Duration) int64 {
	if t > never-int64(d) {
		return never
	}
	return t + int64(d)
}
