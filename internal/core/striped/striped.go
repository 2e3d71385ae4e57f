// Package striped counts events that many goroutines report at once.
package striped

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
)

const (
	laneBits = 8
	// rowsPerProc leaves a goroutine that has to move a fair chance of a free row.
	rowsPerProc = 2
	// lineCounts fill a cache line. A row is a multiple of it, so no two share one.
	lineCounts = 8
)

// Counters is an array of exact counts.
//
// It has several rows, and a count is the sum of a column. The address of a
// goroutine's stack picks a lane, and the lane names a row. All lanes start on one
// row. A goroutine that collides with another moves its lane to the next, so the
// goroutines that are running soon have rows of their own, and an increment finds
// its cache line in its own core. A sync.Pool would do the same at twice the price.
type Counters struct {
	lanes [1 << laneBits]atomic.Pointer[row]

	mu   sync.Mutex
	rows []*row // in the order made
	next int    // the row that the next lane to move gets
	most int
}

type row struct{ counts []atomic.Uint64 }

// New returns n counters.
func New(n int) *Counters {
	c := &Counters{most: rowsPerProc * runtime.GOMAXPROCS(0), next: 1}
	c.rows = []*row{newRow((n + lineCounts - 1) &^ (lineCounts - 1))}
	for i := range c.lanes {
		c.lanes[i].Store(c.rows[0])
	}
	return c
}

func newRow(n int) *row { return &row{make([]atomic.Uint64, n)} }

// Inc adds one to counter i.
func (c *Counters) Inc(i int) {
	const odd = 0x9e3779b97f4a7c15
	lane := &c.lanes[arena.StackHint()*odd>>(64-laneBits)]
	count := &lane.Load().counts[i]
	if n := count.Load(); !count.CompareAndSwap(n, n+1) {
		count.Add(1)
		c.move(lane)
	}
}

func (c *Counters) move(lane *atomic.Pointer[row]) {
	if !c.mu.TryLock() {
		return // A hit does not wait.
	}
	defer c.mu.Unlock()
	if c.next %= c.most; c.next == len(c.rows) {
		c.rows = append(c.rows, newRow(len(c.rows[0].counts)))
	}
	lane.Store(c.rows[c.next])
	c.next++
}

// Sum returns counter i.
func (c *Counters) Sum(i int) (sum uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.rows {
		sum += r.counts[i].Load()
	}
	return sum
}
