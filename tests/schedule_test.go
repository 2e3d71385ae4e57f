//go:build go1.25

package tests

import (
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// clockChanges are days on which a zone's offset changed.
var clockChanges = []struct{ zone, day string }{
	{"America/New_York", "2024-03-10"},
	{"America/New_York", "2024-11-03"},
	{"America/New_York", "2040-12-31"}, // none, but a leap year's end beyond the zone's table
	{"America/New_York", "2041-03-10"},
	{"Europe/London", "2024-03-31"},
	{"Europe/London", "2024-10-27"},
	{"America/Sao_Paulo", "2018-11-04"},   // skips midnight
	{"America/Sao_Paulo", "2019-02-17"},   // goes back across midnight
	{"America/Havana", "2024-11-03"},      // repeats midnight
	{"Australia/Lord_Howe", "2024-04-07"}, // by half an hour
	{"Australia/Lord_Howe", "2024-10-06"},
	{"Antarctica/Troll", "2024-10-27"}, // by two hours
	{"Pacific/Apia", "2011-12-30"},     // skips the whole day
	{"Asia/Kathmandu", "1986-01-01"},   // by a quarter of an hour
	{"UTC", "2024-02-29"},
}

// watchClock finds a schedule's moments by looking at a clock every minute. due
// takes the minutes since 1970 that the clock shows.
func watchClock(from, to time.Time, loc *time.Location, repeats bool, due func(face int64) bool) (moments []time.Time) {
	face := func(t time.Time) int64 {
		_, offset := t.In(loc).Zone()
		return (t.Unix() + int64(offset)) / 60
	}
	passed := face(from)
	for t := from.Add(time.Minute); t.Before(to); t = t.Add(time.Minute) {
		shown := face(t)
		if repeats {
			passed = min(passed, shown-1)
		}
		reached := false
		for ; passed < shown; passed++ {
			reached = reached || due(passed+1)
		}
		if reached {
			moments = append(moments, t)
		}
	}
	return moments
}

func TestSchedulesFollowTheClockAcrossItsChanges(t *testing.T) {
	for _, change := range clockChanges {
		t.Run(change.zone+" "+change.day, func(t *testing.T) {
			loc, err := time.LoadLocation(change.zone)
			require.NoError(t, err)
			day, err := time.Parse(time.DateOnly, change.day)
			require.NoError(t, err)
			from, to := day.Add(-48*time.Hour), day.Add(72*time.Hour)

			check := func(s winnow.Schedule, moments []time.Time) {
				require.NotEmpty(t, moments)
				previous := from
				for _, want := range moments {
					asked := []time.Time{want.Add(-1)}
					for at := previous; at.Before(want); at = at.Add(10 * time.Minute) {
						asked = append(asked, at)
					}
					for _, at := range asked {
						if got := s.Next(at); !got.Equal(want) {
							t.Fatalf("%v after %v: got %v, want %v", s, at.In(loc), got.In(loc), want.In(loc))
						}
					}
					previous = want
				}
			}
			for _, minutes := range []int64{5, 45, 60, 120, 480, 1440} {
				check(winnow.Every(time.Duration(minutes)*time.Minute, loc),
					watchClock(from, to, loc, true, func(face int64) bool { return face%minutes == 0 }))
			}
			for _, minute := range []int{0, 10, 60, 90, 105, 120, 135, 150, 180, 720, 1410} {
				check(winnow.Daily(minute/60, minute%60, loc),
					watchClock(from, to, loc, false, func(face int64) bool { return face%1440 == int64(minute) }))
			}
		})
	}
}

func TestEntriesExpireAtNoonOnAShortDay(t *testing.T) {
	loc, err := time.LoadLocation("America/New_York")
	require.NoError(t, err)
	var clock fakeClock
	clock.advance(time.Date(2030, time.March, 9, 12, 0, 0, 0, loc).Sub(epoch))
	c := newCache(t, intConfig{Capacity: 4, Now: clock.Now, ExpireAt: winnow.Daily(12, 0, loc)})
	c.Set(1, 1)
	c.SetWithTTL(2, 2, 48*time.Hour)
	requireTTL(t, c, 1, 23*time.Hour)
	clock.advance(23 * time.Hour)
	requireAbsent(t, c, 1)
	assert.Equal(t, 1, c.Len(), "an entry's own TTL replaces the schedule")
}

// scheduleFunc is a schedule of the user's.
type scheduleFunc func(time.Time) time.Time

func (f scheduleFunc) Next(t time.Time) time.Time { return f(t) }

func TestAScheduleThatHasEndedExpiresNothing(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 4, ExpireAt: scheduleFunc(func(time.Time) time.Time { return time.Time{} })})
	c.Set(1, 1)
	requireTTL(t, c, 1, winnow.Forever)
}
