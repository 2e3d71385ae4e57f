package blocks

import "slices"

// Seal closes every slab, for a caller that is about to unpublish every entry. All Locals
// must be flushed and out of use, and each entry published or on its way to Retire.
//
// Entries are retired in an order that has nothing to do with their pages, so no page
// would be free until nearly all were. Sealed slabs therefore do not count toward the
// limit, and new entries go to new pages.
func (h *Heap) Seal() {
	h.mu.Lock()
	defer h.unlock()
	h.endEvacuation()
	for i := range h.slabs {
		if s := &h.slabs[i]; s.used > 0 && s.state == open {
			s.state = sealed
			h.doomed++
			h.closed++
		}
	}
	h.lists, h.inUse, h.used = [maxClasses]list{}, 0, 0
}

// DropSealed gives back the pages of sealed slabs before their entries are retired. None
// of those may be published any more, and only a reader that holds one may still read it.
//
// A chain cannot be retired without reading it, so a slab that may have a link stays.
func (h *Heap) DropSealed() {
	held := h.scan(nil)
	h.mu.Lock()
	defer h.unlock()
	for page := range uint32(len(h.slabs)) {
		s := &h.slabs[page]
		if s.state != sealed || s.links || slices.ContainsFunc(held, func(r Ref) bool { return r.page() == page }) {
			continue
		}
		s.state = gone
		s.used++ // keeps the number from being used again during the drop
		h.drop(page)
		h.giveSealed(page)
	}
}

// recallSealed has every Local flushed if sealed slabs have taken the pages beyond the
// limit. One that is not in use would keep its retired entries, and their pages, for ever.
func (h *Heap) recallSealed() {
	if h.closed > 0 && h.held > h.limit && h.evacuation.phase == resting {
		h.beginRound(ending) // of an evacuation with no slabs
	}
}

// giveSealed counts a block of a slab that is sealed or gone as free.
func (h *Heap) giveSealed(page uint32) {
	s := &h.slabs[page]
	if s.used--; s.used > 0 {
		return
	}
	if h.closed--; s.state == gone {
		h.makeVacant(page)
	} else {
		h.doomed--
		h.makeIdle(page)
	}
}
