package core

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// resharder changes the number of shards. It empties one old shard at a time into the new
// ones that take over its range, in the order of their prefixes. Each entry's old slot is
// left Moved, as in a compaction, and a call that finds the shard retired starts again.
type resharder struct {
	mu   sync.Mutex // held by the call that begins, advances or ends a change
	from int        // the old number of shards; 0 if no change is under way
	done int        // old shards that have retired

	// moves is held for each step. A call that must visit each key exactly once holds it
	// for reading, and runs no callback meanwhile.
	moves sync.RWMutex
	steps uint64 // guarded by moves

	changes   atomic.Uint64
	onReshard func(from, to int)
}

// Reshard changes the number of shards.
func (c *Cache) Reshard(n int) error {
	switch {
	case n < 1 || n > MaxShards:
		return fmt.Errorf("winnow: Reshard to %d: the number of shards must be from 1 to %d", n, MaxShards)
	case c.closed.Load():
		return ErrClosed
	}
	var p panics
	var changes [][2]int
	r := &c.resharder
	r.mu.Lock()
	c.tuner.fit = nil // The user has chosen.
	for r.from != 0 || c.Shards() != n {
		if r.from == 0 {
			c.beginChange(n)
		}
		r.moves.Lock()
		c.shards()[r.done].claim.Lock()
		if from := c.step(&p); from != 0 {
			changes = append(changes, [2]int{from, c.Shards()})
		}
		runtime.Gosched() // The calls that waited for the step go before the next.
	}
	r.mu.Unlock()
	for _, change := range changes {
		p.catch(func() { r.report(change[0], change[1]) })
	}
	p.raise()
	return nil
}

func (r *resharder) report(from, to int) {
	if r.onReshard != nil {
		r.onReshard(from, to)
	}
}

// beginChange adds n shards that have no prefixes yet.
func (c *Cache) beginChange(n int) {
	heirs := c.newShards(n)
	old := c.lockAll()
	defer old.unlockAll()
	next := &layout{make([]atomic.Pointer[View], placesFor(old.count, n)), slices.Concat(old.shards, heirs), n}
	for _, s := range old.shards {
		next.show(s.view)
	}
	c.resharder.from, c.resharder.done = old.count, 0
	c.layout.Store(next)
}

// step retires the next old shard. The caller has taken moves and that shard's claim,
// which step releases. If that ends the change, it returns the old number of shards.
func (c *Cache) step(p *panics) (from int) {
	r, l := &c.resharder, c.layout.Load()
	defer r.moves.Unlock()
	s, all := l.shards[r.done], l.shards[r.from:]
	s.retire(p, all[rangeOf(int(s.first), l.count):rangeOf(int(s.end)-1, l.count)+1])
	s.claim.Unlock()
	r.steps++
	if r.done++; r.done < r.from {
		return 0
	}
	c.lockAll()
	defer l.unlockAll()
	next := &layout{make([]atomic.Pointer[View], l.count), slices.Clone(all), l.count}
	for _, s := range all {
		next.show(s.view)
	}
	c.layout.Store(next)
	r.changes.Add(1)
	from, r.from = r.from, 0
	return from
}
