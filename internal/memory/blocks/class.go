// Package blocks stores keys and values in slabs of bytes, and reuses their
// memory safely while other goroutines copy from it without a lock.
//
// A [Heap] owns pages of one size. A page in use is a slab, cut into the equal
// blocks of one size class. An entry is one block, or a chain of them if it is
// larger than an eighth of a page. Since no entry needs two adjacent pages, any
// free page serves any size.
//
// An entry is written once, before its [Ref] is published. A reader announces
// the Ref that it copies from ([Heap.Hold]). A writer retires a Ref that it has
// unpublished ([Local.Retire]), and its blocks are reused once no one holds it.
package blocks

import "math/bits"

// Ref names a block, and the entry that starts there. Zero is no block.
//
//	bits  0-23  the block's offset in its page
//	bits 24-47  the page
//	bits 48-55  the size class, from 1
//	bit  56     the entry is a chain
//	bit  57     Busy
type Ref uint64

const (
	pageShift  = 24
	classShift = 48

	chained Ref = 1 << 56
	// Busy marks a published Ref whose blocks are being changed. Readers wait for
	// it to be replaced. By itself it is an entry that has no blocks at present.
	Busy Ref = 1 << 57

	maxClasses = 1 << 8
)

func makeRef(class uint8, page uint32, offset int) Ref {
	return Ref(class)<<classShift | Ref(page)<<pageShift | Ref(offset)
}

func (r Ref) offset() int  { return int(r & (1<<pageShift - 1)) }
func (r Ref) page() uint32 { return uint32(r & (1<<classShift - 1) >> pageShift) }
func (r Ref) class() uint8 { return uint8(r >> classShift) }

const (
	// Each class in use wastes up to a page, so a budget is cut into this many
	// pages or more, as far as minPage allows.
	wantedPages = 2048
	minPage     = 4 << 10
	// largePage bounds the work of emptying one slab. Pages are larger only if
	// there would be more than maxPages.
	largePage = 256 << 10
	maxPages  = 1 << 17
	// A budget that changes keeps its size of page. It needs as many pages as the
	// smallest has, and Refs must be able to name twice as many as it can have.
	fewestPages = 256
	pageNumbers = 1 << (classShift - pageShift)

	// grain is the step between small sizes, and holds a free block's link.
	grain = 8
	// classStep makes a class about a sixteenth larger than the one below.
	classStep = 16
	// chunksPerPage is the number of blocks in a slab of the largest class.
	chunksPerPage = 8
)

// class is the size of a block.
type class struct {
	size    int
	perSlab int
	weight  int64 // a block's share of its page
}

// geometry is the sizes of a Heap, which never change.
type geometry struct {
	pageSize  int
	chunkSize int
	chunk     uint8   // the largest class that an entry starts in
	whole     uint8   // the class whose one block is a page
	classOf   []uint8 // by size in grains, rounded up
	classes   [maxClasses]class
}

func newGeometry(budget int64) geometry {
	page := max(minPage, min(budget/wantedPages, largePage), 2*(budget-1)/maxPages)
	g := geometry{pageSize: 1 << (bits.Len64(uint64(page)) - 1), classOf: []uint8{1}}
	g.chunkSize = g.pageSize / chunksPerPage
	for size := 0; size < g.chunkSize; {
		perSlab := max(chunksPerPage, g.pageSize/(size+max(grain, size/classStep&^(grain-1))))
		size = g.pageSize / perSlab &^ (grain - 1) // all that so many blocks can have
		g.chunk++
		g.classes[g.chunk] = class{size, perSlab, int64((g.pageSize + perSlab - 1) / perSlab)}
		for len(g.classOf) <= size/grain {
			g.classOf = append(g.classOf, g.chunk)
		}
	}
	g.whole = g.chunk + 1
	g.classes[g.whole] = class{g.pageSize, 1, int64(g.pageSize)}
	return g
}

// PageSize returns the size of a page.
func (g *geometry) PageSize() int64 { return int64(g.pageSize) }

// Budgets returns the least and the most that the budget can be changed to.
func (g *geometry) Budgets() (least, most int64) {
	return fewestPages * g.PageSize(), pageNumbers / 2 * g.PageSize()
}

// Plan is the blocks that an entry needs.
type Plan struct {
	// Weight is the memory that they take.
	Weight int64

	pages  int32
	chunks uint8
	first  uint8 // the class of the first block
}

// Plan returns the blocks for a key and a value of the given lengths, which
// together are no longer than the budget.
func (g *geometry) Plan(keyLen, valueLen int) Plan {
	if keyLen|valueLen < 2*g.chunkSize {
		if size := uvarintLen(keyLen<<1) + uvarintLen(valueLen) + keyLen + valueLen; size <= g.chunkSize {
			class := g.classOf[(size+grain-1)/grain]
			return Plan{Weight: g.classes[class].weight, first: class}
		}
	}
	return g.planChain(int64(keyLen) + int64(valueLen))
}

// planChain fills whole pages, then chunks, and leaves the rest to the first
// block, so that a chain wastes no more than one block does.
func (g *geometry) planChain(length int64) Plan {
	page, chunk := int64(g.pageSize), int64(g.chunkSize)
	over := length - (chunk - chainHeader)
	pages := over / (page - linkHeader)
	chunks := (over%(page-linkHeader) + chunk - linkHeader - 1) / (chunk - linkHeader)
	rest := max(0, length-pages*(page-linkHeader)-chunks*(chunk-linkHeader))
	first := g.classOf[(chainHeader+rest+grain-1)/grain]
	return Plan{pages*page + chunks*chunk + g.classes[first].weight, int32(pages), uint8(chunks), first}
}

// Pages returns the most free pages that the plan can need.
func (p Plan) Pages() int { return int(p.pages) + 1 + min(int(p.chunks), 1) }

func (p Plan) isChain() bool { return p.pages|int32(p.chunks) != 0 }

func uvarintLen(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }
