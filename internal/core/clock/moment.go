package clock

import "time"

// Moment is one instant on both a cache's clock and the calendar.
type Moment struct {
	Now  int64
	wall time.Time
}

// Moment returns the present one.
func (c *Clock) Moment() Moment {
	if c.injected == nil {
		t := time.Now()
		return Moment{int64(t.Sub(c.base)), t.Round(0)}
	}
	now := c.Now()
	return Moment{now, c.base.Add(time.Duration(now)).Round(0)}
}

// ToWall puts a time on the calendar. Never becomes the zero time.
func (m Moment) ToWall(t int64) time.Time {
	if t == Never {
		return time.Time{}
	}
	return m.wall.Add(time.Duration(t - m.Now))
}

// FromWall is the inverse of ToWall. A time before the cache was made is negative.
func (m Moment) FromWall(t time.Time) int64 {
	const longAgo = -Forever / 4 // leaves room to subtract
	if t.IsZero() {
		return Never
	}
	d := max(t.Sub(m.wall), longAgo)
	if d < 0 {
		return m.Now + int64(d)
	}
	return After(m.Now, d)
}
