package blocks

// evacuation empties a few sparse slabs into the holes of others, in small steps, while
// readers and writers go on.
//
// It first closes the slabs, and waits until each Local has been flushed once. From then
// on no block of theirs is in a Local or half written, and one that is freed is only
// noted. So their content stays as it is, and any writer can copy a few blocks out. The
// Index tells which of those are entries. After a second round of flushes no one is
// copying, and what was moved has been freed. A slab that still has a block, because that
// is held or not yet published, is opened again.
type evacuation struct {
	phase  phase
	behind int // Locals that have yet to be flushed in this round
	slabs  []evacuee
	at     int // in slabs: the one that blocks are moved from
	rest   int // changes to the Heap before another begins, after one that won nothing
}

type phase uint8

const (
	resting phase = iota
	moving
	ending
)

type evacuee struct {
	page  uint32
	class uint8
	next  int      // the first block that has not been visited
	free  []uint64 // a bit for each block
}

const (
	// An evacuation is large enough to pay for its flushes, and small enough that a
	// writer who runs out of pages does not take long to finish it.
	mostEvacuees, mostEvacuated = 8, 2048
	restAfterFailure            = 64
)

func (v *evacuee) isFree(i int) bool { return v.free[i/64]>>(i%64)&1 != 0 }

func (e *evacuation) noteFree(r Ref, size int) {
	for i := range e.slabs {
		if v, n := &e.slabs[i], r.offset()/size; v.page == r.page() {
			v.free[n/64] |= 1 << (n % 64)
			return
		}
	}
}

func (e *evacuation) bytes() (n int) {
	for _, v := range e.slabs[:cap(e.slabs)] {
		n += 8 * cap(v.free)
	}
	return n
}

// Outcome is what a step of Tidy came to.
type Outcome uint8

// The outcomes.
const (
	Done       Outcome = iota // there is nothing that it can do
	Worked                    // there may be more
	Failed                    // an evacuation has ended, and won no page
	NeedsFlush                // it can go on once no Local is Behind
	NeedsAlone                // it can go on once every other Local is out of use
)

// Untidy reports whether Tidy has work to do. It is cheap enough to ask after every write.
func (h *Heap) Untidy() bool { return h.untidy.Load() }

// Tidy takes one short step toward a Heap that is within its limit and has pages in
// reserve, at least as many as spare. It returns the weight that it moved or dropped.
// Alone says that every other Local is out of use.
func (l *Local) Tidy(index Index, spare int, alone bool) (int64, Outcome) {
	weight, outcome := l.plan(spare, alone)
	l.move(index)
	return weight, outcome
}

// plan is the part of Tidy that needs the lock.
func (l *Local) plan(spare int, alone bool) (int64, Outcome) {
	h := l.heap
	h.mu.Lock()
	defer h.unlock()
	switch e := &h.evacuation; {
	case h.surplus():
		h.dropIdle()
		return h.PageSize(), Worked
	case e.phase == resting:
		if e.rest > 0 && !alone || !h.beginEvacuation(h.shortage(max(spare, h.reserve))) {
			return 0, Done
		}
	case e.behind > 0:
	case e.phase == ending:
		if tried := len(e.slabs); h.endEvacuation() == 0 && tried > 0 {
			e.rest = restAfterFailure
			return 0, Failed
		}
		return 0, Worked
	case e.at < len(e.slabs):
		return l.claim(alone)
	default:
		h.beginRound(ending)
	}
	return 0, NeedsFlush
}

// shortage returns how many slabs should be emptied.
func (h *Heap) shortage(spare int) int { return h.active() - min(h.goal-spare, h.wanted()) }

// holiest returns the class with the most holes, of those with enough to take all the
// blocks of a slab, or 0.
func (h *Heap) holiest() (class uint8) {
	most := int64(0)
	for c := uint8(1); c <= h.chunk; c++ {
		free := h.lists[c].free
		if weight := int64(free) * h.classes[c].weight; free >= h.classes[c].perSlab && weight > most {
			class, most = c, weight
		}
	}
	return class
}

// sparsest samples the far end of a class's ring.
func (h *Heap) sparsest(class uint8) (page uint32) {
	const sample = 8
	at := h.lists[class].head
	for range sample {
		if at = h.slabs[at].prev; page == 0 || h.slabs[at].used < h.slabs[page].used {
			page = at
		}
	}
	return page
}

// beginEvacuation closes some slabs if any are wanted, and reports whether it did.
func (h *Heap) beginEvacuation(wanted int) bool {
	if wanted <= 0 {
		return false
	}
	e, blocks := &h.evacuation, 0
	for len(e.slabs) < min(max(wanted, h.reserve/2), mostEvacuees) && blocks < mostEvacuated {
		class := h.holiest()
		if class == 0 {
			break
		}
		h.closeSlab(class, h.sparsest(class))
		blocks += h.classes[class].perSlab
	}
	for _, v := range e.slabs {
		h.lists[v.class].free += int(h.slabs[v.page].used)
	}
	if len(e.slabs) > 0 {
		h.beginRound(moving)
	}
	return len(e.slabs) > 0
}

// closeSlab takes from the class's count both the slab's holes and those that its entries
// will fill. The caller puts the latter back when it has chosen all its slabs.
func (h *Heap) closeSlab(class uint8, page uint32) {
	e, c, s := &h.evacuation, &h.classes[class], &h.slabs[page]
	h.unlink(&h.lists[class], page)
	h.lists[class].free -= c.perSlab
	if e.slabs == nil {
		e.slabs = make([]evacuee, 0, mostEvacuees)
	}
	e.slabs = e.slabs[:len(e.slabs)+1]
	v := &e.slabs[len(e.slabs)-1]
	if v.free == nil {
		v.free = make([]uint64, h.classes[1].perSlab/64)
	}
	clear(v.free)
	v.page, v.class, v.next = page, class, 0
	for r := s.free; r != 0; r = Ref(le.Uint64(h.block(r))) {
		e.noteFree(r, c.size)
	}
	s.state, s.free = leaving, 0
}

func (h *Heap) beginRound(next phase) {
	h.evacuation.phase, h.evacuation.behind = next, h.locals
	h.round.Add(1)
}

// EndEvacuation cuts short one that is under way. Every Local must be flushed and out of use.
func (h *Heap) EndEvacuation() {
	h.mu.Lock()
	defer h.unlock()
	h.endEvacuation()
}

// endEvacuation returns how many pages were won. No one may be moving blocks.
func (h *Heap) endEvacuation() (won int) {
	e := &h.evacuation
	for _, v := range e.slabs {
		l, c, s := &h.lists[v.class], &h.classes[v.class], &h.slabs[v.page]
		if s.used == 0 {
			h.endSlab(l, v.page)
			won++
			continue
		}
		for i := range int(s.fresh) {
			if r := makeRef(v.class, v.page, i*c.size); v.isFree(i) {
				le.PutUint64(h.block(r), uint64(s.free))
				s.free = r
			}
		}
		s.state = open
		l.free += c.perSlab - int(s.used)
		h.link(l, v.page)
	}
	e.phase, e.slabs, e.at = resting, e.slabs[:0], 0
	return won
}
