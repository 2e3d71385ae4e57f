package ghost

import "math/bits"

// Prints remembers 16-bit fingerprints of evicted keys, four to a word, newest
// first. The zero value remembers nothing.
type Prints struct{ words []uint64 }

const (
	laneLows  = 0x0001_0001_0001_0001
	laneHighs = laneLows << 15
)

// NewPrints returns a Prints with room for about n keys.
func NewPrints(n int) Prints { return Prints{make([]uint64, n/4+1)} }

// Room returns the number of keys that fit.
func (p *Prints) Room() int { return 4 * len(p.words) }

// Bytes returns the size of the table.
func (p *Prints) Bytes() int { return 8 * len(p.words) }

func (p *Prints) locate(hash uint64) (*uint64, uint64) {
	return &p.words[uint64(uint32(hash))*uint64(len(p.words))>>32], hash>>32&0xffff | 1
}

// Add remembers a key, in place of the oldest in its word.
func (p *Prints) Add(hash uint64) {
	word, tag := p.locate(hash)
	*word = *word<<16 | tag
}

// Take reports whether a key is remembered, and forgets it.
func (p *Prints) Take(hash uint64) bool {
	if len(p.words) == 0 {
		return false
	}
	word, tag := p.locate(hash)
	x := *word ^ tag*laneLows
	found := (x - laneLows) &^ x & laneHighs
	if found == 0 {
		return false
	}
	newer := uint64(1)<<(bits.TrailingZeros64(found)-15) - 1
	*word = *word&newer | *word>>16&^newer
	return true
}
