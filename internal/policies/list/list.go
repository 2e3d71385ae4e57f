// Package list keeps slot numbers in doubly linked lists, with no pointers.
package list

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/column"
)

// None stands for no slot, beyond either end of a list.
const None = ^uint32(0)

// List is a sequence of slots from oldest to newest, whose links are kept in a
// Links. The zero value is empty.
type List struct {
	// Slot numbers are stored inverted, so that zero is None.
	oldest, newest uint32
	len            uint32
}

// Len returns the number of slots in the list.
func (l *List) Len() int { return int(l.len) }

// Oldest returns the first slot, or None.
func (l *List) Oldest() uint32 { return ^l.oldest }

// Newest returns the last slot, or None.
func (l *List) Newest() uint32 { return ^l.newest }

type link struct{ older, newer uint32 }

// Links holds the links of any number of lists. A slot is in at most one of
// them. The zero value is ready to use.
type Links struct{ of []link }

// Bytes returns the size of the links.
func (k *Links) Bytes() int { return 8 * len(k.of) }

// Newer returns the slot after s, or None.
func (k *Links) Newer(s uint32) uint32 { return k.of[s].newer }

// Older returns the slot before s, or None.
func (k *Links) Older(s uint32) uint32 { return k.of[s].older }

// Push adds s to l as its newest.
func (k *Links) Push(l *List, s uint32) { k.InsertAfter(l, l.Newest(), s) }

// InsertAfter adds s to l just after prev, or as the oldest if prev is None.
func (k *Links) InsertAfter(l *List, prev, s uint32) {
	if int(s) >= len(k.of) {
		k.of = column.Reach(k.of, s)
	}
	next := l.Oldest()
	if prev != None {
		next = k.of[prev].newer
	}
	k.join(l, prev, s)
	k.join(l, s, next)
	l.len++
}

// Remove takes s out of l.
func (k *Links) Remove(l *List, s uint32) {
	k.join(l, k.of[s].older, k.of[s].newer)
	l.len--
}

// Pop removes and returns the oldest slot of l, which must not be empty.
func (k *Links) Pop(l *List) uint32 {
	s := l.Oldest()
	k.Remove(l, s)
	return s
}

// Renew makes s, which is in l, its newest.
func (k *Links) Renew(l *List, s uint32) {
	if s != l.Newest() {
		k.Remove(l, s)
		k.Push(l, s)
	}
}

// Rotate makes s, which is in l, its oldest. Those before it go to the end.
func (k *Links) Rotate(l *List, s uint32) {
	if last := k.Older(s); last != None {
		k.join(l, l.Newest(), l.Oldest())
		k.join(l, last, None)
		k.join(l, None, s)
	}
}

// All yields the slots of each list in turn, oldest first.
func (k *Links) All(lists ...*List) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for _, l := range lists {
			for s := l.Oldest(); s != None; s = k.Newer(s) {
				if !yield(s) {
					return
				}
			}
		}
	}
}

func (k *Links) join(l *List, older, newer uint32) {
	if older == None {
		l.oldest = ^newer
	} else {
		k.of[older].newer = newer
	}
	if newer == None {
		l.newest = ^older
	} else {
		k.of[newer].older = older
	}
}
