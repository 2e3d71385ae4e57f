// Package striped counts events that many goroutines report at once.
package striped

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/release"
)

const (
	laneBits = 8
	// sharedPerProc leaves a goroutine that has to move a fair chance of a free row.
	sharedPerProc = 2
	// ownedPerProc bounds the memory of rows whose stacks are no longer in use.
	ownedPerProc = 8
	// grantEvery is how seldom an increment of a shared row earns a row of its own.
	grantEvery = 1 << 8
	// lineCounts fill a cache line. A row is a multiple of it, so no two share one.
	lineCounts = 8
)

// Counters is an array of exact counts. It has several rows, and a count is the sum of
// a column. The address of a goroutine's stack picks a lane, and the lane names its rows.
//
// All lanes start on one shared row, which is raised atomically. A goroutine that
// collides with another moves its lane to the next, so that an increment soon finds its
// cache line in its own core.
//
// An atomic add also waits for every load before it, which halves the speed of a loop
// of hits. So a stack that counts often is given a row of its own, which it raises with
// a plain store. No two goroutines use one stack at once, and a stack moves only at a
// call, of which there is none between the check and the store. The row stays with the
// address for good, since its owner might be descheduled just before a store. Once all
// such rows are given out, other stacks go on with the shared ones.
type Counters struct {
	lanes [1 << laneBits]lane

	mu            sync.Mutex
	shared, owned []*row
	next          int // the shared row that the next lane to move gets
	procs         int
	exhausted     atomic.Bool
}

type lane struct{ owned, shared atomic.Pointer[row] }

type row struct {
	stack  uint64 // of its owner; 0 if it is shared
	counts []uint64
}

// New returns n counters.
func New(n int) *Counters {
	c := &Counters{procs: runtime.GOMAXPROCS(0), next: 1}
	c.shared = []*row{{counts: make([]uint64, (n+lineCounts-1)&^(lineCounts-1))}}
	for i := range c.lanes {
		c.lanes[i].owned.Store(c.shared[0])
		c.lanes[i].shared.Store(c.shared[0])
	}
	return c
}

// Inc adds one to counter i.
func (c *Counters) Inc(i int) {
	if stack := arena.StackHint(); !c.TryInc(stack, i) {
		c.IncShared(stack, i)
	}
}

// TryInc is the inlined part of Inc. Nothing may be called between StackHint and it.
func (c *Counters) TryInc(stack uint64, i int) bool {
	r := c.lane(stack).owned.Load()
	if r.stack != stack {
		return false
	}
	r.counts[i]++
	return true
}

func (c *Counters) lane(stack uint64) *lane {
	const odd = 0x61c88647 // fits an instruction
	return &c.lanes[uint32(stack)*odd>>(32-laneBits)]
}

// IncShared is the rest of Inc.
func (c *Counters) IncShared(stack uint64, i int) {
	lane := c.lane(stack)
	count := &lane.shared.Load().counts[i]
	if n := atomic.LoadUint64(count); !atomic.CompareAndSwapUint64(count, n, n+1) {
		atomic.AddUint64(count, 1)
		c.move(lane)
	} else if release.Plain && n%grantEvery == grantEvery-1 && lane.owned.Load().stack == 0 && !c.exhausted.Load() {
		c.grant(lane, stack)
	}
}

func (c *Counters) newRow(stack uint64) *row {
	return &row{stack, make([]uint64, len(c.shared[0].counts))}
}

// move and grant do not wait, since a hit must not.
func (c *Counters) move(l *lane) {
	if !c.mu.TryLock() {
		return
	}
	defer c.mu.Unlock()
	if c.next %= sharedPerProc * c.procs; c.next == len(c.shared) {
		c.shared = append(c.shared, c.newRow(0))
	}
	l.shared.Store(c.shared[c.next])
	c.next++
}

func (c *Counters) grant(l *lane, stack uint64) {
	if !c.mu.TryLock() {
		return
	}
	defer c.mu.Unlock()
	if l.owned.Load().stack == 0 && !c.exhausted.Load() {
		c.owned = append(c.owned, c.newRow(stack))
		l.owned.Store(c.owned[len(c.owned)-1])
		c.exhausted.Store(len(c.owned) == ownedPerProc*c.procs)
	}
}

// Sum returns counter i.
func (c *Counters) Sum(i int) (sum uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, rows := range [...][]*row{c.shared, c.owned} {
		for _, r := range rows {
			sum += atomic.LoadUint64(&r.counts[i])
		}
	}
	return sum
}
