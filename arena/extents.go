package arena

import (
	"fmt"
	"os"
)

const (
	// An extent has as many pages as a word has bits, unless that would take more
	// address space than maxExtent.
	extentPages = 64
	maxExtent   = 64 << 20
)

// extents is the memory of a PageTable that is off the heap.
//
// A process may have only so many mappings, and on some systems none is smaller than
// 64 KiB. So pages with neighbouring numbers share one, which lasts while any of them
// exists. Within it, memory is committed and given back a unit at a time.
type extents struct {
	all  []extent
	page int // bytes
	per  int // pages in an extent
	unit int // pages that share one of the system's, or 1
}

type extent struct {
	memory []byte // nil if no page exists
	pages  uint64 // a bit for each that does
}

func newExtents(page int) *extents {
	return &extents{page: page, per: max(1, min(extentPages, maxExtent/page)), unit: max(1, os.Getpagesize()/page)}
}

// idleUnit returns the memory of the unit of page i, or nil if any page in it exists.
func (x *extents) idleUnit(e *extent, i int) []byte {
	first := i - i%x.unit
	if e.pages>>first&(1<<x.unit-1) != 0 {
		return nil
	}
	return e.memory[first*x.page:][:x.unit*x.page]
}

func (x *extents) take(n int) (_ []byte, err error) {
	for n/x.per >= len(x.all) {
		x.all = append(x.all, extent{})
	}
	e, i := &x.all[n/x.per], n%x.per
	if e.memory == nil {
		if e.memory, err = reserve(x.per * x.page); err != nil {
			return nil, fmt.Errorf("mapping %d bytes: %w", x.per*x.page, err)
		}
	}
	if unit := x.idleUnit(e, i); unit != nil {
		if err := commit(unit); err != nil {
			e.unmapIfEmpty()
			return nil, fmt.Errorf("committing %d bytes: %w", len(unit), err)
		}
	}
	e.pages |= 1 << i
	return e.memory[i*x.page:][:x.page], nil
}

func (x *extents) give(n int) {
	e, i := &x.all[n/x.per], n%x.per
	e.pages &^= 1 << i
	if unit := x.idleUnit(e, i); unit != nil {
		decommit(unit)
	}
	e.unmapIfEmpty()
}

// unmapIfEmpty keeps a mapping that the system will not remove, to be used again.
func (e *extent) unmapIfEmpty() {
	if e.pages == 0 && e.memory != nil && unmap(e.memory) == nil {
		e.memory = nil
	}
}

func (x *extents) unmapAll() {
	for i := range x.all {
		x.all[i].pages = 0
		x.all[i].unmapIfEmpty()
	}
}
