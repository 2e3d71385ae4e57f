package cache

import (
	"sync/atomic"
	"time"
)

const (
	// recheck is how long a measured offset between the two clocks is trusted. A
	// step in the time of day, as after a suspend, goes unseen for at most this long.
	recheck = time.Millisecond
	// margin covers the error of an offset, whose two clocks are read one after
	// the other. Nearer to a deadline than this, the time of day itself decides.
	margin = time.Second
)

// clock compares deadlines with the time of day. time.Now reads two of the system's
// clocks, which costs more than the rest of a hit; time.Since reads only the
// monotonic one. So far from a deadline, the time of day is estimated from that.
type clock struct {
	start  time.Time
	offset atomic.Int64 // the time of day minus the time since start
	until  atomic.Int64 // the time since start at which offset is no longer trusted
}

// wellBefore reports whether the deadline is surely ahead. If not, ask now.
func (c *clock) wellBefore(deadline int64) bool {
	elapsed := int64(time.Since(c.start))
	return elapsed < c.until.Load() && elapsed+c.offset.Load() < deadline-int64(margin)
}

// now returns the time of day, and measures the offset again if that is due.
func (c *clock) now() int64 {
	t := time.Now()
	if elapsed := int64(t.Sub(c.start)); elapsed >= c.until.Load() {
		c.offset.Store(t.UnixNano() - elapsed)
		c.until.Store(elapsed + int64(recheck))
	}
	return t.UnixNano()
}
