// Package order builds the sequences that policies return from Order.
package order

import (
	"iter"
	"slices"

	"github.com/winnowcache/winnow/policy"
)

// Join yields each sequence in turn.
func Join(parts ...iter.Seq[policy.Slot]) iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		for _, part := range parts {
			for s := range part {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// ByClass yields the slots by rising class, and otherwise as they come. It asks
// for each class once, since a hit may change it at any time.
func ByClass(slots iter.Seq[policy.Slot], class func(policy.Slot) uint8) iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		var classes [256][]policy.Slot
		for s := range slots {
			c := class(s)
			classes[c] = append(classes[c], s)
		}
		slices.Values(slices.Concat(classes[:]...))(yield)
	}
}

// ByCount is ByClass with the hit counter of policy.HitCount as the class.
func ByCount(t policy.Table, slots iter.Seq[policy.Slot]) iter.Seq[policy.Slot] {
	return ByClass(slots, func(s policy.Slot) uint8 { return uint8(t.Mark(s) & policy.CountMask) })
}
