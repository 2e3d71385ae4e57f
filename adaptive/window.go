package adaptive

import (
	"slices"

	"github.com/winnowcache/winnow/policy"
)

const (
	// maxHalf fills a cache line. A burst of requests for one key spans few
	// misses, however large the cache is.
	maxHalf = 16
	// entriesPerHalf keeps the window to a sixteenth of a shard, and leaves a tiny
	// one with none: there, every hit counts.
	entriesPerHalf = 32
)

// window holds the newest entries on probation. A few hits on them belong to the
// burst that brought them in and predict nothing, so they are forgotten.
//
// Entries move on half a window at a time, which lets the loads of their marks
// overlap and keeps the tail of the small ring out of most insertions.
type window struct {
	nNewer, nOlder uint16
	newer, older   [maxHalf]policy.Slot
}

func (w *window) len() int { return int(w.nNewer + w.nOlder) }

// all yields the entries, oldest first.
func (w *window) all(yield func(policy.Slot) bool) {
	for _, half := range [...][]policy.Slot{w.older[:w.nOlder], w.newer[:w.nNewer]} {
		for _, s := range half {
			if !yield(s) {
				return
			}
		}
	}
}

// remove takes an entry out, and reports whether it was there.
func (w *window) remove(s policy.Slot) bool {
	return cut(&w.newer, &w.nNewer, s) || cut(&w.older, &w.nOlder, s)
}

func cut(half *[maxHalf]policy.Slot, n *uint16, s policy.Slot) bool {
	i := slices.Index(half[:*n], s)
	if i >= 0 {
		copy(half[i:], half[i+1:*n])
		*n--
	}
	return i >= 0
}

// enterWindow begins an entry's probation.
func (p *adaptive) enterWindow(s policy.Slot) {
	w, half := &p.window, min(maxHalf, p.size/entriesPerHalf, p.target/2)
	if half == 0 && w.len() == 0 {
		p.small.Push(s)
		return
	}
	w.newer[w.nNewer] = s
	if w.nNewer++; uint32(w.nNewer) < half {
		return
	}
	for _, s := range w.older[:w.nOlder] {
		if m := p.mark(s); m.hitOnProbation() && m.count() < maxCount {
			p.notice(s, m)
			p.table.SetMark(s, uint32(m&watched))
		}
	}
	if p.shiftWindow(); half == 0 {
		p.shiftWindow()
	}
}

// shiftWindow moves the older half to the small ring.
func (p *adaptive) shiftWindow() {
	w := &p.window
	for _, s := range w.older[:w.nOlder] {
		p.small.Push(s)
	}
	w.older, w.nOlder, w.nNewer = w.newer, w.nNewer, 0
}
