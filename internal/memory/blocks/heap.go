package blocks

import (
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
)

const (
	// cacheLine separates fields that different cores store to.
	cacheLine = 64
	// eagerLines is how much of a block is fetched ahead of a copy. Beyond that,
	// the processor has noticed the pattern.
	eagerLines = 6

	slackShare    = 64
	minSlackPages = 8
)

// Heap is the pages of one cache. Blocks are taken and returned through a [Local].
//
// Nothing slow happens under its lock: entries are moved, and pages dropped, outside it.
type Heap struct {
	geometry
	pages *arena.PageTable
	hazards

	// These change only while every Local is out of use.
	locals  int
	slack   int64 // see Slack
	quota   int64 // on the free and on the retired weight of each Local
	reserve int   // the Spare pages that evacuation keeps ready

	// These are stored under mu, and seldom.
	sparse atomic.Bool   // see Sparse
	untidy atomic.Bool   // see Untidy
	direct atomic.Bool   // some slab is not open
	round  atomic.Uint32 // of flushes; see evacuation

	_ [cacheLine]byte

	mu         sync.Mutex
	used       int64 // weight of the blocks that are handed out, except in sealed slabs
	held       int   // pages that exist
	idle       int   // those of them that are not slabs
	doomed     int   // those that are sealed, or being dropped
	closed     int   // slabs that are sealed or gone
	goal       int   // on the active pages
	limit      int   // falls to goal as pages are won, so that writers need not wait for that
	inUse      int   // classes that have a slab
	shrinking  bool
	spare      uint32 // the stack of idle pages
	vacant     uint32 // the stack of numbers that have no page
	slabs      []slab // by page
	lists      [maxClasses]list
	evacuation evacuation
}

// New returns a Heap whose pages suit a budget of up to 1 TiB. Its limit is zero. The
// caller makes its Locals, and then calls SetBudget.
func New(budget int64, procs int, offHeap bool) *Heap {
	h := &Heap{geometry: newGeometry(budget), slabs: make([]slab, 1)}
	h.pages = arena.NewPageTable(h.pageSize, offHeap)
	h.makeSlots(procs, budget)
	return h
}

// SetBudget sizes the slack. Every Local must be out of use.
func (h *Heap) SetBudget(budget int64) {
	h.mu.Lock()
	defer h.unlock()
	h.slack, h.reserve = h.slackOf(budget), h.slackPages(budget)/4
	h.quota = min(h.slack/int64(4*h.locals), maxQuota) // Together they keep up to half of the slack.
	h.usable.Store(uint32(min(len(h.pins), h.mostPins(budget))))
}

func (g *geometry) slackOf(budget int64) int64 {
	return max(budget/slackShare, minSlackPages*g.PageSize())
}

func (g *geometry) slackPages(budget int64) int { return int(g.slackOf(budget) / g.PageSize()) }

// Slack returns the memory to leave beyond the live entries: for blocks that are being
// written, retired or kept by a Local, for holes in slabs, and for pages in reserve.
func (h *Heap) Slack() int64 { return h.slack }

// OffHeap reports whether the pages are outside the Go heap.
func (h *Heap) OffHeap() bool { return h.pages.OffHeap() }

// Usage describes a Heap.
type Usage struct {
	// Used is the weight of the blocks that have been handed to a Local, and not sealed.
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
	const fixed, slabBytes = 20 << 10, 32
	h.mu.Lock()
	defer h.mu.Unlock()
	return Usage{
		Used:  h.used,
		Pages: int64(h.held) * h.PageSize(),
		Overhead: int64(fixed + len(h.classOf) + h.pages.Bytes() + cap(h.slabs)*slabBytes +
			(len(h.slots)+len(h.pins))*cacheLine + h.evacuation.bytes()),
		Ragged: int64(h.inUse) * h.PageSize(),
		Spare:  h.goal - h.active(),
	}
}

// SetLimit bounds the size of the pages. Slabs beyond it stay until they are emptied.
func (h *Heap) SetLimit(bytes int64) {
	h.mu.Lock()
	defer h.unlock()
	h.goal = int(min(max(0, bytes/h.PageSize()), pageNumbers))
}

// active returns the number of slabs that count toward the limit.
func (h *Heap) active() int { return h.held - h.idle - h.doomed }

// Sparse reports whether most of the pages' memory is unused. It is cheap enough to ask
// after every removal.
func (h *Heap) Sparse() bool { return h.sparse.Load() }

// Shrink has Tidy give pages back until the Heap is well short of Sparse.
func (h *Heap) Shrink() {
	h.mu.Lock()
	defer h.unlock()
	h.shrinking = true
}

// dense returns the most pages with which the Heap is not Sparse.
func (h *Heap) dense() int { return h.inUse + int((2*h.used+h.slack)/h.PageSize()) }

// wanted returns how many pages should exist. A Heap that is shrinking goes further
// than need be, which makes that rare.
func (h *Heap) wanted() int {
	if h.shrinking {
		return min(h.limit, h.dense()-2*h.reserve)
	}
	return h.limit
}

// surplus reports whether an idle page should be dropped.
func (h *Heap) surplus() bool { return h.idle > 0 && h.held-h.doomed > h.wanted() }

// unlock ends a change to the pages or to used.
func (h *Heap) unlock() {
	e := &h.evacuation
	h.limit = max(h.goal, min(h.limit, h.active()+h.reserve/2))
	e.rest = max(0, e.rest-1)
	untidy := e.phase != resting || h.surplus() || e.rest == 0 && h.shortage(h.reserve) > 0 && h.holiest() != 0
	h.shrinking = h.shrinking && untidy
	update(&h.untidy, untidy)
	update(&h.sparse, h.held-h.doomed > h.dense())
	update(&h.direct, e.phase != resting || h.closed > 0)
	h.mu.Unlock()
}

// update stores only a change, so that the flag's line stays shared.
func update(flag *atomic.Bool, to bool) {
	if flag.Load() != to {
		flag.Store(to)
	}
}

// Trim drops the idle pages that are beyond the limit, or with all set every idle page.
func (h *Heap) Trim(all bool) {
	h.mu.Lock()
	defer h.unlock()
	for left := h.idle; left > 0 && (h.surplus() || all && h.idle > 0); left-- {
		h.dropIdle()
	}
}

// dropIdle drops one page, and lets go of the lock meanwhile.
func (h *Heap) dropIdle() {
	page := h.spare
	h.spare = h.slabs[page].next
	h.idle--
	h.doomed++
	h.drop(page)
	h.makeVacant(page)
}

// drop gives back a page that is doomed, and lets go of the lock meanwhile.
func (h *Heap) drop(page uint32) {
	h.unlock()
	h.pages.Drop(page)
	h.mu.Lock()
	h.doomed--
	h.held--
}

func (h *Heap) address(r Ref) uintptr { return h.pages.Address(r.page()) + uintptr(r.offset()) }

// Expect starts to fetch the first lines of an entry, which need not be held or still exist.
func (h *Heap) Expect(r Ref) {
	if r&^Busy == 0 {
		return
	}
	at := h.address(r)
	last := at + uintptr(h.classes[r.class()].size) - 1
	var lines [eagerLines]uintptr
	for i := range lines {
		lines[i] = min(at+uintptr(i)*cacheLine, last)
	}
	prefetch.Shared(lines[:])
}
