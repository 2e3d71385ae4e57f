package ghost_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/testing/victimtest"
)

func TestQueueMatchesASlice(t *testing.T) {
	victimtest.Check(t, func(t *rapid.T) {
		q := ghost.Queue{Width: 2}
		q.StartAt(rapid.SampledFrom([]uint32{0, math.MaxUint32 - 10}).Draw(t, "first number"))
		// A multiplier of 1<<32 puts every hash in one chain.
		spread := rapid.SampledFrom([]uint64{0x9e3779b97f4a7c15, 1 << 32}).Draw(t, "spread")
		limit := rapid.IntRange(0, 60).Draw(t, "limit")
		var want []uint64
		for _, key := range rapid.SliceOfN(rapid.Uint64Range(0, 99), 200, 300).Draw(t, "keys") {
			i := slices.Index(want, key)
			note, ok := q.Take(key * spread)
			if ok != (i >= 0) || ok && !slices.Equal(note, []uint64{key, ^key}) || !ok && q.Len() != len(want) {
				t.Fatalf("Take of %d gave %v, %v from %d hashes; the queue should be %v", key, note, ok, q.Len(), want)
			}
			if ok {
				want = slices.Delete(want, i, i+1)
				continue
			}
			copy(q.Push(key*spread), []uint64{key, ^key})
			q.Trim(limit)
			want = append(want, key)
			want = want[max(0, len(want)-limit):]
		}
	})
}

func TestQueueDoesNotGrowWhileHashesAreTaken(t *testing.T) {
	var q ghost.Queue
	q.Push(0)
	for hash := range uint64(10_000) {
		q.Push(hash + 1)
		q.Take(hash + 1)
	}
	assert.Less(t, q.Bytes(), 512)
	_, ok := q.Take(0)
	assert.True(t, ok)
}
