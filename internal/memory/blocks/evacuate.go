package blocks

import "slices"

// Index is where entries are published, by the hashes of their keys.
type Index interface {
	Hash(key []byte) uint64
	Lookup(hash uint64) Ref
	// Replace changes the hash's Ref if that is still old.
	Replace(hash uint64, old, next Ref) bool
}

// Compact empties sparse slabs into the holes of others, until the Heap has the
// given number of Spare pages or no more can be won.
//
// Every Local must be flushed, and out of use until Compact returns. Readers go
// on, and the Index may lose entries meanwhile.
func (l *Local) Compact(index Index, spare int) {
	h := l.heap
	h.mu.Lock()
	defer h.unlock()
	l.evacuateWhile(index, func() bool { return h.limit-h.held+h.idle < spare })
}

// Shrink is Compact until the Heap is not Sparse, and drops the pages that it
// wins. With all set, it drops every idle page.
func (l *Local) Shrink(index Index, all bool) {
	h := l.heap
	h.mu.Lock()
	defer h.mu.Unlock()
	// Going further than need be makes the calls rare.
	margin := int(h.slack / h.PageSize() / 2)
	l.evacuateWhile(index, func() bool { return h.excess()+margin > h.idle })
	if all {
		h.dropIdle(0)
	}
	h.dropIdle(h.held - h.excess() - margin)
	h.sparse.Store(false) // even if it is, since trying again at once would not help
}

func (l *Local) evacuateWhile(index Index, more func() bool) {
	// A slab stays if it has a block that is held or not published.
	const patience = 4
	for failures := 0; failures < patience && more(); {
		class, page := l.heap.sparsest()
		if page == 0 {
			return
		}
		if !l.evacuate(index, class, page) {
			failures++
		}
	}
}

// sparsest returns a slab whose blocks fit in the other slabs of its class, or 0.
// It samples the far end of the ring of the class that has the most holes.
func (h *Heap) sparsest() (class uint8, page uint32) {
	const sample = 8
	most := int64(0)
	for c := uint8(1); c <= h.chunk; c++ {
		free := h.lists[c].free
		if weight := int64(free) * h.classes[c].weight; free >= h.classes[c].perSlab && weight > most {
			class, most = c, weight
		}
	}
	if class == 0 {
		return 0, 0
	}
	at := h.lists[class].head
	for range sample {
		if at = h.slabs[at].prev; page == 0 || h.slabs[at].used < h.slabs[page].used {
			page = at
		}
	}
	return class, page
}

// evacuate moves the entries out of a slab, and reports whether that emptied it.
func (l *Local) evacuate(index Index, class uint8, page uint32) bool {
	h := l.heap
	size, s, slabs := h.classes[class].size, h.slabs[page], h.lists[class].slabs
	if h.holes == nil {
		h.holes = make([]bool, h.pageSize/grain)
	}
	free := h.holes[:s.fresh]
	clear(free)
	for r := s.free; r != 0; r = Ref(le.Uint64(h.block(r))) {
		free[r.offset()/size] = true
	}

	h.unlink(&h.lists[class], page)
	// Freeing an entry that was retired earlier could overwrite a block yet to be read.
	earlier := len(l.retired)
	for i, free := range free {
		if len(l.retired) >= retireBatch {
			l.reclaimFrom(earlier)
		}
		if !free {
			l.move(index, makeRef(class, page, i*size))
		}
	}
	l.reclaim()
	h.link(&h.lists[class], page)
	l.giveBack()
	return h.lists[class].slabs < slabs
}

// move copies a block to another slab if it is part of a published entry. What
// it leaves behind goes to l, and not yet to the Heap.
func (l *Local) move(index Index, from Ref) {
	h := l.heap
	block := h.block(from)
	if block[0]&1 != 0 {
		l.moveLink(index, from)
		return
	}
	key, _ := split(block)
	to := h.take(from.class())
	copy(h.block(to), block)
	if index.Replace(index.Hash(key), from, to) {
		l.retired = append(l.retired, from)
	} else {
		l.push(to)
	}
}

// moveLink moves a block of a chain. That changes the chain in place, so the entry
// is Busy meanwhile, and is left alone if it has a reader.
func (l *Local) moveLink(index Index, from Ref) {
	h := l.heap
	block := h.block(from)
	hash := le.Uint64(block[8:])
	first := index.Lookup(hash)
	if first&chained == 0 {
		return
	}
	var before []byte // the block that links to from
	for at := first &^ chained; at != from; at = nextOf(before) {
		if at == 0 || at.class() == h.whole {
			return
		}
		before = h.block(at)
	}
	if !index.Replace(hash, first, first|Busy) {
		return
	}
	if slices.Contains(h.scan(l.held), first) {
		index.Replace(hash, first|Busy, first)
		return
	}
	to := h.take(from.class())
	copy(h.block(to), block)
	switch {
	case before != nil:
		setNext(before, to)
		index.Replace(hash, first|Busy, first)
		l.push(from)
	case index.Replace(hash, first|Busy, to|chained):
		l.push(from)
	default: // The entry was removed, and will be retired under its old Ref.
		l.push(to)
	}
}
