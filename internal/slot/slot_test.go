//go:build go1.25

package slot

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNthSkipsTheUnusedPlaces(t *testing.T) {
	assert.Equal(t, []uint32{0, PerSlab - 1, 1 << Shift, 2<<Shift | 1},
		[]uint32{Nth(0), Nth(PerSlab - 1), Nth(PerSlab), Nth(2*PerSlab + 1)})
}

func live(flags State) (*Header, State) {
	h := new(Header)
	h.Publish(flags)
	return h, h.Load()
}

func TestEveryWriteSpoilsAReadersCopy(t *testing.T) {
	for name, write := range map[string]func(*Header){
		"a write in progress": func(h *Header) { h.Lock() },
		"a finished write":    func(h *Header) { s := h.Lock(); h.Unlock(s) },
		"reuse":               func(h *Header) { h.Kill(); h.Publish(Timed) },
		"reuse under a lock":  func(h *Header) { h.Lock(); h.KillLocked(); h.Publish(Timed) },
		"a move":              func(h *Header) { h.Retire() },
	} {
		h, seen := live(Timed)
		write(h)
		assert.False(t, h.Unchanged(seen), name)
		assert.False(t, h.TryLock(seen), name)
		assert.False(t, h.TryMark(seen, 1), name)
	}
}

func TestAMarkOrAnUnusedLockIsNoWrite(t *testing.T) {
	h, seen := live(Pinned)
	h.SetMark(uint32(MarkMask))
	h.Lock()
	h.Release()
	assert.True(t, h.Unchanged(seen))
	assert.EqualValues(t, MarkMask, h.Load().Mark())
}

func TestUnlockSetsTheFlagsAndKeepsTheMark(t *testing.T) {
	h, _ := live(Pinned)
	h.SetMark(5)
	h.Lock()
	assert.Equal(t, Live|Timed|5, h.Unlock(Live|Timed)&(FlagMask|MarkMask))
}

func TestASlotWithNoEntryIsNotLocked(t *testing.T) {
	freed, _ := live(0)
	moved, _ := live(0)
	assert.True(t, freed.Kill().Readable())
	assert.True(t, moved.Retire().Readable())
	assert.True(t, freed.Lock().Free() && freed.Load().Free())
	assert.True(t, moved.Lock().Moved() && moved.Load().Moved())
}

func TestTheVersionWrapsWithoutTouchingTheFlags(t *testing.T) {
	var h Header
	h.word = uint64(^(version - 1) | Live | Timed | 9)
	s := h.Lock()
	assert.Equal(t, Live|Timed|9, h.Unlock(s))
}

func TestTheLockExcludesOtherWriters(t *testing.T) {
	const writers, writes = 4, 2000
	h, _ := live(0)
	total := 0
	var wg sync.WaitGroup
	for id := range uint32(writers) {
		wg.Go(func() {
			for range writes {
				h.SetMark(id)
				s := h.Lock()
				seen := total
				runtime.Gosched()
				total = seen + 1
				h.Unlock(s)
			}
		})
	}
	wg.Wait()
	require.Equal(t, writers*writes, total)
}

func TestCommitCountsAHitUpToTheCeiling(t *testing.T) {
	h, _ := live(0)
	h.SetMark(0x700)
	for _, want := range []uint32{0x701, 0x702, 0x702} {
		before := h.Lock()
		after := h.Commit(before|Modified, 2)
		assert.Equal(t, want, after.Mark())
		assert.True(t, after == h.Load() && after.Has(0) && after&Modified != 0 && !after.SameWrite(before))
	}
}
