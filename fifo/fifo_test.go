package fifo_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/fifo"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestFIFOMatchesItsModel(t *testing.T) {
	vt.Match(t, fifo.New(), func(m *vt.Model) { m.Victim = func() *vt.Entry { return m.Queue[0] } })
}

func TestFIFOShowsBeladysAnomaly(t *testing.T) {
	for capacity, misses := range map[int]int{3: 9, 4: 10} {
		c := vt.New(t, fifo.New(), capacity)
		c.Run("1 2 3 4 1 2 5 1 2 3 4 5")
		assert.Equal(t, misses, c.Misses)
	}
}

func TestSecondChanceSparesAnEntryOnce(t *testing.T) {
	assert.Equal(t, "b c a", vt.New(t, fifo.NewSecondChance(), 3).Run("a b c a a d e f"))
}

func TestS3FIFOMatchesItsModel(t *testing.T) {
	const small, main = 0, 1
	vt.Match(t, fifo.NewS3FIFO(fifo.Small(0.25), fifo.Ghost(1)), func(m *vt.Model) {
		var ghost vt.History
		m.Inserted = func(e *vt.Entry) {
			if ghost.Take(e.Key) != nil {
				e.Level = main
			}
		}
		m.Hit = func(e *vt.Entry) { e.Count = min(e.Count+1, 3) }
		m.Victim = func() *vt.Entry {
			if len(m.At(main)) <= m.Capacity-max(1, m.Capacity/4) {
				for _, e := range m.At(small) {
					if e.Count < 2 {
						ghost.Add(e, m.Capacity)
						return e
					}
					e.Level, e.Count = main, 0
					m.Requeue(e)
				}
			}
			for e := m.At(main)[0]; e.Count > 0; e = m.At(main)[0] {
				e.Count--
				m.Requeue(e)
			}
			return m.At(main)[0]
		}
	})
}
