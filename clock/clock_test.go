package clock_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/clock"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/policy"
)

// counting is a model in which a hit adds one to a counter.
func counting(m *vt.Model, start, ceiling int) {
	m.Inserted = func(e *vt.Entry) { e.Count = start }
	m.Hit = func(e *vt.Entry) { e.Count = min(e.Count+1, ceiling) }
}

// lap moves the hand, which is the head of the queue, to the first entry within a
// lap at which stop returns true. It returns that entry, or nil.
func lap(m *vt.Model, stop func(*vt.Entry) bool) *vt.Entry {
	for range len(m.Queue) {
		if e := m.Queue[0]; stop(e) {
			return e
		}
		m.Requeue(m.Queue[0])
	}
	return nil
}

// spent takes one from a counter, or reports that it is zero.
func spent(e *vt.Entry) bool {
	e.Count--
	return e.Count < 0
}

func TestClockAndGClockMatchTheirModel(t *testing.T) {
	for _, c := range []struct {
		factory        policy.Factory
		start, ceiling int
	}{
		{clock.New(), 0, 1},
		{clock.New(clock.Referenced(true)), 1, 1},
		{clock.NewGClock(), 0, 3},
		{clock.NewGClock(clock.Ceiling(7), clock.Referenced(true)), 1, 7},
	} {
		vt.Match(t, c.factory, func(m *vt.Model) {
			counting(m, c.start, c.ceiling)
			m.Victim = func() (e *vt.Entry) {
				for e == nil {
					e = lap(m, spent)
				}
				return e
			}
		})
	}
}

func TestEnhancedMatchesItsModel(t *testing.T) {
	for start, factory := range []policy.Factory{clock.NewEnhanced(clock.Referenced(false)), clock.NewEnhanced()} {
		vt.Match(t, factory, func(m *vt.Model) {
			counting(m, start, 1)
			m.Victim = func() (e *vt.Entry) {
				for e == nil {
					if e = lap(m, func(e *vt.Entry) bool { return e.Count == 0 && !e.Modified }); e == nil {
						e = lap(m, spent)
					}
				}
				return e
			}
		})
	}
}

func TestWSClockMatchesItsModel(t *testing.T) {
	vt.Match(t, clock.NewWSClock(), func(m *vt.Model) {
		now := 0
		counting(m, 0, 1)
		m.Inserted = func(e *vt.Entry) { e.Stamp, now = now, now+1 }
		unreferenced := func(e *vt.Entry) bool {
			if e.Count == 0 {
				return true
			}
			e.Count, e.Stamp = 0, now
			return false
		}
		m.Victim = func() *vt.Entry {
			lap(m, unreferenced)
			lap(m, func(e *vt.Entry) bool { return unreferenced(e) && now-e.Stamp > m.Capacity/2 })
			return m.Queue[0]
		}
	})
}

func TestWSClockPassesOverTheWorkingSet(t *testing.T) {
	// The lap for e finds nothing old and evicts a, but stamps b on the way.
	const script = "a b c d +40s b e +40s f"
	assert.Equal(t, "a c", vt.New(t, clock.NewWSClock(clock.Window(time.Minute)), 4).Run(script))
	assert.Equal(t, "a b", vt.New(t, clock.NewWSClock(clock.Window(time.Hour)), 4).Run(script))
}

func TestNRUEvictsFromTheLowestClass(t *testing.T) {
	vt.Match(t, clock.NewNRU(), func(m *vt.Model) {
		evictions := 0
		counting(m, 0, 1)
		class := func(e *vt.Entry) int {
			if e.Modified {
				return 2*e.Count + 1
			}
			return 2 * e.Count
		}
		m.Allowed = func(victim *vt.Entry) bool {
			lowest := class(victim) == class(m.Least(class))
			if evictions++; evictions%m.Capacity == 0 {
				for _, e := range m.Queue {
					e.Count = 0
				}
			}
			return lowest
		}
	})
}

func TestNRUTicksOnTheClock(t *testing.T) {
	// The tick comes with x's eviction. After it, only a is not read again.
	const script = "a b c x =a b c +1m y y c b z"
	assert.Equal(t, "x a", vt.New(t, clock.NewNRU(clock.Tick(time.Minute)), 4).Run(script))
	assert.NotContains(t, vt.New(t, clock.NewNRU(clock.Tick(time.Hour)), 4).Run(script), "a")
}

func TestNRUDrawsFromTheWholeClass(t *testing.T) {
	victims := map[string]bool{}
	for seed := range uint64(40) {
		victims[vt.New(t, clock.NewNRU(clock.Seed(seed)), 5).Run("a b c d e b =d f")] = true
	}
	assert.Equal(t, map[string]bool{"a": true, "c": true, "e": true}, victims)
}

func TestCleanGoesBeforeModified(t *testing.T) {
	for _, factory := range []policy.Factory{clock.NewNRU(), clock.NewEnhanced()} {
		assert.Equal(t, "c", vt.New(t, factory, 3).Run("a b c =a =b c d"))
	}
}

func TestAPreloadedEntryIsNotReferenced(t *testing.T) {
	on := clock.Referenced(true)
	for _, factory := range []policy.Factory{clock.New(on), clock.NewWSClock(on), clock.NewNRU(on), clock.NewEnhanced()} {
		assert.Equal(t, "b", vt.New(t, factory, 3).Run("a ~b c d"))
	}
}

func TestAMisplacedOptionIsAnError(t *testing.T) {
	_, err := winnow.New(winnow.Config[int, int]{Capacity: 1, Policy: clock.New(clock.Ceiling(2))})
	assert.EqualError(t, err, "winnow: Config.Policy: clock: option Ceiling is for another policy")
	_, err = clock.New(nil).Describe()
	assert.EqualError(t, err, "clock: an option is nil")
}
