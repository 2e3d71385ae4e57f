package sim

import (
	"fmt"
	"time"
)

// traceClock turns a trace's times into time since its start, which never goes back.
type traceClock struct {
	unit        time.Duration // of numbers; zero until it is known
	inferred    bool
	layout      int // the last that fitted
	first, last time.Time
	readings    int64
	// Logs are written a little out of order. Those far out of order are not sorted.
	late, farLate repeated
}

const farLate = time.Minute

var timeLayouts = []string{
	time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04:05", time.DateTime, "2006/01/02 15:04:05",
	"02/Jan/2006:15:04:05 -0700", "2006-01-02T15:04:05-0700", "2006-01-02 15:04:05 -0700", "2006-01-02 15:04:05 -0700 MST",
}

func (c *traceClock) read(ln line, b []byte) (time.Duration, error) {
	at, ok := c.parse(b)
	switch {
	case !ok && isUint(b):
		return 0, ln.errorf("the time %s is too large; if its unit is not seconds, name the column time_ms, time_us or time_ns", excerpt(b))
	case !ok:
		return 0, ln.errorf("the time %s is neither a number such as 1.5 nor a date such as 2024-12-31T23:59:59Z", excerpt(b))
	}
	return c.advance(ln.number, at), nil
}

func (c *traceClock) advance(line int64, at time.Time) time.Duration {
	switch c.readings++; {
	case c.readings == 1:
		c.first, c.last = at, at
	case at.Before(c.last):
		if c.late.add(line); c.last.Sub(at) > farLate {
			c.farLate.add(line)
		}
	default:
		c.last = at
	}
	return c.now()
}

func (c *traceClock) now() time.Duration { return c.last.Sub(c.first) }

func (c *traceClock) parse(b []byte) (time.Time, bool) {
	if c.unit == 0 {
		c.unit = unixUnit(b)
		c.inferred = c.unit != time.Second
	}
	if span, ok := parseSpan(b, c.unit); ok {
		return time.Unix(0, int64(span)), true
	}
	for range timeLayouts {
		if at, err := time.Parse(timeLayouts[c.layout], string(b)); err == nil {
			return at, true
		}
		c.layout = (c.layout + 1) % len(timeLayouts)
	}
	return time.Time{}, false
}

// unixUnit returns the unit in which a number is a Unix time from 2001 to 2096, or
// else a second.
func unixUnit(b []byte) time.Duration {
	const from, to = 1e9 * time.Second, 4e9 * time.Second
	for unit := time.Millisecond; unit > 0; unit /= 1000 {
		if span, ok := parseSpan(b, unit); ok && span >= from && span < to {
			return unit
		}
	}
	return time.Second
}

// end takes the error that ended a trace, and returns the one to report.
func (c *traceClock) end(t *Trace, err error) error {
	if c.inferred {
		t.notef("took the times as Unix times in units of %v", c.unit)
	}
	if far := c.farLate; isEnd(err) && far.count >= fewestToJudge && 10*far.count > c.readings {
		return fmt.Errorf("line %d and %d more: the time goes back by over %v; sort the trace by time, oldest first",
			far.first, far.count-1, farLate)
	}
	c.late.note(t, "the time goes back; the latest time so far was used")
	return err
}
