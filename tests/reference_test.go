//go:build go1.25

package tests

import (
	"math"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/registry"
)

// referenceMisses replays every cell through a cache of one shard, in parallel.
func referenceMisses(t *testing.T, name string, cells []tracetest.Cell) []int {
	factory, err := registry.Lookup(name)
	require.NoError(t, err)
	misses := make([]int, len(cells))
	var replays sync.WaitGroup
	for i, cell := range cells {
		c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: cell.Capacity, Shards: 1, Policy: factory})
		require.NoError(t, err)
		replays.Go(func() { misses[i] = tracetest.Replay(c, cell.Keys) })
	}
	replays.Wait()
	return misses
}

func TestPoliciesMatchTheReference(t *testing.T) {
	if tracetest.Race {
		t.Skip("each replay runs on one goroutine")
	}
	cells := tracetest.Cells(t)
	for _, exact := range []struct{ name, column string }{
		{"fifo", "fifo"}, {"lru", "lru"}, {"clock", "clock"}, {"second-chance", "clock"},
		{"sieve", "sieve"}, {"lfu", "lfu"}, {"arc", "arc"},
	} {
		t.Run(exact.name, func(t *testing.T) {
			for i, misses := range referenceMisses(t, exact.name, cells) {
				assert.Equal(t, cells[i].Misses[exact.column], misses, "%s at %d", cells[i].Trace, cells[i].Capacity)
			}
		})
	}
	for _, near := range []struct {
		name, column string
		margin       float64
	}{
		{"s3fifo", "s3fifo", 0.01},
		{"sampled-lru:samples=10", "lru", 0.03},
	} {
		t.Run(near.name, func(t *testing.T) {
			var logs float64
			for i, misses := range referenceMisses(t, near.name, cells) {
				logs += math.Log(float64(misses) / float64(cells[i].Misses[near.column]))
			}
			ratio := math.Exp(logs / float64(len(cells)))
			t.Logf("misses are %.4f of the %s column's (geometric mean)", ratio, near.column)
			assert.InDelta(t, 1, ratio, near.margin)
		})
	}
}
