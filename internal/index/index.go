// Package index maps hashes to slot numbers, for one writer and any number of
// readers that take no lock.
package index

import (
	"math/bits"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/memory/release"
)

const (
	lanes = 6

	// maxLoad is the entries for each bucket at which the index is full. Beyond
	// it, a miss visits more than one and a half buckets on average.
	maxLoad = 4.5

	laneOnes  = 0x0101_0101_0101
	laneHighs = 0x8080_8080_8080

	overflowMax = 15

	bucketBytes = 32
)

// Bucket is half a cache line. Its meta word is:
//
//	bits  0-47  six one-byte tags; 0 is an empty lane
//	bits 48-63  four counts of the entries that passed this bucket for a later
//	            one, by two bits of their hash; a count sticks at its maximum
//
// With one count, a quarter of all misses would go on to a second bucket.
type Bucket struct {
	_     [0]atomic.Uint64 // aligns meta
	meta  uint64
	slots [lanes]uint32
}

// Index is a table of buckets, a power of two long, probed linearly. An entry
// never moves, and the overflow counts on its path stay above zero while it is
// present, so a reader cannot miss it. A reader may be offered any slot that
// was ever in the index, and must check the slot's key.
type Index []Bucket

// New returns an index with room for n entries.
func New(n int) Index {
	size := 1
	for float64(size)*maxLoad < float64(n) {
		size *= 2
	}
	return make(Index, size)
}

// Room returns the number of entries that the index should hold at most.
func (x Index) Room() int { return len(x) * (2 * maxLoad) / 2 }

// Bytes returns the size of the index.
func (x Index) Bytes() int { return len(x) * bucketBytes }

// Bucket returns the bucket at the given step of a hash's path.
func (x Index) Bucket(hash uint64, step int) *Bucket {
	return &x[(int(hash>>8)+step)&(len(x)-1)]
}

// Prefetch starts to fetch a hash's first bucket for a write.
func (x Index) Prefetch(hash uint64) { prefetch.Word(x.Bucket(hash, 0).Word()) }

// Word returns the bucket's first word, for prefetching.
func (b *Bucket) Word() *uint64 { return &b.meta }

func tag(hash uint64) uint64 { return max(hash&0xff, 1) }

func overflowShift(hash uint64) uint64 { return 8*lanes | hash&0b1100 }

// Matches is a set of lanes: the top bit of each one's byte.
type Matches uint64

// Rest returns m without its first lane.
func (m Matches) Rest() Matches { return m & (m - 1) }

func (m Matches) first() int { return bits.TrailingZeros64(uint64(m)) >> 3 }

// zeroLanes finds every zero byte. Its first lane is exact; a later one may be
// a byte of 1.
func zeroLanes(w uint64) Matches { return Matches((w - laneOnes) &^ w & laneHighs) }

// Match returns the lanes that may hold the hash, and whether its path goes on.
func (b *Bucket) Match(hash uint64) (m Matches, more bool) {
	meta := atomic.LoadUint64(&b.meta)
	return zeroLanes(meta ^ tag(hash)*laneOnes), meta>>overflowShift(hash)&overflowMax != 0
}

// Slot returns the slot number in the first lane of m.
func (b *Bucket) Slot(m Matches) uint32 { return atomic.LoadUint32(&b.slots[m.first()]) }

// Insert adds an entry. The index must have room.
func (x Index) Insert(hash uint64, slot uint32) {
	for step := 0; ; step++ {
		b := x.Bucket(hash, step)
		meta := atomic.LoadUint64(&b.meta)
		if free := zeroLanes(meta); free != 0 {
			lane := free.first()
			release.Uint32(&b.slots[lane], slot)
			release.Uint64(&b.meta, meta|tag(hash)<<(8*lane))
			return
		}
		if meta>>overflowShift(hash)&overflowMax != overflowMax {
			release.Uint64(&b.meta, meta+1<<overflowShift(hash))
		}
	}
}

// Remove deletes an entry that is present.
func (x Index) Remove(hash uint64, slot uint32) {
	for step := range x {
		b := x.Bucket(hash, step)
		meta := atomic.LoadUint64(&b.meta)
		for m := zeroLanes(meta ^ tag(hash)*laneOnes); m != 0; m = m.Rest() {
			if shift := 8 * m.first(); b.Slot(m) == slot && meta>>shift&0xff != 0 {
				release.Uint64(&b.meta, meta&^(0xff<<shift))
				return
			}
		}
		if meta>>overflowShift(hash)&overflowMax != overflowMax {
			release.Uint64(&b.meta, meta-1<<overflowShift(hash))
		}
	}
	panic("index: removing an absent entry")
}
