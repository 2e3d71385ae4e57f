package lfu_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/lfu"
	"github.com/winnowcache/winnow/policy"
)

func TestLFUMatchesItsModel(t *testing.T) {
	for ageing, factory := range map[int]policy.Factory{0: lfu.New(), 3: lfu.New(lfu.Ageing(3))} {
		vt.Match(t, factory, func(m *vt.Model) {
			m.Hit = func(e *vt.Entry) {
				e.Count++
				m.Requeue(e)
				slices.SortStableFunc(m.Queue, func(a, b *vt.Entry) int { return a.Count - b.Count })
				if ageing != 0 && m.Now%(ageing*m.Capacity) == 0 {
					for _, e := range m.Queue {
						e.Count = (e.Count + 1) / 2
					}
				}
			}
			m.Inserted = m.Hit
			m.Victim = func() *vt.Entry { return m.Queue[0] }
		})
	}
}

func TestAgeingLetsOldFavouritesGo(t *testing.T) {
	shift := vt.Keys("old", 8, 50) + vt.Keys("new", 8, 50)
	plain, ageing := vt.New(t, lfu.New(), 10), vt.New(t, lfu.New(lfu.Ageing(5)), 10)
	plain.Run(shift)
	ageing.Run(shift)
	assert.Equal(t, 2, plain.Holds(vt.Keys("new", 8, 1)))
	assert.Equal(t, 8, ageing.Holds(vt.Keys("new", 8, 1)))
}

func TestLFUDoesNotCountAPreload(t *testing.T) {
	assert.Equal(t, "c a b", vt.New(t, lfu.New(), 3).Run("a ~b ~c b d e f"))
}

func TestGDSFMatchesItsModel(t *testing.T) {
	vt.Match(t, lfu.NewGDSF(), func(m *vt.Model) {
		inflation := 0
		m.Hit = func(e *vt.Entry) {
			e.Stamp = inflation + len(e.Accesses)
			m.Requeue(e)
		}
		m.Inserted = m.Hit
		m.Victim = func() *vt.Entry {
			e := m.Least(func(e *vt.Entry) int { return e.Stamp })
			inflation = e.Stamp
			return e
		}
	})
}

func TestGDSFKeepsWhatIsDearAndDropsWhatIsLarge(t *testing.T) {
	c := vt.New(t, lfu.NewGDSF(), 8)
	put := func(key string, weight int64, cost float64) {
		require.NoError(t, c.Put(key, weight, winnow.EntryOptions{Cost: cost}))
	}
	put("dear", 2, 100)
	put("cheapened", 1, 1000)
	put("plain", 1, 1)
	put("large", 4, 1)
	put("cheapened", 1, 0.25)
	assert.Equal(t, []string{"large", "cheapened", "plain"}, strings.Fields(c.Run(vt.Keys("k", 6, 1))))
	c.Run(vt.Keys("scan", 100, 1))
	assert.Equal(t, 1, c.Holds("dear"))
	c.Run(vt.Keys("longer", 1000, 1))
	assert.Zero(t, c.Holds("dear"), "inflation overtakes it")
}

func TestGDSFOutlivesAnEnormousCost(t *testing.T) {
	c := vt.New(t, lfu.NewGDSF(), 3)
	require.NoError(t, c.Put("huge", 3, winnow.EntryOptions{Cost: math.MaxFloat64}))
	assert.Equal(t, "huge b", c.Run("huge huge huge huge a a a a b c d"))
}
