package blocks

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// An entry of one block is two uvarints, twice the key's length and the value's
// length, and then the key and the value.
//
// The blocks of a chain start with little-endian words, and share out the key and
// the value after them:
//
//	0   twice the next block's Ref, plus one
//	8   the key's hash
//	16  the key's length, in the first block only
//	24  the value's length, likewise
//
// So the lowest bit of any block tells which kind it is.
const (
	linkHeader  = 16
	chainHeader = 32
)

var le = binary.LittleEndian

func (h *Heap) block(r Ref) []byte {
	return h.pages.At(r.page())[r.offset():][:h.classes[r.class()].size]
}

func isLink(block []byte) bool       { return block[0]&1 != 0 }
func nextOf(block []byte) Ref        { return Ref(le.Uint64(block) >> 1) }
func setNext(block []byte, next Ref) { le.PutUint64(block, uint64(next)<<1|1) }

// split returns the key and value of an entry of one block.
func split(block []byte) (key, value []byte) {
	// Most keys are under 64 bytes, and most values under 16 KiB.
	if head := le.Uint32(block); head&0x80 == 0 && head&0x808000 != 0x808000 {
		long := head >> 15 & 1
		start, keyLen, valueLen := 2+long, head&0x7f>>1, head>>8&0x7f|head>>9&0x3f80*long
		return block[start:][:keyLen], block[start+keyLen:][:valueLen]
	}
	keyLen, n := binary.Uvarint(block)
	valueLen, m := binary.Uvarint(block[n:])
	key, value = block[n+m:][:keyLen>>1], block[n+m+int(keyLen>>1):]
	return key, value[:valueLen]
}

// Write fills an entry that Local.Alloc returned for these lengths.
func (h *Heap) Write(r Ref, hash uint64, key, value []byte) {
	block := h.block(r)
	if r&chained == 0 {
		n := binary.PutUvarint(block, uint64(len(key))<<1)
		n += binary.PutUvarint(block[n:], uint64(len(value)))
		n += copy(block[n:], key)
		copy(block[n:], value)
		return
	}
	le.PutUint64(block[16:], uint64(len(key)))
	le.PutUint64(block[24:], uint64(len(value)))
	for at := r; at != 0; at = nextOf(h.block(at)) {
		le.PutUint64(h.block(at)[8:], hash)
	}
	c, _, _ := h.open(r)
	for _, part := range [...][]byte{key, value} {
		for len(part) > 0 {
			part = part[copy(c.take(len(part)), part):]
		}
	}
}

// Read appends an entry's value to dst, if it has the given key.
func (h *Heap) Read(dst []byte, r Ref, key []byte) ([]byte, bool) {
	if r&chained == 0 {
		k, value := split(h.block(r))
		if !bytes.Equal(k, key) {
			return dst, false
		}
		return append(dst, value...), true
	}
	c, keyLen, valueLen := h.open(r)
	if keyLen != len(key) || !c.matches(key) {
		return dst, false
	}
	return c.appendTo(dst, valueLen), true
}

// Value returns the value of an entry that is pinned, and whether it has the given key.
func (h *Heap) Value(r Ref, key []byte) ([]byte, bool) {
	k, value := split(h.block(r))
	return value[:len(value):len(value)], bytes.Equal(k, key)
}

// HasKey reports whether an entry has the given key.
func (h *Heap) HasKey(r Ref, key []byte) bool {
	c, keyLen, _ := h.open(r)
	return keyLen == len(key) && c.matches(key)
}

// AppendKey appends an entry's key to dst.
func (h *Heap) AppendKey(dst []byte, r Ref) []byte {
	c, keyLen, _ := h.open(r)
	return c.appendTo(dst, keyLen)
}

// AppendEntry appends an entry's key and then its value to dst.
func (h *Heap) AppendEntry(dst []byte, r Ref) (_ []byte, keyLen int) {
	c, keyLen, valueLen := h.open(r)
	return c.appendTo(dst, keyLen+valueLen), keyLen
}

// Hash returns the hash that an entry was written with.
func (h *Heap) Hash(r Ref, index Index) uint64 {
	block := h.block(r)
	if isLink(block) {
		return le.Uint64(block[8:])
	}
	key, _ := split(block)
	return index.Hash(key)
}

// Weight returns the Weight of an entry's Plan.
func (h *Heap) Weight(r Ref) int64 {
	if r&chained == 0 {
		return h.classes[r.class()].weight
	}
	_, keyLen, valueLen := h.open(r)
	return h.Plan(keyLen, valueLen).Weight
}

// cursor is a place in an entry's key and value.
type cursor struct {
	heap *Heap
	rest []byte // of the present block
	next Ref
}

func (h *Heap) open(r Ref) (c cursor, keyLen, valueLen int) {
	block := h.block(r)
	if r&chained == 0 {
		key, value := split(block)
		return cursor{rest: key[:len(key)+len(value)]}, len(key), len(value)
	}
	return cursor{h, block[chainHeader:], nextOf(block)}, int(le.Uint64(block[16:])), int(le.Uint64(block[24:]))
}

// take steps over up to n bytes that are adjacent, and returns them.
func (c *cursor) take(n int) []byte {
	if len(c.rest) == 0 {
		block := c.heap.block(c.next)
		c.rest, c.next = block[linkHeader:], nextOf(block)
	}
	run := c.rest[:min(n, len(c.rest))]
	c.rest = c.rest[len(run):]
	return run
}

func (c *cursor) matches(want []byte) bool {
	for len(want) > 0 {
		run := c.take(len(want))
		if !bytes.HasPrefix(want, run) {
			return false
		}
		want = want[len(run):]
	}
	return true
}

func (c *cursor) appendTo(dst []byte, n int) []byte {
	dst = slices.Grow(dst, n)
	for end := len(dst) + n; len(dst) < end; {
		dst = append(dst, c.take(end-len(dst))...)
	}
	return dst
}
