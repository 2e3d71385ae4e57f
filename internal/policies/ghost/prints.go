package ghost

import (
	"github.com/winnowcache/winnow/internal/memory/prefetch"
)

// Prints remembers keys approximately, each with a short note, in under three
// bytes a key. Every operation touches one word. The zero value has no room, and
// must be Reset before any other use.
//
// A word holds three records, the newest lowest:
//
//	bits 0-8   the note
//	bits 9-20  a fingerprint of the key, never zero
//
// Risks accepted: three later keys in its word push a key out, however empty the
// other words are, and about one unknown key in 1,400 is taken for a known one.
type Prints struct {
	words []uint64
}

// NoteBits is the width of a note in a Prints.
const NoteBits = 9

const (
	printBits  = 12
	recordBits = printBits + NoteBits
	perWord    = 3

	noteMask  = 1<<NoteBits - 1
	printMask = 1<<printBits - 1
	wordMask  = 1<<(perWord*recordBits) - 1
)

// Reset forgets every key and makes room for about n. It allocates only to grow.
func (p *Prints) Reset(n int) {
	if words := n/perWord + 1; words > cap(p.words) {
		p.words = make([]uint64, words)
	} else {
		p.words = p.words[:words]
		clear(p.words)
	}
}

// Room returns the number of records that fit.
func (p *Prints) Room() int { return perWord * len(p.words) }

// Bytes returns the size of the table.
func (p *Prints) Bytes() int { return 8 * cap(p.words) }

// Prefetch starts to fetch the word of a key.
func (p *Prints) Prefetch(hash uint64) { prefetch.Word(p.word(hash)) }

// Get returns the note of a key that is remembered.
func (p *Prints) Get(hash uint64) (note uint32, ok bool) {
	word := *p.word(hash)
	at, ok := find(word, fingerprint(hash))
	return uint32(word>>at) & noteMask, ok
}

// Put makes a key the newest of its word, with the low NoteBits of note.
func (p *Prints) Put(hash uint64, note uint32) {
	word, tag := p.word(hash), fingerprint(hash)
	*word = without(*word, tag)<<recordBits&wordMask | tag<<NoteBits | uint64(note&noteMask)
}

// Forget drops a key, if it is remembered.
func (p *Prints) Forget(hash uint64) {
	word := p.word(hash)
	*word = without(*word, fingerprint(hash))
}

// word and fingerprint leave out the hash's top 16 bits, which choose the shard.
func (p *Prints) word(hash uint64) *uint64 {
	return &p.words[uint64(uint32(hash))*uint64(len(p.words))>>32]
}

func fingerprint(hash uint64) uint64 { return max(1, hash>>32&printMask) }

// find returns the bit at which a fingerprint's record starts.
func find(word, tag uint64) (at uint, ok bool) {
	switch tag {
	case word >> NoteBits & printMask:
		return 0, true
	case word >> (recordBits + NoteBits) & printMask:
		return recordBits, true
	}
	return 2 * recordBits, word>>(2*recordBits+NoteBits) == tag
}

// without closes the gap that a fingerprint's record leaves.
func without(word, tag uint64) uint64 {
	at, ok := find(word, tag)
	if !ok {
		return word
	}
	newer := uint64(1)<<at - 1
	return word&newer | word>>recordBits&^newer
}
