package adaptive_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/internal/tracetest"
)

func TestReferenceCells(t *testing.T) {
	cells := tracetest.Cells(t)
	logs := 0.0
	for _, cell := range cells {
		c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: cell.Capacity, Policy: adaptive.New()})
		require.NoError(t, err)
		misses, lru := float64(tracetest.Replay(c, cell.Keys)), float64(cell.Misses["lru"])
		t.Logf("%s %d %.3f %+.2f", cell.Trace, cell.Capacity, misses/lru, 100*(misses-lru)/float64(len(cell.Keys)))
		logs += math.Log(misses / lru)
	}
	mean := math.Exp(logs / float64(len(cells)))
	t.Log(mean)
	require.Less(t, mean, 0.93)
}
