package tests

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow"
)

// assertNoAllocations counts over whole laps of the keys, because AllocsPerRun
// rounds down and would hide an allocation in every other call.
func assertNoAllocations[K comparable, V any](t *testing.T, config winnow.Config[K, V], key func(int) K, value V) {
	t.Helper()
	const capacity = 512
	if config.Weigher == nil {
		config.Capacity = capacity
	} else {
		config.MaxWeight = capacity
	}
	c := newCache(t, config)
	keys := make([]K, 4*capacity)
	for i := range keys {
		keys[i] = key(i)
	}
	lap := func() {
		for i, key := range keys {
			c.Get(key)        // mostly a miss
			c.Set(key, value) // an insertion and an eviction
			c.Get(key)        // a hit
			c.Peek(key)
			if i%4 == 0 {
				c.Set(key, value) // an overwrite
			}
		}
	}
	for range 8 {
		lap()
	}
	assert.Zero(t, testing.AllocsPerRun(10, lap), "allocations for each lap of %T", c)
}

func TestGetAndSetDoNotAllocate(t *testing.T) {
	number := func(i int) int { return i }
	each(t, layouts[:scaled(4)], func(t *testing.T, l layout) {
		assertNoAllocations(t, on(l, intConfig{}), number, 1)
		assertNoAllocations(t, on(l, winnow.Config[string, string]{}), strconv.Itoa, "value")
		assertNoAllocations(t, on(l, winnow.Config[*int, *int]{}), func(i int) *int { return &i }, new(int))
		assertNoAllocations(t, on(l, winnow.Config[uint64, [16]uint64]{}), func(i int) uint64 { return uint64(i) }, wideShape.of(1))
		assertNoAllocations(t, on(l, winnow.Config[any, any]{}), func(i int) any { return i }, any("value"))
		assertNoAllocations(t, on(l, winnow.Config[padded, padded]{}),
			func(i int) padded { return paddedShape.of(uint64(i)) }, padded{})
	})
}

func TestOptionsDoNotMakeGetAndSetAllocate(t *testing.T) {
	for name, config := range map[string]intConfig{
		"TTL":      {TTL: time.Hour},
		"IdleTTL":  {IdleTTL: time.Hour},
		"Weigher":  {Weigher: valueAsWeight},
		"OnRemove": {OnRemove: func(intRemoval) {}},
		"Hash":     {Hash: func(key int) uint64 { return uint64(key) }},
	} {
		t.Run(name, func(t *testing.T) { assertNoAllocations(t, config, func(i int) int { return i }, 1) })
	}
}
