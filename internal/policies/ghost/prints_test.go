package ghost_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/policies/ghost"
)

func TestAWordOfPrintsKeepsItsThreeNewestKeys(t *testing.T) {
	var p ghost.Prints
	p.Reset(1)
	random := rand.New(rand.NewPCG(1, 2))
	hashes := []uint64{0, 2 << 32, 3 << 32, 0x800 << 32, 0xfff << 32}
	var newest []uint64
	notes := map[uint64]uint32{}
	for range 2000 {
		hash := hashes[random.IntN(len(hashes))]
		newest = slices.DeleteFunc(newest, func(h uint64) bool { return h == hash })
		if random.IntN(4) == 0 {
			p.Forget(hash)
		} else {
			note := random.Uint32()
			p.Put(hash, note)
			notes[hash] = note % (1 << ghost.NoteBits)
			newest = slices.Insert(newest, 0, hash)[:min(3, len(newest)+1)]
		}
		for _, hash := range hashes {
			note, ok := p.Get(hash)
			require.Equal(t, slices.Contains(newest, hash), ok)
			if ok {
				require.Equal(t, notes[hash], note)
			}
		}
	}
}

func TestPrintsRecallMostKeysAndInventFew(t *testing.T) {
	const room = 30_000
	var p ghost.Prints
	p.Reset(room)
	// The keys of a shard agree in their top 16 bits.
	each := func(seed uint64, n int, do func(hash uint64)) {
		for random := rand.New(rand.NewPCG(seed, 0)); n > 0; n-- {
			do(random.Uint64() >> 16)
		}
	}
	known := func(seed uint64, n int) (found int) {
		each(seed, n, func(hash uint64) {
			if _, ok := p.Get(hash); ok {
				found++
			}
		})
		return found
	}
	each(1, 5*room, func(hash uint64) { p.Put(hash, 0) })
	each(2, room/2, func(hash uint64) { p.Put(hash, 0) })
	assert.Greater(t, known(2, room/2), room/2*9/10)
	assert.InDelta(t, 100, known(3, 140_000), 30)

	bytes := p.Bytes()
	assert.Less(t, bytes, 3*room)
	p.Reset(room / 2)
	assert.Zero(t, known(2, room/2))
	assert.InDelta(t, room/2, p.Room(), 3)
	assert.Equal(t, bytes, p.Bytes(), "the array is kept, and counted")
}
