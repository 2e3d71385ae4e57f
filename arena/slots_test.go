//go:build go1.25

package arena_test

import (
	"math/bits"
	"runtime"
	"strings"
	"sync"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/index"
	"github.com/winnowcache/winnow/internal/slot"
)

func slotsFor[K comparable, V any](n int) *arena.Slots[K, V] {
	slots := arena.NewSlots[K, V]()
	for slots.Len() < n {
		slots = slots.Grown()
	}
	return &slots
}

// assertSlotsKeep fills two slabs, so that a write past a slot's end would show in
// its neighbour, and a pointer that the collector overlooks would dangle.
func assertSlotsKeep[K comparable, V any](t *testing.T, key func(int) K, value func(int) V) {
	t.Helper()
	slots := slotsFor[K, V](2 * slot.PerSlab)
	for i := slots.Len() - 1; i >= 0; i-- {
		h := slots.At(slot.Nth(i))
		slots.SetValue(h, value(i+1))
		slots.SetKey(h, key(i))
		slots.SetValue(h, value(i))
	}
	runtime.GC()
	for i := range slots.Len() {
		h := slots.At(slot.Nth(i))
		require.Zero(t, h.Load())
		require.Equal(t, key(i), slots.Key(h))
		require.Equal(t, value(i), slots.Value(h))
	}
}

func TestSlotsKeepAnyType(t *testing.T) {
	type mixed struct {
		small int8
		text  string
		pairs [2]struct {
			n uint16
			p *int
		}
		any   any
		slice []int
		table map[int]int
		_     struct{}
	}
	text := func(i int) string { return strings.Repeat("x", i%50) }
	nothing := func(int) struct{} { return struct{}{} }
	assertSlotsKeep(t, nothing, nothing)
	assertSlotsKeep(t, func(i int) int8 { return int8(i) }, func(i int) [3]byte { return [3]byte{1, 2, byte(i)} })
	assertSlotsKeep(t, func(i int) [9]byte { return [9]byte{8: byte(i)} }, text)
	assertSlotsKeep(t, text, func(i int) mixed {
		m := mixed{small: int8(i), text: text(i), any: text(i), slice: []int{i}, table: map[int]int{i: i}}
		m.pairs[1].p = &i
		return m
	})
	// The largest key and value that are kept inline, and the smallest that are not.
	const words = 128 / (bits.UintSize / 8)
	assertSlotsKeep(t, func(i int) [128]byte { return [128]byte{127: byte(i)} }, func(i int) [words]*int { return [words]*int{words - 1: &i} })
	assertSlotsKeep(t, func(i int) [129]byte { return [129]byte{128: byte(i)} }, func(i int) [words + 1]*int { return [words + 1]*int{words: &i} })
}

func TestASlotKeepsItsPointersAliveUntilItIsWiped(t *testing.T) {
	type target [64]byte
	type value struct {
		n     uintptr
		p     *target
		slice []byte
		any   any
		f     func() byte
	}
	var targets []weak.Pointer[target]
	fresh := func() *target {
		p := new(target)
		targets = append(targets, weak.Make(p))
		return p
	}
	alive := func() (n int) {
		runtime.GC()
		for _, p := range targets {
			if p.Value() != nil {
				n++
			}
		}
		return n
	}
	slots := slotsFor[[20]any, value](1)
	h, captured := slots.At(slot.PerSlab-1), fresh()
	slots.SetKey(h, [20]any{19: fresh()})
	slots.SetValue(h, value{1, fresh(), fresh()[:], fresh(), func() byte { return captured[0] }})
	assert.Equal(t, 5, alive())
	slots.Wipe(h)
	assert.Zero(t, alive())
	runtime.KeepAlive(slots)
}

func TestGrowingMovesNoSlot(t *testing.T) {
	old := slotsFor[int, int](1)
	grown := old.Grown()
	assert.Same(t, old.At(7), grown.At(7))
	assert.False(t, old.Has(slot.Nth(slot.PerSlab)))
	assert.True(t, grown.Has(slot.Nth(slot.PerSlab)))
	assert.False(t, grown.Has(slot.None))
}

func TestFindTellsCollidingKeysApart(t *testing.T) {
	const keys, hash = 20, 0xabcd
	slots, x := slotsFor[int, int](keys), index.New(keys+1)
	for n := range uint32(keys) {
		h := slots.At(n)
		slots.SetKey(h, int(n))
		slots.SetValue(h, int(n)+100)
		x.Insert(hash, n)
		h.Publish(0)
	}
	x.Insert(hash, slot.Nth(slot.PerSlab)) // in a slab that this list lacks
	slots.At(0).Kill()
	slots.At(1).Retire()
	for key := range keys + 1 {
		h, state, _, value := slots.Find(&x, hash, key)
		if key == 0 || key == keys {
			assert.Nil(t, h)
			continue
		}
		assert.Same(t, slots.At(uint32(key)), h)
		assert.Equal(t, key+100, value)
		assert.Equal(t, key == 1, state.Moved())
	}
}

func TestCopyIsWholeBesideAWriter(t *testing.T) {
	slots := slotsFor[int, [16]uint64](1)
	h := slots.At(0)
	h.Publish(0)
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for i := range uint64(20_000) {
			state := h.Lock()
			slots.SetValue(h, [16]uint64{0: i})
			runtime.Gosched() // with the write half done
			slots.SetValue(h, [16]uint64{0: i, 15: i})
			h.Unlock(state)
		}
	})
	for range 20_000 {
		if _, v, state := slots.Copy(h); v[0] != v[15] || !state.Readable() {
			t.Fatalf("copied %v in state %#x", v, state)
		}
	}
}
