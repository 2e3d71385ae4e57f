package blocks

import (
	"slices"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
)

const (
	// retireBatch is the entries that share the cost of one scan of the hazards.
	retireBatch = 128
	// refillBatch is the most blocks fetched under one hold of the Heap's lock.
	refillBatch = 32
	// maxQuota keeps a Local's blocks within a core's own caches.
	maxQuota = 128 << 10
)

// Local keeps a few free and retired blocks for one writer at a time, so that a
// steady stream of writes seldom takes the Heap's lock.
type Local struct {
	heap          *Heap
	own           uint64        // only an address that is free to prefetch
	round         atomic.Uint32 // the Heap's, when it was last flushed
	refusal       error
	freeWeight    int64
	retiredWeight int64
	retired       []Ref
	held          []Ref           // room for a scan
	free          [maxClasses]Ref // stacks, linked through the blocks' first words
	moves         moves
}

// Init readies a Local, before the Heap is given its budget.
func (l *Local) Init(h *Heap) {
	l.heap, l.retired, l.held = h, make([]Ref, 0, retireBatch), make([]Ref, 0, len(h.slots)+len(h.pins))
	h.locals++
}

// Refusal returns the operating system's error, if that is why the last Alloc failed.
func (l *Local) Refusal() error { return l.refusal }

// Alloc returns the blocks of a plan, or zero if it cannot have the pages.
func (l *Local) Alloc(p Plan) Ref {
	if !p.isChain() {
		return l.pop(p.first)
	}
	h := l.heap
	var next Ref
	for left := int(p.pages) + int(p.chunks); left >= 0; left-- {
		class := p.first
		if left > int(p.chunks) {
			class = h.whole
		} else if left > 0 {
			class = h.chunk
		}
		r := l.pop(class)
		if r == 0 {
			l.pushChain(next)
			l.spill()
			return 0
		}
		setNext(h.block(r), next)
		next = r
	}
	if p.first < h.chunk {
		h.mu.Lock()
		h.slabs[next.page()].links = true
		h.mu.Unlock()
	}
	return next | chained
}

func (l *Local) pop(class uint8) Ref {
	r := l.free[class]
	if r == 0 {
		return l.refill(class)
	}
	next := Ref(le.Uint64(l.heap.block(r)))
	l.free[class] = next
	l.freeWeight -= l.heap.classes[class].weight
	if next != 0 {
		l.prefetch(next)
	}
	return r
}

// prefetch asks for the first lines of the block that the next write will fill.
// They are cold, or shared with readers, and publishing waits for all of them.
func (l *Local) prefetch(r Ref) {
	at := l.heap.address(r)
	last := at + uintptr(min(l.heap.classes[r.class()].size, eagerLines*cacheLine)) - 1
	for ; at < last; at += 3 * cacheLine {
		prefetch.Lines(&l.own, min(at+cacheLine, last), min(at+2*cacheLine, last), min(at+3*cacheLine, last))
	}
}

func (l *Local) push(r Ref) {
	le.PutUint64(l.heap.block(r), uint64(l.free[r.class()]))
	l.free[r.class()] = r
	l.freeWeight += l.heap.classes[r.class()].weight
}

func (l *Local) pushChain(r Ref) {
	for r != 0 {
		next := nextOf(l.heap.block(r))
		l.push(r &^ chained)
		r = next
	}
}

// refill returns a block from the Heap, and keeps some more.
func (l *Local) refill(class uint8) Ref {
	const share = 8 // of what is left of the quota, so that other classes have room
	h := l.heap
	h.mu.Lock()
	defer h.unlock()
	if ok := h.lists[class].head != 0; !ok {
		if ok, l.refusal = h.newSlab(class); !ok {
			return 0
		}
	}
	r := h.take(class)
	more := min(refillBatch, (h.quota-l.freeWeight)/(share*h.classes[class].weight))
	for ; more > 0 && h.lists[class].head != 0; more-- {
		l.push(h.take(class))
	}
	return r
}

// Retire takes an entry that is no longer published, or never was.
func (l *Local) Retire(r Ref) {
	l.retired = append(l.retired, r)
	if l.retiredWeight += l.heap.Weight(r); len(l.retired) >= retireBatch || l.retiredWeight > l.heap.quota/2 {
		l.reclaim()
		l.spill()
	}
}

// reclaim frees the retired entries that no reader holds.
func (l *Local) reclaim() {
	if len(l.retired) == 0 {
		return
	}
	h := l.heap
	// The blocks of a slab that is not open must be neither stored to nor used again.
	direct := h.direct.Load()
	if !direct {
		for _, r := range l.retired {
			at := h.address(r) // where push stores its link
			prefetch.Lines(&l.own, at, at, at)
		}
	}
	held, kept := h.scan(l.held), l.retired[:0]
	if direct {
		h.mu.Lock()
		defer h.unlock()
	}
	l.retiredWeight = 0
	for _, r := range l.retired {
		switch {
		case slices.Contains(held, r):
			kept = append(kept, r)
			l.retiredWeight += h.Weight(r)
		case direct:
			h.giveEntry(r)
		case r&chained != 0:
			l.pushChain(r)
		default:
			l.push(r)
		}
	}
	l.retired = kept
}

func (h *Heap) giveEntry(r Ref) {
	if r&chained == 0 {
		h.give(r)
		return
	}
	for r &^= chained; r != 0; {
		next := nextOf(h.block(r))
		h.give(r)
		r = next
	}
}

// spill returns the free blocks to the Heap if they are over the quota.
func (l *Local) spill() {
	if l.freeWeight > l.heap.quota {
		l.heap.mu.Lock()
		defer l.heap.unlock()
		l.giveBack()
	}
}

// giveBack needs the Heap's lock.
func (l *Local) giveBack() {
	h := l.heap
	for class, r := range l.free[:h.whole+1] {
		for l.free[class] = 0; r != 0; {
			next := Ref(le.Uint64(h.block(r)))
			h.give(r)
			r = next
		}
	}
	l.freeWeight = 0
}

// Flush returns the Local's blocks to the Heap. It waits for readers until they
// hold no more than the given weight, which it leaves, as it does what is pinned.
// Every entry that the Local has allocated must be written.
func (l *Local) Flush(leave int64) {
	l.reclaim()
	for try := 0; l.retiredWeight > leave && l.retiredWeight-l.pinnedWeight() > leave; try++ {
		slot.Wait(try)
		l.reclaim()
	}
	if h := l.heap; l.freeWeight > 0 || l.Behind() {
		h.mu.Lock()
		defer h.unlock()
		if l.giveBack(); l.Behind() {
			l.round.Store(h.round.Load())
			h.evacuation.behind--
		}
	}
}

// Behind reports whether an evacuation waits for the Local to be flushed. Any goroutine
// may ask.
func (l *Local) Behind() bool { return l.round.Load() != l.heap.round.Load() }

func (l *Local) pinnedWeight() (weight int64) {
	pinned := announced(l.held, l.heap.pins)
	for _, r := range l.retired {
		if slices.Contains(pinned, r) {
			weight += l.heap.Weight(r)
		}
	}
	return weight
}
