package sim

import (
	"context"
	"math"
	"math/bits"
)

// maxBelady is the longest trace whose positions fit an int32.
const maxBelady = math.MaxInt32

// future is what Belady's algorithm has to know of a whole trace.
type future struct {
	// next is the position of the read that would next use each request's entry, or
	// zero if the entry is never read again, or is overwritten or deleted first.
	next  []int32
	ops   []Op
	sizes []uint32 // if the trace has them
	sized bool
	last  map[uint64]int32 // each key's latest position
}

func newFuture(sized bool) *future { return &future{sized: sized, last: map[uint64]int32{}} }

// futureBytes is the memory that a future needs, with room for its slices and map to grow.
func futureBytes(requests, keys int64, sized bool) int64 {
	const perRequest, perSize, perKey = 7, 5, 40
	if sized {
		return (perRequest+perSize)*requests + perKey*keys
	}
	return perRequest*requests + perKey*keys
}

func (f *future) add(batch []Request) {
	for _, r := range batch {
		switch r.Op {
		case Clear:
			f.last = map[uint64]int32{}
			continue
		case Expire:
			continue
		}
		at := int32(len(f.next))
		if before, ok := f.last[r.Key]; ok && r.Op.Reads() && f.ops[before] != Delete {
			f.next[before] = at
		}
		f.last[r.Key] = at
		f.next, f.ops = append(f.next, 0), append(f.ops, r.Op)
		if f.sized {
			f.sizes = append(f.sizes, r.Size)
		}
	}
}

// replay counts the misses of a cache that always admits the requested key, and
// evicts the entry that is needed last. It may keep the key of a Lookup or not,
// which no real cache can better.
//
// An entry is known by the position of its next use, so a read hits if its own
// position is in the set. Entries with no next use would be the first to go, and
// so need not be kept at all.
func (f *future) replay(ctx context.Context, capacity int64) (c counts) {
	wanted := newPositions(len(f.next))
	var held int64
	for at, next := range f.next {
		if at%batchSize == 0 && ctx.Err() != nil {
			break
		}
		op := f.ops[at]
		switch {
		case op == Delete:
			continue
		case wanted.has(at):
			wanted.remove(at)
			held--
		case op.Reads():
			if c.misses++; f.sized {
				c.missedBytes += uint64(f.sizes[at])
			}
		}
		if held == capacity && op != Lookup {
			wanted.remove(wanted.last())
			held--
		}
		if next != 0 {
			wanted.add(int(next))
			held++
		}
		if held > capacity {
			wanted.remove(wanted.last())
			held--
		}
	}
	return c
}

// positions is a set of small numbers. A bit of each level above the first says
// that a word of the level below is not zero; the last level is one word.
type positions [][]uint64

func newPositions(n int) (p positions) {
	for len(p) == 0 || n > 1 {
		n = n/64 + 1
		p = append(p, make([]uint64, n))
	}
	return p
}

func (p positions) has(i int) bool { return p[0][i/64]>>(i%64)&1 != 0 }

func (p positions) add(i int) {
	for _, level := range p {
		level[i/64] |= 1 << (i % 64)
		i /= 64
	}
}

func (p positions) remove(i int) {
	for _, level := range p {
		if level[i/64] &^= 1 << (i % 64); level[i/64] != 0 {
			return
		}
		i /= 64
	}
}

// last returns the largest member of a set that is not empty.
func (p positions) last() (i int) {
	for l := len(p) - 1; l >= 0; l-- {
		i = i*64 + bits.Len64(p[l][i]) - 1
	}
	return i
}
