package blocks

// slab describes a page. Its free blocks are those from fresh on, and a stack
// that is linked through their first words.
type slab struct {
	free       Ref
	used       int32
	fresh      int32
	prev, next uint32
	state      slabState
	links      bool // it has had the first block of a chain, or is of a class that has the others
}

type slabState uint8

const (
	open    slabState = iota
	leaving           // is being emptied; see evacuation
	sealed            // has only entries that are being cleared; see Seal
	gone              // is sealed, and has no page any more
)

// list is the open slabs of a class. Those that are neither full nor empty form a
// ring, and blocks come from its head. A slab joins there when it stops being
// full, so the fullest are filled and the others drain.
type list struct {
	head  uint32
	slabs int // leaving ones too
	free  int // blocks in the ring
}

// newSlab adds an empty slab to a class, and reports whether the limit allowed it. The
// error is the operating system's.
func (h *Heap) newSlab(class uint8) (bool, error) {
	page := h.spare
	switch {
	case h.active() >= h.limit:
		return false, nil
	case page != 0:
		h.spare = h.slabs[page].next
		h.idle--
	case h.vacant == 0 && len(h.slabs) == pageNumbers:
		return false, nil
	default:
		if h.vacant == 0 {
			h.vacant, h.slabs = uint32(len(h.slabs)), append(h.slabs, slab{})
		}
		if err := h.pages.Make(h.vacant); err != nil {
			return false, err
		}
		page, h.vacant = h.vacant, h.slabs[h.vacant].next
		h.held++
		h.recallSealed()
	}
	h.slabs[page] = slab{links: class >= h.chunk}
	l := &h.lists[class]
	if l.slabs++; l.slabs == 1 {
		h.inUse++
	}
	l.free += h.classes[class].perSlab
	h.link(l, page)
	return true, nil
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

// give returns a block to its slab. It stores to the block only if the slab is open.
func (h *Heap) give(r Ref) {
	page := r.page()
	l, c, s := &h.lists[r.class()], &h.classes[r.class()], &h.slabs[page]
	if s.state >= sealed {
		h.giveSealed(page)
		return
	}
	h.used -= c.weight
	if s.used--; s.state == leaving {
		h.evacuation.noteFree(r, c.size)
		return
	}
	if int(s.used) == c.perSlab-1 {
		h.link(l, page)
	}
	if l.free++; s.used > 0 {
		le.PutUint64(h.block(r), uint64(s.free))
		s.free = r
		return
	}
	h.unlink(l, page)
	l.free -= c.perSlab
	h.endSlab(l, page)
}

// endSlab takes an empty slab, which is in no ring, from its class.
func (h *Heap) endSlab(l *list, page uint32) {
	if l.slabs--; l.slabs == 0 {
		h.inUse--
	}
	h.makeIdle(page)
}

func (h *Heap) makeIdle(page uint32) {
	h.slabs[page], h.spare = slab{next: h.spare}, page
	h.idle++
}

func (h *Heap) makeVacant(page uint32) { h.slabs[page], h.vacant = slab{next: h.vacant}, page }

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
