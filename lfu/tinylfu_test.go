package lfu_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/internal/testing/traffic"
	vt "github.com/winnowcache/winnow/internal/testing/victimtest"
	"github.com/winnowcache/winnow/lfu"
)

// tinyLFUVictims plays a script of one-letter keys under a fixed hash, so that the
// sketch's collisions are the same in every run.
func tinyLFUVictims(t *testing.T, capacity int, script string) (victims string) {
	c, err := winnow.New(winnow.Config[uint64, uint64]{
		Capacity: capacity, Policy: lfu.NewTinyLFU(), Hash: func(key uint64) uint64 { return key },
		OnRemove: func(r winnow.Removal[uint64, uint64]) { victims += string(rune(r.Key)) },
	})
	require.NoError(t, err)
	for _, key := range script {
		tracetest.Replay(c, []uint64{uint64(key)})
	}
	return victims
}

func TestTinyLFUAdmitsByCount(t *testing.T) {
	for _, c := range []struct{ why, script, want string }{
		{"a tie keeps the resident", "abcdef", "de"},
		{"a hit in the window counts", "abcdde", "a"},
		{"a count outlives its entry", "abcdedf", "dea"},
		{"a hit on probation protects", "abcdadde", "b"},
		{"the protected segment overflows to probation", "abcdabcddde", "a"},
	} {
		assert.Equal(t, c.want, tinyLFUVictims(t, 4, c.script), c.why)
	}
}

func TestTinyLFULetsOldFavouritesGo(t *testing.T) {
	c := vt.New(t, lfu.NewTinyLFU(), 100)
	c.Run(vt.Keys("old", 100, 30) + vt.Keys("new", 80, 50))
	assert.GreaterOrEqual(t, c.Holds(vt.Keys("new", 80, 1)), 70)
}

func TestTinyLFUEvictsPreloadsInOrder(t *testing.T) {
	assert.Equal(t, "a b", vt.New(t, lfu.NewTinyLFU(), 3).Run("~a ~b ~c d -d ~e f"))
}

// theine is W-TinyLFU too, with a window that adapts.
func TestTinyLFUIsCloseToTheine(t *testing.T) {
	if tracetest.Race {
		t.Skip("a long replay on one goroutine shows the race detector nothing")
	}
	logs, n := 0.0, 0
	for _, cell := range tracetest.Cells(t) {
		if len(cell.Keys) > 200_000 {
			continue
		}
		c, err := winnow.New(winnow.Config[uint64, uint64]{Capacity: cell.Capacity, Policy: lfu.NewTinyLFU()})
		require.NoError(t, err)
		logs += math.Log(float64(tracetest.Replay(c, cell.Keys)) / float64(cell.Misses["theine"]))
		n++
	}
	mean := math.Exp(logs / float64(n))
	t.Logf("misses are %.4f of theine's (geometric mean over %d cells)", mean, n)
	assert.Less(t, mean, 1.03)
}

// A key that was seen once does not displace one that was seen twice.
func ExampleNewTinyLFU() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 2, Policy: lfu.NewTinyLFU()})
	if err != nil {
		panic(err)
	}
	for i, key := range []string{"a", "a", "b", "c"} {
		cache.Set(key, i)
	}
	fmt.Println(cache.Get("a"))
	fmt.Println(cache.Get("b"))
	// Output:
	// 1 true
	// 0 false
}

func TestAnAdaptiveWindowFollowsTheTraffic(t *testing.T) {
	if tracetest.Race || testing.Short() {
		t.Skip("a long replay on one goroutine")
	}
	for gain, stream := range map[float64]traffic.Stream{
		0.4:   {Pattern: traffic.Feed, Rate: 1, Span: 0.9, Reads: 5},
		-0.03: {Pattern: traffic.Zipf, Rate: 1, Span: 16, Skew: 0.9},
	} {
		s := traffic.Scenario{Kind: traffic.Counted, Entries: 2000, Shards: 1, Streams: []traffic.Stream{stream}}
		fixed, adaptive := s.HitRatio(t, lfu.NewTinyLFU()), s.HitRatio(t, lfu.NewAdaptiveTinyLFU())
		t.Logf("%s: a fixed window hits %.1f%%, and an adaptive one %.1f%%", stream.Pattern, 100*fixed, 100*adaptive)
		assert.Greater(t, adaptive, fixed+gain, stream.Pattern)
	}
}
