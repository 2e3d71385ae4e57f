package bytecache

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/load"
)

// clears is the state of Clear and Close.
type clears struct {
	begun, ended atomic.Uint64

	// Without OnRemove no entry has to be read, so pages can go back before the engine has
	// reported their entries. Its first report shows that every shard is empty.
	turn    sync.Mutex  // makes the reports those of one call
	pending atomic.Bool // that call has sealed the heap, and had no report yet
}

// Clear removes every entry, gives back their memory, and discards the results of loads
// in flight. Other calls go on meanwhile.
func (c *Cache) Clear() { c.empty(c.index.Clear) }

// Close clears the cache, cancels its loads and stops its background work. Afterward
// reads miss and writes fail with winnow.ErrClosed. Close may be called again, and
// beside any other call. It always returns nil.
//
// A cache that is dropped without Close is collected all the same.
func (c *Cache) Close() error {
	c.empty(func() { c.index.Close(load.Interrupt) })
	return nil
}

// empty runs a function that empties the engine.
func (c *Cache) empty(engine func()) {
	x := &c.clears
	x.begun.Add(1)
	defer c.giveBack()
	defer x.ended.Add(1)
	if c.onRemove == nil {
		x.turn.Lock()
		defer x.turn.Unlock()
		defer x.pending.Store(false)
	}
	c.seal()
	engine()
}

// seal does no upkeep, whose panic would leave entries in sealed slabs for good.
func (c *Cache) seal() {
	s := c.acquire()
	defer s.unlock(nil)
	s.flush(math.MaxInt64)
	c.budget.debt.Store(0)
	if c.budget.staged.Load() == 0 { // Staged entries outlast a Clear.
		c.heap.Seal()
		c.clears.pending.Store(c.onRemove == nil)
	}
}

// noteCleared precedes each report of a cleared entry.
func (c *Cache) noteCleared() {
	if x := &c.clears; x.pending.Load() {
		x.pending.Store(false)
		c.heap.DropSealed()
	}
}

// giveBackIfClosed follows the freeing of blocks that Close may have had to leave.
func (c *Cache) giveBackIfClosed() {
	if c.index.Closed() {
		c.giveBack()
	}
}
