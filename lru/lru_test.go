package lru_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
)

// A rank above any time in a model's run.
const later = 1 << 20

func TestLRUMatchesItsModel(t *testing.T) {
	vt.Match(t, lru.New(), func(m *vt.Model) { m.Victim = func() *vt.Entry { return m.Least((*vt.Entry).Last) } })
}

func TestMRUMatchesItsModel(t *testing.T) {
	vt.Match(t, lru.NewMRU(), func(m *vt.Model) {
		m.Victim = func() *vt.Entry { return m.Least(func(e *vt.Entry) int { return -e.Last() }) }
	})
}

func TestLRUKMatchesItsModel(t *testing.T) {
	for k := 1; k <= 3; k++ {
		vt.Match(t, lru.NewLRUK(lru.K(k)), func(m *vt.Model) {
			var history vt.History
			m.Inserted = func(e *vt.Entry) {
				if past := history.Take(e.Key); past != nil {
					e.Accesses = append(past.Accesses, m.Now)
				}
			}
			m.Victim = func() *vt.Entry {
				e := m.Least(func(e *vt.Entry) int {
					if len(e.Accesses) < k {
						return e.Last()
					}
					return later + e.Accesses[len(e.Accesses)-k]
				})
				history.Add(e, m.Capacity)
				return e
			}
		})
	}
}

func Test2QMatchesItsModel(t *testing.T) {
	for history := range 2 {
		vt.Match(t, lru.New2Q(lru.History(float64(history))), func(m *vt.Model) {
			var ghost vt.History
			m.Inserted = func(e *vt.Entry) {
				if ghost.Take(e.Key) != nil {
					e.Level = 1
				}
			}
			m.Hit = func(e *vt.Entry) {
				if history == 0 || e.Level == 1 {
					e.Level = 1
					m.Requeue(e)
				}
			}
			m.Victim = func() *vt.Entry {
				if first := m.At(0); len(first) >= max(1, m.Capacity/4) {
					ghost.Add(first[0], history*m.Capacity)
					return first[0]
				}
				return m.At(1)[0]
			}
		})
	}
}

func TestSLRUMatchesItsModel(t *testing.T) {
	vt.Match(t, lru.NewSLRU(lru.Active(0.5)), func(m *vt.Model) {
		m.Hit = func(e *vt.Entry) {
			e.Level = 1
			m.Requeue(e)
			if active := m.At(1); len(active) > m.Capacity/2 {
				active[0].Level = 0
				m.Requeue(active[0])
			}
		}
		m.Victim = func() *vt.Entry { return m.At(0)[0] }
	})
}

func TestMQMatchesItsModel(t *testing.T) {
	const queues = 4
	vt.Match(t, lru.NewMQ(lru.Queues(queues), lru.Lifetime(2), lru.History(1)), func(m *vt.Model) {
		var history vt.History
		join := func(e *vt.Entry, level int) {
			e.Level, e.Stamp = level, m.Now
			m.Requeue(e)
		}
		m.Hit = func(e *vt.Entry) {
			e.Count++
			join(e, min(int(math.Log2(float64(e.Count))), queues-1))
			for level := 1; level < queues; level++ {
				if q := m.At(level); len(q) > 0 && m.Now-q[0].Stamp > 2*m.Capacity {
					join(q[0], level-1)
				}
			}
		}
		m.Inserted = func(e *vt.Entry) {
			if past := history.Take(e.Key); past != nil {
				e.Count = past.Count
			}
			m.Hit(e)
		}
		m.Victim = func() *vt.Entry {
			e := m.Least(func(e *vt.Entry) int { return e.Level })
			history.Add(e, m.Capacity)
			return e
		}
	})
}

func TestSegmentedMatchesItsModel(t *testing.T) {
	const hot, warm, cold = 0, 1, 2
	vt.Match(t, lru.NewSegmented(lru.Hot(0.25), lru.Warm(0.5)), func(m *vt.Model) {
		moveOn := func(level int) {
			e := m.At(level)[0]
			e.Level, e.Count = [...]int{cold, warm}[e.Count], 0
			m.Requeue(e)
		}
		balance := func(*vt.Entry) {
			for level, limit := range [...]int{hot: m.Capacity / 4, warm: m.Capacity / 2} {
				for len(m.At(level)) > limit {
					moveOn(level)
				}
			}
		}
		m.Inserted = balance
		m.Hit = func(e *vt.Entry) { e.Count = 1 }
		m.Victim = func() *vt.Entry {
			for m.At(cold)[0].Count == 1 {
				moveOn(cold)
				balance(nil)
			}
			return m.At(cold)[0]
		}
	})
}

func TestSegmentedKeepsShortTTLsInTemp(t *testing.T) {
	scan := vt.Keys("scan", 30, 1)
	c := vt.New(t, lru.NewSegmented(), 10)
	c.Run("short@5s long@1h shortened@1h shortened@5s lengthened@5s lengthened@1h" + scan)
	assert.Equal(t, 2, c.Holds("short shortened"))
	assert.Zero(t, c.Holds("long lengthened"))

	assert.Equal(t, "a b", vt.New(t, lru.NewSegmented(), 3).Run("a@1s b@1s c@1s a b d@1s e@1s"), "hits move nothing")

	c = vt.New(t, lru.NewSegmented(lru.TempTTL(0)), 10)
	c.Run("short@5s" + scan)
	assert.Zero(t, c.Holds("short"))
}

func TestAScanOrAPreloadSparesTheHotSet(t *testing.T) {
	hot := vt.Keys("hot", 10, 1)
	for name, c := range map[string]struct {
		factory policy.Factory
		kept    int
	}{
		"lru": {lru.New(), 0}, "slru": {lru.NewSLRU(), 10}, "2q": {lru.New2Q(), 10}, "lru-k": {lru.NewLRUK(), 10},
	} {
		var readAhead string
		for key := range strings.FieldsSeq(vt.Keys("ahead", 100, 1)) {
			readAhead += " ~" + key + " " + key
		}
		for _, flood := range []string{vt.Keys("scan", 100, 1), vt.Keys("~unread", 100, 1), readAhead} {
			cache := vt.New(t, c.factory, 20)
			cache.Run(hot + hot + flood)
			assert.Equal(t, c.kept, cache.Holds(hot), "%s after %.20s", name, flood)
		}
	}
}

func TestMRUHitsInALoopThatDefeatsLRU(t *testing.T) {
	loop := vt.Keys("k", 11, 10)
	plain, most := vt.New(t, lru.New(), 10), vt.New(t, lru.NewMRU(), 10)
	plain.Run(loop)
	most.Run(loop)
	assert.Equal(t, 110, plain.Misses)
	assert.Equal(t, 20, most.Misses, "the first lap, then one a lap")
}

func TestMQLetsOldFavouritesGo(t *testing.T) {
	shift := vt.Keys("old", 8, 64) + vt.Keys("new", 8, 30)
	for lifetime, kept := range map[float64]int{1: 8, 1000: 0} {
		c := vt.New(t, lru.NewMQ(lru.Lifetime(lifetime)), 10)
		c.Run(shift)
		c.Misses = 0
		c.Run(vt.Keys("new", 8, 1))
		assert.Equal(t, kept, 8-c.Misses, "lifetime %v", lifetime)
	}
}

func TestMQTakesItsLifetimeFromTheClock(t *testing.T) {
	// a is three queues up, and b and c are one. Inserting b delivers the hits on a.
	for pause, want := range map[string]string{"+30s": "b", "+90s": "b", "+200s": "a"} {
		c := vt.New(t, lru.NewMQ(lru.LifetimeDuration(time.Minute)), 3)
		assert.Equal(t, want, c.Run(strings.Repeat("a ", 8)+"b "+pause+" b c c d"), pause)
	}
	c := vt.New(t, lru.NewMQ(lru.LifetimeDuration(time.Minute)), 3)
	assert.Equal(t, "c", c.Run("a a"+strings.Repeat(" b", 100)+" c d"), "requests do not age an entry")
}
