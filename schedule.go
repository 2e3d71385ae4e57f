package winnow

import (
	"fmt"
	"time"

	"github.com/winnowcache/winnow/internal/core"
)

// Schedule is a series of moments on the calendar, for Config.ExpireAt. The
// schedules of common cron libraries satisfy it.
type Schedule interface {
	// Next returns the first moment after t, or the zero time if there is none.
	Next(t time.Time) time.Time
}

const day = 24 * time.Hour

// Every returns the moments at which a clock in loc shows a multiple of period
// since midnight. The period must divide 24 hours.
//
// When the clocks go back, a time that is shown twice counts twice. When they
// skip a multiple, the moment of the change counts.
func Every(period time.Duration, loc *time.Location) Schedule {
	switch {
	case loc == nil:
		return core.InvalidSchedule("has a nil location")
	case period <= 0 || day%period != 0:
		return core.InvalidSchedule(fmt.Sprintf("has a period of %v, which does not divide 24h", period))
	}
	return wallSchedule{period: period, loc: loc, repeats: true}
}

// Daily returns the moment on each day at which a clock in loc first reaches the
// given time. If the clocks skip that time, it is the moment of the change.
func Daily(hour, minute int, loc *time.Location) Schedule {
	switch {
	case loc == nil:
		return core.InvalidSchedule("has a nil location")
	case hour < 0 || hour > 23 || minute < 0 || minute > 59:
		return core.InvalidSchedule(fmt.Sprintf("has the time %d:%02d, which is not a time of day", hour, minute))
	}
	return wallSchedule{period: day, phase: time.Duration(hour)*time.Hour + time.Duration(minute)*time.Minute, loc: loc}
}

// wallSchedule works on the clock's face, one stretch of constant offset at a
// time. time.Date will not do: it is unspecified for skipped and repeated times.
type wallSchedule struct {
	period, phase time.Duration
	loc           *time.Location
	repeats       bool // a time that is shown again counts again
}

func (s wallSchedule) Next(t time.Time) time.Time {
	for at := t.In(s.loc).Add(1); ; {
		start, end := at.ZoneBounds()
		if !end.IsZero() && !end.After(at) {
			// Where a zone is given by a rule, ZoneBounds ends a leap year a day early.
			end = at.Add(time.Hour)
		}
		from := face(at)
		if !start.IsZero() {
			shown := face(start.Add(-1)).Add(1) // the face up to the change
			if at.Equal(start) && s.firstFrom(shown).Before(from) {
				return at
			}
			if !s.repeats && shown.After(from) {
				from = shown
			}
		}
		next := at.Add(s.firstFrom(from).Sub(face(at)))
		if end.IsZero() || next.Before(end) {
			return next
		}
		at = end
	}
}

// firstFrom returns the first face at or after f that is on the schedule.
func (s wallSchedule) firstFrom(f time.Time) time.Time {
	return f.Add(s.period - s.phase - 1).Truncate(s.period).Add(s.phase)
}

// face returns the time in UTC that reads the same as t.
func face(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}
