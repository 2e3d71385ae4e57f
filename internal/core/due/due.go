// Package due finds the slots whose deadlines may have come.
package due

import "math"

// Group is how many neighbouring slots share a bound. A larger group takes less
// memory, and more time to search for each entry that expires.
const Group = 16

// Tree holds, for each group of slots, a time before which none of them is due.
// The zero value has nothing due.
//
// The deadlines themselves stay in the slots. Removing or postponing one leaves its
// bound too early, which costs one fruitless look at the group. So most writes only
// read the tree, and it takes about a byte for each slot, where the links of a timer
// wheel take ten.
type Tree struct {
	// A binary heap: node i is the least of nodes 2i and 2i+1, and the second half
	// is the groups.
	nodes []int64
}

// Bytes returns the size of the tree.
func (t *Tree) Bytes() int { return 8 * len(t.nodes) }

// Earliest returns a time before which nothing is due.
func (t *Tree) Earliest() int64 {
	if len(t.nodes) == 0 {
		return math.MaxInt64
	}
	return t.nodes[1]
}

// Covers reports whether Add would have nothing to do.
func (t *Tree) Covers(slot uint32, at int64) bool {
	i := len(t.nodes)/2 + int(slot/Group)
	return i < len(t.nodes) && t.nodes[i] <= at
}

// Add notes that a slot is due at a time.
func (t *Tree) Add(slot uint32, at int64) {
	for int(slot/Group) >= len(t.nodes)/2 {
		t.double()
	}
	for i := len(t.nodes)/2 + int(slot/Group); i > 0 && at < t.nodes[i]; i /= 2 {
		t.nodes[i] = at
	}
}

func (t *Tree) double() {
	groups := t.nodes[len(t.nodes)/2:]
	t.nodes = make([]int64, max(2, 2*len(t.nodes)))
	half := len(t.nodes) / 2
	for i := half + copy(t.nodes[half:], groups); i < len(t.nodes); i++ {
		t.nodes[i] = math.MaxInt64
	}
	for i := half - 1; i > 0; i-- {
		t.nodes[i] = min(t.nodes[2*i], t.nodes[2*i+1])
	}
}

// First returns the first slot of the group with the earliest bound. Something
// must have been added.
func (t *Tree) First() uint32 {
	i := 1
	for i < len(t.nodes)/2 {
		if i *= 2; t.nodes[i+1] < t.nodes[i] {
			i++
		}
	}
	return uint32(i-len(t.nodes)/2) * Group
}

// Reset replaces the bound of a slot's group.
func (t *Tree) Reset(slot uint32, at int64) {
	i := len(t.nodes)/2 + int(slot/Group)
	for t.nodes[i] = at; i > 1; i /= 2 {
		t.nodes[i/2] = min(t.nodes[i], t.nodes[i^1])
	}
}
