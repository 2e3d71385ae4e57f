// Package slot defines how slots are numbered, and the header word that makes a
// slot safe to read without a lock.
package slot

const (
	// Shift splits a slot number into a slab and a place in it.
	Shift = 8
	// Mask selects the place.
	Mask = 1<<Shift - 1
	// PerSlab is the number of places in use. Leaving four out makes room for
	// the allocator's header, which would push a slab into the next size class.
	PerSlab = 1<<Shift - 4

	// None is no slot's number.
	None = ^uint32(0)
)

// Nth returns the number of the slot that is allocated nth, from 0.
func Nth(n int) uint32 { return uint32(n/PerSlab<<Shift | n%PerSlab) }

// Batch returns how many slabs to allocate as one object, given how many there
// are. A collection takes time for each object, even one with no pointers, so a
// large shard grows by an eighth, but not by so much that zeroing it is a pause.
func Batch(have int) int {
	const singles, most = 32, 64
	if have < singles {
		return 1
	}
	return min(have/8, most) &^ 3 // Four slabs fill whole pages.
}
