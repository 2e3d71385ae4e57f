package blocks

import "slices"

// Index is where entries are published, by the hashes of their keys.
type Index interface {
	Hash(key []byte) uint64
	// Expect starts to fetch what lookups of up to MoveBatch hashes will read.
	Expect(hashes []uint64)
	Lookup(hash uint64) Ref
	// Replace changes the hash's Ref if that is still old.
	Replace(hash uint64, old, next Ref) bool
}

const (
	// MoveBatch and moveWeight bound one step of an evacuation.
	MoveBatch  = 32
	moveWeight = 64 << 10
)

// moves is the blocks that a Local is about to move, and the free ones that it has for them.
type moves struct {
	n        int
	from, to [MoveBatch]Ref
	hashes   [MoveBatch]uint64
}

// claim takes the next blocks of the evacuation. It needs the Heap's lock.
func (l *Local) claim(alone bool) (weight int64, _ Outcome) {
	h, m := l.heap, &l.moves
	v := &h.evacuation.slabs[h.evacuation.at]
	c, end := &h.classes[v.class], int(h.slabs[v.page].fresh)
	for ; v.next < end && m.n < MoveBatch && weight < moveWeight; v.next++ {
		if v.isFree(v.next) {
			continue
		}
		if h.lists[v.class].head == 0 { // Writers have taken the holes.
			v.next = end
			break
		}
		from := makeRef(v.class, v.page, v.next*c.size)
		link := h.slabs[v.page].links && isLink(h.block(from))
		if link && !alone {
			return weight, NeedsAlone
		}
		to := h.take(v.class)
		if link {
			h.slabs[to.page()].links = true
		}
		m.from[m.n], m.to[m.n] = from, to
		m.n, weight = m.n+1, weight+c.weight
	}
	if v.next == end {
		h.evacuation.at++
	}
	return weight, Worked
}

// move copies the claimed blocks, and publishes the copies of those that are entries.
func (l *Local) move(index Index) {
	h, m := l.heap, &l.moves
	n := m.n
	if m.n = 0; n == 0 {
		return
	}
	for i, from := range m.from[:n] {
		l.prefetch(m.to[i])
		m.hashes[i] = h.Hash(from, index)
	}
	index.Expect(m.hashes[:n])
	for i, from := range m.from[:n] {
		to, hash := m.to[i], m.hashes[i]
		if isLink(h.block(from)) {
			l.moveLink(index, hash, from, to)
			continue
		}
		copy(h.block(to), h.block(from))
		if index.Replace(hash, from, to) {
			l.Retire(from)
		} else {
			l.push(to)
		}
	}
	l.spill()
}

// moveLink moves a block of a chain. That changes the chain in place, so no other writer
// may be at work, the entry is Busy meanwhile, and it is left alone if it has a reader.
func (l *Local) moveLink(index Index, hash uint64, from, to Ref) {
	h := l.heap
	first := index.Lookup(hash)
	before, found := h.findLink(first, from)
	if !found || !index.Replace(hash, first, first|Busy) {
		l.push(to)
		return
	}
	unused := to
	if !slices.Contains(h.scan(l.held), first) {
		copy(h.block(to), h.block(from))
		if before != nil {
			setNext(before, to)
			unused = from
		} else if index.Replace(hash, first|Busy, to|chained) {
			unused = from
		} // Otherwise the entry was removed, and will be retired under its old Ref.
	}
	index.Replace(hash, first|Busy, first)
	h.mu.Lock()
	defer h.unlock()
	h.give(unused)
}

// findLink reports whether a block is part of an entry, and returns the one that links to
// it, unless it is the first.
func (h *Heap) findLink(first, link Ref) (before []byte, found bool) {
	if first&chained == 0 {
		return nil, false
	}
	for at := first &^ chained; at != link; at = nextOf(before) {
		if at == 0 || at.class() == h.whole {
			return nil, false
		}
		before = h.block(at)
	}
	return before, true
}
