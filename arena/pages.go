package arena

import (
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
)

// PageTable is a numbered set of byte slabs of one size, which the collector does not
// scan. Its methods are safe for concurrent use, but the caller orders Make and Drop of
// a page with every use of that page.
//
// A slice of a page that is off the heap does not keep the page alive. Its user must
// keep the table reachable, since the pages go when the table is collected.
type PageTable struct {
	table atomic.Pointer[[]atomic.Pointer[byte]] // replaced when it grows
	size  int

	mu     sync.Mutex
	mapped *extents // nil if pages are on the heap
}

// NewPageTable returns a table with no pages. Their size is a power of two, from 4 KiB.
// With offHeap they come from the operating system, where this package can ask it.
func NewPageTable(size int, offHeap bool) *PageTable {
	p := &PageTable{size: size}
	p.table.Store(new([]atomic.Pointer[byte]))
	if offHeap && canMap {
		p.mapped = newExtents(size)
		runtime.AddCleanup(p, (*extents).unmapAll, p.mapped)
	}
	return p
}

// OffHeap reports whether the pages come from the operating system.
func (p *PageTable) OffHeap() bool { return p.mapped != nil }

// Make allocates page n, with any content. The error is the operating system's refusal.
// Numbers should be dense, since the table has room for all up to the highest.
func (p *PageTable) Make(n uint32) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var page []byte
	if p.mapped == nil {
		page = make([]byte, p.size)
	} else if page, err = p.mapped.take(int(n)); err != nil {
		return err
	}
	if old := *p.table.Load(); int(n) >= len(old) {
		const least = 64
		table := make([]atomic.Pointer[byte], max(least, n+n/2))
		for i := range old {
			table[i].Store(old[i].Load())
		}
		p.table.Store(&table)
	}
	(*p.table.Load())[n].Store(unsafe.SliceData(page))
	return nil
}

// Drop gives page n back to the operating system, or leaves it to the collector.
func (p *PageTable) Drop(n uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if (*p.table.Load())[n].Store(nil); p.mapped != nil {
		p.mapped.give(int(n))
	}
}

// At returns page n. It panics if there is none.
func (p *PageTable) At(n uint32) []byte { return unsafe.Slice((*p.table.Load())[n].Load(), p.size) }

// Address returns where page n starts, for prefetching. The page may have been dropped.
func (p *PageTable) Address(n uint32) uintptr {
	return uintptr(unsafe.Pointer((*p.table.Load())[n].Load()))
}

// Bytes returns the size of the table, without the pages.
func (p *PageTable) Bytes() int { return len(*p.table.Load()) * int(wordSize) }
