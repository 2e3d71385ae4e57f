package arena

import "unsafe"

// Pages is a numbered set of byte slabs of one size, which the collector does not
// scan. The caller orders Make and Drop of a page with every use of that page.
//
// Deprecated: the byte cache uses [PageTable], which grows and can be off the heap.
type Pages struct {
	table []*byte
	size  int
}

// NewPages returns a set with n numbers, none of which has a page yet.
func NewPages(n, size int) Pages { return Pages{make([]*byte, n), size} }

// Make allocates page n.
func (p *Pages) Make(n uint32) { p.table[n] = unsafe.SliceData(make([]byte, p.size)) }

// Drop leaves page n to the collector.
func (p *Pages) Drop(n uint32) { p.table[n] = nil }

// At returns page n. It panics if there is none.
func (p *Pages) At(n uint32) []byte { return unsafe.Slice(p.table[n], p.size) }

// Address returns where page n starts, for prefetching.
func (p *Pages) Address(n uint32) uintptr { return uintptr(unsafe.Pointer(p.table[n])) }

// StringBytes returns the bytes of s without a copy. They must not be modified.
func StringBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// HashBytes returns the hash of the string that has the given bytes.
func HashBytes(h *Hasher[string], b []byte) uint64 {
	return h.Hash(unsafe.String(unsafe.SliceData(b), len(b)))
}

// StackHint returns a number that differs between goroutines, and seldom changes
// for one that calls from the same place. It is only good for spreading load.
func StackHint() uint64 {
	const smallestStack = 11 // 2 KiB
	var local byte
	return uint64(uintptr(unsafe.Pointer(&local)) >> smallestStack)
}
