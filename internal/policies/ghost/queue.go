// Package ghost remembers keys that have left a cache, by their hashes.
package ghost

import "math"

// Queue is an exact first-in, first-out record of hashes, from which any one can
// be taken. Its owner bounds it with Trim. The zero value is empty.
//
// Cells are numbered as they are pushed, and each bucket is a chain from newer to
// older numbers. A chain ends at a number that has left the queue, so dropping
// the oldest cell stores to no cell and no bucket.
type Queue struct {
	base       uint32 // the number before the oldest cell's
	head, used uint32 // cells in use start at head and wrap
	dead       uint32 // taken cells among them
	cells      []cell
	buckets    []uint32 // the newest number in each
	notes      []uint64 // Width for each cell

	// Width is the number of words kept with each hash. Set it before any Push.
	Width int
}

type cell struct {
	low, high uint32 // the hash, split so that a cell needs no padding
	older     uint32 // the next number in the chain, or taken
}

const taken = math.MaxUint32

// Len returns the number of hashes remembered.
func (q *Queue) Len() int { return int(q.used - q.dead) }

// Bytes returns the size of the queue's arrays.
func (q *Queue) Bytes() int { return 12*len(q.cells) + 4*len(q.buckets) + 8*len(q.notes) }

// Push adds a hash as the newest, and returns its note for the caller to fill.
func (q *Queue) Push(hash uint64) (note []uint64) {
	if int(q.used) == len(q.cells) || q.base+q.used == taken-1 {
		q.rebuild()
	}
	return q.note(q.link(cell{low: uint32(hash), high: uint32(hash >> 32)}))
}

// Remember is Push for a victim, in a queue of about limit hashes. It keeps one
// more, so that the key which the victim makes room for is still there to be
// taken. With a limit of 0 it keeps nothing, and returns no note.
func (q *Queue) Remember(hash uint64, limit int) (note []uint64) {
	if q.Trim(limit); limit == 0 {
		return nil
	}
	return q.Push(hash)
}

// Take forgets a hash, and reports whether it was remembered. The note is valid
// until the next Push.
func (q *Queue) Take(hash uint64) (note []uint64, ok bool) {
	if q.used == q.dead {
		return nil, false
	}
	for next := q.bucket(uint32(hash)); *next > q.base; {
		at := q.place(*next - q.base - 1)
		c := &q.cells[at]
		if c.low == uint32(hash) && c.high == uint32(hash>>32) {
			*next, c.older = c.older, taken
			q.dead++
			return q.note(at), true
		}
		next = &c.older
	}
	return nil, false
}

// Trim forgets the oldest hashes until no more than limit are left.
func (q *Queue) Trim(limit int) {
	for q.Len() > max(0, limit) {
		if q.cells[q.head].older == taken {
			q.dead--
		}
		q.head = q.place(1)
		q.base++
		q.used--
	}
}

// place returns the index of the cell that is i after the oldest.
func (q *Queue) place(i uint32) uint32 {
	if left := uint32(len(q.cells)) - q.head; i >= left {
		return i - left
	}
	return q.head + i
}

func (q *Queue) bucket(low uint32) *uint32 {
	return &q.buckets[uint64(low)*uint64(len(q.buckets))>>32]
}

func (q *Queue) note(at uint32) []uint64 { return q.notes[int(at)*q.Width:][:q.Width] }

func (q *Queue) link(c cell) (at uint32) {
	at = q.place(q.used)
	q.used++
	bucket := q.bucket(c.low)
	c.older, *bucket = *bucket, q.base+q.used
	q.cells[at] = c
	return at
}

// rebuild drops the taken cells and numbers the rest from 1. It leaves at least
// a ninth of the cells free, which pays for its pass over them.
func (q *Queue) rebuild() {
	old := *q
	q.base, q.used, q.dead = 0, 0, 0
	if n := old.Len(); n+n/8 < len(q.cells) {
		clear(q.buckets)
	} else {
		n += n/4 + 16
		q.cells, q.buckets, q.notes = make([]cell, n), make([]uint32, n), make([]uint64, n*q.Width)
		q.head = 0
	}
	for i := range old.used {
		if from := old.place(i); old.cells[from].older != taken {
			copy(q.note(q.link(old.cells[from])), old.note(from))
		}
	}
}
