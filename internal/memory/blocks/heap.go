package blocks

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
)

const (
	// cacheLine separates fields that different cores store to.
	cacheLine = 64
	// eagerLines is how much of a block is fetched ahead of a copy. Beyond that,
	// the processor has noticed the pattern.
	eagerLines = 6
)

// Heap is the pages of one cache. Blocks are taken and returned through a [Local].
type Heap struct {
	geometry
	pages arena.Pages
	hazards
	numbers int         // of pages, including 0, which is none
	slack   int64       // see Slack
	sparse  atomic.Bool // see Sparse

	_ [cacheLine]byte

	mu     sync.Mutex
	used   int64  // weight of the blocks that are in no slab's free list
	held   int    // pages that exist
	idle   int    // those of them that are not slabs
	limit  int    // on held
	inUse  int    // classes that have a slab
	spare  uint32 // the stack of idle pages
	vacant uint32 // the stack of numbers whose page was dropped
	slabs  []slab // by page
	lists  [maxClasses]list
	holes  []bool // of the slab that is being evacuated
}

// slab describes a page. Its free blocks are those from fresh on, and a stack
// that is linked through their first words.
type slab struct {
	free       Ref
	used       int32
	fresh      int32
	prev, next uint32
}

// list is the slabs of a class. Those that are neither full nor empty form a
// ring, and blocks come from its head. A slab joins there when it stops being
// full, so the fullest are filled and the others drain.
type list struct {
	head  uint32
	slabs int
	free  int // blocks
}

// New returns a Heap for a budget of up to 1 TiB and the given number of
// processors. Its limit is zero.
func New(budget int64, procs int) *Heap {
	const (
		slackShare    = 64
		minSlackPages = 8
	)
	h := &Heap{geometry: newGeometry(budget), slabs: make([]slab, 1)}
	h.slack = max(budget/slackShare, minSlackPages*h.PageSize())
	// The limit is raised beyond the budget for entries that are on their way out.
	h.numbers = int(2*budget/h.PageSize()) + 1
	h.pages = arena.NewPages(h.numbers, h.pageSize)
	h.makeSlots(procs)
	return h
}

// Slack returns the memory to leave beyond the live entries: for blocks that are
// being written, retired or kept by a Local, and for holes in slabs.
func (h *Heap) Slack() int64 { return h.slack }

// Usage describes a Heap.
type Usage struct {
	// Used is the weight of the blocks that have been handed to a Local.
	Used int64
	// Pages is the size of all pages, and Overhead that of the Heap's tables.
	Pages, Overhead int64
	// Ragged is the most that full compaction can leave unused: a page a class.
	Ragged int64
	// Spare is the pages that could become slabs. It is negative if the slabs are
	// over the limit.
	Spare int
}

// Usage returns the present figures.
func (h *Heap) Usage() Usage {
	const fixed, slabBytes = 20 << 10, 24
	h.mu.Lock()
	defer h.mu.Unlock()
	return Usage{
		Used:  h.used,
		Pages: int64(h.held) * h.PageSize(),
		Overhead: int64(fixed + len(h.classOf) + h.numbers*bits.UintSize/8 + cap(h.slabs)*slabBytes +
			len(h.slots)*cacheLine + cap(h.holes)),
		Ragged: int64(h.inUse) * h.PageSize(),
		Spare:  h.limit - h.held + h.idle,
	}
}

// SetLimit bounds the size of all pages. Slabs beyond it stay until they empty.
func (h *Heap) SetLimit(bytes int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.limit = int(min(max(0, bytes/h.PageSize()), int64(h.numbers-1)))
	h.dropIdle(h.limit)
}

// Sparse reports whether most of the pages' memory was unused when blocks were
// last returned. It is cheap enough to ask after every removal.
func (h *Heap) Sparse() bool { return h.sparse.Load() }

// excess returns the pages that make the Heap sparse.
func (h *Heap) excess() int { return h.held - h.inUse - int((2*h.used+h.slack)/h.PageSize()) }

// unlock ends a change to the pages or to used.
func (h *Heap) unlock() {
	if sparse := h.excess() > 0; sparse != h.sparse.Load() {
		h.sparse.Store(sparse)
	}
	h.mu.Unlock()
}

// dropIdle leaves idle pages to the collector while more than keep pages exist.
func (h *Heap) dropIdle(keep int) {
	for h.idle > 0 && h.held > keep {
		page := h.spare
		h.spare, h.slabs[page].next, h.vacant = h.slabs[page].next, h.vacant, page
		h.pages.Drop(page)
		h.idle--
		h.held--
	}
}

// newSlab adds an empty slab to a class, and reports whether the limit allowed it.
func (h *Heap) newSlab(class uint8) bool {
	var page uint32
	switch {
	case h.idle > 0:
		page, h.spare = h.spare, h.slabs[h.spare].next
		h.idle--
	case h.held >= h.limit:
		return false
	default:
		if page = h.vacant; page != 0 {
			h.vacant = h.slabs[page].next
		} else {
			page, h.slabs = uint32(len(h.slabs)), append(h.slabs, slab{})
		}
		h.pages.Make(page)
		h.held++
	}
	h.slabs[page] = slab{}
	l := &h.lists[class]
	if l.slabs++; l.slabs == 1 {
		h.inUse++
	}
	l.free += h.classes[class].perSlab
	h.link(l, page)
	return true
}

// take returns a free block from a class's ring, which must not be empty.
func (h *Heap) take(class uint8) Ref {
	l, c := &h.lists[class], &h.classes[class]
	s := &h.slabs[l.head]
	r := s.free
	if r != 0 {
		s.free = Ref(le.Uint64(h.block(r)))
	} else {
		r = makeRef(class, l.head, int(s.fresh)*c.size)
		s.fresh++
	}
	if s.used++; int(s.used) == c.perSlab {
		h.unlink(l, l.head)
	}
	l.free--
	h.used += c.weight
	return r
}

// give returns a block to its slab.
func (h *Heap) give(r Ref) {
	page := r.page()
	l, c, s := &h.lists[r.class()], &h.classes[r.class()], &h.slabs[page]
	if int(s.used) == c.perSlab {
		h.link(l, page)
	}
	l.free++
	h.used -= c.weight
	if s.used--; s.used > 0 {
		le.PutUint64(h.block(r), uint64(s.free))
		s.free = r
		return
	}
	h.unlink(l, page)
	l.free -= c.perSlab
	if l.slabs--; l.slabs == 0 {
		h.inUse--
	}
	s.next, h.spare = h.spare, page
	h.idle++
	h.dropIdle(h.limit)
}

func (h *Heap) link(l *list, page uint32) {
	s := &h.slabs[page]
	s.prev, s.next = page, page
	if l.head != 0 {
		s.prev, s.next = h.slabs[l.head].prev, l.head
		h.slabs[s.prev].next, h.slabs[s.next].prev = page, page
	}
	l.head = page
}

func (h *Heap) unlink(l *list, page uint32) {
	s := &h.slabs[page]
	h.slabs[s.prev].next, h.slabs[s.next].prev = s.next, s.prev
	if s.next == page {
		l.head = 0
	} else if l.head == page {
		l.head = s.next
	}
}
