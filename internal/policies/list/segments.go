package list

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/column"
)

// MaxSegments is the number of lists in a Segments.
const MaxSegments = 8

// unread is set, beside its segment, for a slot that no request has asked for.
const unread = 0x80

// Segments is several numbered lists that know which of them holds each slot. It
// is for policies whose marks belong to the cache. The zero value is empty.
type Segments struct {
	lists [MaxSegments]List
	links Links
	tags  []uint8 // by slot
}

// Bytes returns the size of the links and tags.
func (g *Segments) Bytes() int { return g.links.Bytes() + len(g.tags) }

// Len returns the number of slots in a segment.
func (g *Segments) Len(segment uint8) int { return g.lists[segment].Len() }

// Oldest returns the first slot of a segment, or None.
func (g *Segments) Oldest(segment uint8) uint32 { return g.lists[segment].Oldest() }

// Of returns the segment that holds s.
func (g *Segments) Of(s uint32) uint8 { return g.tags[s] % MaxSegments }

// Push adds s as a segment's newest. If it is warm, FirstRead will say so.
func (g *Segments) Push(segment uint8, s uint32, warm bool) {
	g.links.Push(&g.lists[segment], s)
	if warm {
		segment |= unread
	}
	if int(s) >= len(g.tags) {
		g.tags = column.Reach(g.tags, s)
	}
	// Most entries come and go in one segment, and leave the line of tags clean.
	if g.tags[s] != segment {
		g.tags[s] = segment
	}
}

// Tag returns the segment of s and whether it is warm, in a form that Restore takes.
func (g *Segments) Tag(s uint32) uint64 { return uint64(g.tags[s]) }

// Restore is Push with the Tag that a slot had in other Segments.
func (g *Segments) Restore(s uint32, tag uint64) {
	g.Push(uint8(tag%MaxSegments), s, tag&unread != 0)
}

// FirstRead notes a hit, and reports whether it is the first of a warm slot.
func (g *Segments) FirstRead(s uint32) bool {
	if g.tags[s]&unread == 0 {
		return false
	}
	g.tags[s] &^= unread
	return true
}

// Move makes s the newest of a segment, which may be its own.
func (g *Segments) Move(segment uint8, s uint32) {
	g.Remove(s)
	g.Push(segment, s, false)
}

// Remove takes s out of its segment.
func (g *Segments) Remove(s uint32) { g.links.Remove(&g.lists[g.Of(s)], s) }

// Pop removes and returns the oldest slot of a segment, which must not be empty.
func (g *Segments) Pop(segment uint8) uint32 { return g.links.Pop(&g.lists[segment]) }

// All yields the slots from the lowest segment up, oldest first.
func (g *Segments) All() iter.Seq[uint32] {
	var lists [MaxSegments]*List
	for i := range lists {
		lists[i] = &g.lists[i]
	}
	return g.links.All(lists[:]...)
}
