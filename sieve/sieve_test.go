package sieve_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/sieve"
)

func TestSIEVEMatchesItsModel(t *testing.T) {
	vt.Match(t, sieve.New(), func(m *vt.Model) {
		hand := 0
		m.Hit = func(e *vt.Entry) { e.Count = 1 }
		m.Leaving = func(e *vt.Entry) {
			if slices.Index(m.Queue, e) < hand {
				hand--
			}
			if hand >= len(m.Queue)-1 {
				hand = 0
			}
		}
		m.Victim = func() *vt.Entry {
			for ; m.Queue[hand].Count > 0; hand = (hand + 1) % len(m.Queue) {
				m.Queue[hand].Count = 0
			}
			return m.Queue[hand]
		}
	})
}

func TestSurvivorsStayBehindTheHand(t *testing.T) {
	// CLOCK would queue a again, and evict it third.
	assert.Equal(t, "b c d e", vt.New(t, sieve.New(), 3).Run("a b c a d e f g"))
}
