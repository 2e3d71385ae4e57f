//go:build go1.25

package index

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// offered returns the slots that a reader would check for a hash.
func offered(x Index, hash uint64) (slots []uint32) {
	for step := range x {
		b := x.Bucket(hash, step)
		m, more := b.Match(hash)
		for ; m != 0; m = m.Rest() {
			slots = append(slots, b.Slot(m))
		}
		if !more {
			break
		}
	}
	return slots
}

func TestABucketIsHalfACacheLine(t *testing.T) {
	assert.EqualValues(t, bucketBytes, reflect.TypeFor[Bucket]().Size())
}

func TestNewHasTheRoomAskedFor(t *testing.T) {
	for n := range 1000 {
		x := New(n)
		require.GreaterOrEqual(t, x.Room(), n)
		require.Less(t, x.Room(), len(x)*lanes)
	}
}

func TestEveryEntryIsOfferedAndRemovalLeavesNoTrace(t *testing.T) {
	// Narrow masks make hashes share buckets and tags, and make the tags 0 and 1.
	for _, mask := range []uint64{0, 0x101, 0xff03, 1<<64 - 1} {
		rng, x := rand.New(rand.NewPCG(mask, 0)), New(60)
		hashes := map[uint32]uint64{}
		for range 3000 {
			n := rng.Uint32N(uint32(x.Room()))
			if hash, ok := hashes[n]; !ok {
				hashes[n] = rng.Uint64()&mask ^ 0xf00 // near the last bucket, so paths wrap
				x.Insert(hashes[n], n)
			} else if rng.IntN(4) == 0 {
				x.Remove(hash, n)
				delete(hashes, n)
			}
			for n, hash := range hashes {
				if !slices.Contains(offered(x, hash), n) {
					t.Fatalf("slot %d with hash %#x is not offered", n, hash)
				}
			}
		}
		for n, hash := range hashes {
			x.Remove(hash, n)
		}
		for i := range x {
			meta := x[i].meta
			if mask != 1<<64-1 { // Hashes that pile up may saturate a count, which sticks.
				for shift := 8 * lanes; shift < 64; shift += 4 {
					if meta>>shift&overflowMax == overflowMax {
						meta &^= overflowMax << shift
					}
				}
			}
			require.Zero(t, meta, "bucket %d", i)
		}
	}
}

func TestASaturatedOverflowCountSticks(t *testing.T) {
	x := New(2 * lanes)
	x[0].meta = (overflowMax - 1) << overflowShift(7)
	for n := range uint32(lanes + 2) {
		x.Insert(7, n)
	}
	x.Remove(7, lanes)
	assert.EqualValues(t, overflowMax, x[0].meta>>overflowShift(7))
	assert.Contains(t, offered(x, 7), uint32(lanes+1))
}

func TestAReaderNeverMissesALastingEntry(t *testing.T) {
	const hash, lasting = 7, 20
	x := New(lasting + 1)
	for n := range uint32(lasting + 1) {
		x.Insert(hash, n)
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for range 1000 {
			for n := range uint32(lasting) {
				x.Remove(hash, n)
			}
			for n := range uint32(lasting) {
				x.Insert(hash, n)
			}
		}
	})
	defer wg.Wait()
	for more := true; more; more = !done.Load() {
		require.True(t, slices.Contains(offered(x, hash), lasting))
	}
}
