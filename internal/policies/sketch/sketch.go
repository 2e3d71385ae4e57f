// Package sketch estimates how often keys were seen lately, in a few bytes a key.
package sketch

import "math/bits"

// Max is the highest estimate.
const Max = 15

const (
	rows = 4
	// keysPerBlock leaves each key at least 12 of a block's 128 counters.
	keysPerBlock = 10
	// lowThrees selects what is left of each counter in a word shifted right by one.
	lowThrees = 0x7777_7777_7777_7777
)

// block is a cache line: two words of 4-bit counters for each row.
type block [2 * rows]uint64

// Sketch is a count-min sketch that keeps all the counters of a key in one block.
// Between halvings, an estimate is never below the true count, up to Max. The zero
// value must be given room with Fit.
type Sketch struct {
	blocks  []block // a power of two of them
	added   int     // since the last halving began
	pending int     // blocks that this halving has yet to reach
}

// Bytes returns the size of the counters.
func (s *Sketch) Bytes() int { return 64 * len(s.blocks) }

// Fit grows the sketch if it is too small for a cache of n entries, and shrinks it
// if it is four times too large. Growing keeps every estimate. Shrinking loses them.
func (s *Sketch) Fit(n int) {
	if room := s.Room(); room/4 < n && n <= room {
		return
	}
	want := 1 << bits.Len(uint(max(n-1, 0)/keysPerBlock))
	if want == len(s.blocks) {
		return
	}
	old := s.blocks
	s.blocks, s.pending = make([]block, want), 0
	for at := 0; len(old) > 0 && at+len(old) <= want; at += len(old) {
		copy(s.blocks[at:], old)
	}
}

// Estimate returns the count of a key.
func (s *Sketch) Estimate(hash uint64) int {
	b, least := s.block(hash), uint64(Max)
	for row := range rows {
		word, shift := b.counter(hash, row)
		least = min(least, *word>>shift&Max)
	}
	return int(least)
}

// Add counts a key. It raises only the counters that hold the key's estimate,
// since the others are too high already.
//
// After every period additions all counts are halved, a block with each addition,
// so that no call does work in proportion to the sketch.
func (s *Sketch) Add(hash uint64, period int) {
	if least := uint64(s.Estimate(hash)); least < Max {
		b := s.block(hash)
		for row := range rows {
			if word, shift := b.counter(hash, row); *word>>shift&Max == least {
				*word += 1 << shift
			}
		}
	}
	if s.added++; s.added >= period && s.pending == 0 {
		s.added, s.pending = 0, len(s.blocks)
	}
	if s.pending > 0 {
		s.pending--
		b := &s.blocks[s.pending]
		for i := range b {
			b[i] = b[i] >> 1 & lowThrees
		}
	}
}

// Raise makes a key's estimate at least count, which is at most Max.
func (s *Sketch) Raise(hash uint64, count int) {
	b := s.block(hash)
	for row := range rows {
		word, shift := b.counter(hash, row)
		*word += uint64(max(0, count-int(*word>>shift&Max))) << shift
	}
}

// Room returns the number of entries that the sketch is large enough for.
func (s *Sketch) Room() int { return keysPerBlock * len(s.blocks) }

// block and counter leave out the hash's top 16 bits, which choose the shard.
func (s *Sketch) block(hash uint64) *block {
	return &s.blocks[hash>>(5*rows)&uint64(len(s.blocks)-1)]
}

// counter takes five bits of the hash to choose among a row's 32 counters.
func (b *block) counter(hash uint64, row int) (word *uint64, shift uint64) {
	choice := hash >> (5 * row)
	return &b[2*row+int(choice&1)], choice >> 1 & 15 * 4
}
