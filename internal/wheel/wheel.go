// Package wheel is a hierarchical timer wheel over slot numbers.
package wheel

import (
	"math"
	"math/bits"

	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/list"
)

const (
	digitBits = 6 // so that a level's occupancy is one word
	digits    = 1 << digitBits
	levels    = (63 + digitBits - 1) / digitBits

	// due is the extra bucket for timers set at or before the cursor.
	due = levels * digits
)

// Wheel holds at most one timer for each slot. Times are nanoseconds from 0.
// The zero value is empty.
//
// A timer sits at the level of the highest base-64 digit in which its time
// differs from the cursor. The cursor jumps from one occupied bucket to the
// next, so the cost of catching up does not depend on how far time has moved.
//
// The wheel does not store times. Its owner keeps them, and may postpone one
// without telling the wheel: Due may return a slot early, and the owner adds it
// again. Each such return moves the timer down a level or follows a
// postponement.
type Wheel struct {
	cursor   int64
	occupied [levels]uint64
	buckets  [due + 1]list.List
	links    list.Links
	bucketOf []uint16
}

// Bytes returns the size of the wheel.
func (w *Wheel) Bytes() int { return 12*len(w.buckets) + w.links.Bytes() + 2*len(w.bucketOf) }

// Add sets a timer for a slot that has none.
func (w *Wheel) Add(s uint32, at int64) {
	bucket := due
	if at > w.cursor {
		level := (bits.Len64(uint64(at^w.cursor)) - 1) / digitBits
		digit := int(at >> (level * digitBits) & (digits - 1))
		w.occupied[level] |= 1 << digit
		bucket = level*digits + digit
	}
	w.bucketOf = column.Reach(w.bucketOf, s)
	w.bucketOf[s] = uint16(bucket)
	w.links.Push(&w.buckets[bucket], s)
}

// Remove cancels a slot's timer.
func (w *Wheel) Remove(s uint32) {
	bucket := int(w.bucketOf[s])
	w.links.Remove(&w.buckets[bucket], s)
	if bucket != due && w.buckets[bucket].Len() == 0 {
		w.occupied[bucket/digits] &^= 1 << (bucket % digits)
	}
}

// Next returns a time before which no timer is due: math.MaxInt64 if there are
// no timers.
func (w *Wheel) Next() int64 {
	_, start := w.earliest()
	return start
}

// Due returns a slot whose timer may be due at now, which the caller then removes.
// If ok is false, none is.
func (w *Wheel) Due(now int64) (s uint32, ok bool) {
	bucket, start := w.earliest()
	if start > now || start == math.MaxInt64 {
		return 0, false
	}
	w.cursor = start
	return w.buckets[bucket].Oldest(), true
}

// earliest returns the occupied bucket that starts first. A bucket that the
// cursor has entered starts at or before the cursor, and is emptied before the
// cursor moves again.
func (w *Wheel) earliest() (bucket int, start int64) {
	if w.buckets[due].Len() != 0 {
		return due, w.cursor
	}
	start = math.MaxInt64
	for level, occupied := range w.occupied {
		if occupied == 0 {
			continue
		}
		digit, shift := bits.TrailingZeros64(occupied), level*digitBits
		if at := (w.cursor>>shift&^(digits-1) | int64(digit)) << shift; at < start {
			bucket, start = level*digits+digit, at
		}
	}
	return bucket, start
}
