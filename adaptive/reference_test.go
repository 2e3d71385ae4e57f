package adaptive_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
)

// The cache is as shipped, but for its hash. A random one moves the mean by about 0.001.
func TestMissesOnRealTraces(t *testing.T) {
	skipUnderRace(t)
	cells := tracetest.Cells(t)
	var logs float64
	for _, cell := range cells {
		c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: cell.Capacity, Hash: func(key uint64) uint64 { return key }})
		require.NoError(t, err)
		require.Equal(t, "adaptive", c.Policy())
		misses, lru := float64(tracetest.Replay(c, cell.Keys)), float64(cell.Misses["lru"])
		percent := 100 / float64(len(cell.Keys))
		t.Logf("| %s | %d | %.1f | %.1f | %.3f |", cell.Trace, cell.Capacity, lru*percent, misses*percent, misses/lru)
		assert.Less(t, (misses-lru)*percent, 1.0, "points above LRU on %s at %d", cell.Trace, cell.Capacity)
		logs += math.Log(misses / lru)
	}
	mean := math.Exp(logs / float64(len(cells)))
	t.Logf("geometric mean over %d replays: %.4f", len(cells), mean)
	assert.Less(t, mean, 0.885)
}
