package sampledlru

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/policy"
)

// marks is a table with no cache, so that the clock can be run round quickly.
type marks struct {
	policy.Table
	of [3]uint32
}

func (m *marks) Mark(s policy.Slot) uint32          { return m.of[s] }
func (m *marks) SetMark(s policy.Slot, mark uint32) { m.of[s] = mark & stampMask }
func (m *marks) SetClock(uint32)                    {}

func TestAnIdleEntryStaysOldWhenTheClockWraps(t *testing.T) {
	spec, err := New().Describe()
	assert.NoError(t, err)
	p := spec.New(new(marks)).(*lru)
	const idle, recent, passing = 0, 1, 2
	p.Insert(policy.Entry{Slot: idle})
	// Skip to just before each point at which ages are cut off.
	for range (stampMask + 1) / maxAge {
		p.clock += maxAge - p.clock%maxAge - 4
		p.Insert(policy.Entry{Slot: recent})
		p.Insert(policy.Entry{Slot: passing})
		p.Remove(passing)
		if p.clock <= stampMask {
			p.Remove(recent)
		}
	}
	// The clock now reads as it did at idle's insertion, and recent's stamp is above it.
	p.Insert(policy.Entry{Slot: passing})
	assert.Equal(t, []policy.Slot{idle, recent, passing}, []policy.Slot{p.Evict(), p.Evict(), p.Evict()})
}
