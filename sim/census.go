package sim

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A census counts up to 400,000 requests a second, and more at first so that
	// short observations are right too.
	censusBudget = 1 << 12
	censusPeriod = 10 * time.Millisecond
	censusStart  = 1 << 20
	// censusMemory is how many marks its rate is averaged over.
	censusMemory = 1 << 12
)

// census estimates how many requests a cache has had, for the whole of a sample
// to be divided by.
//
// The sample's own length will not do. Its misses are spread over many keys, and
// so scale up well, but its length depends on whether a few hot keys fell into it.
// Counting every request would cost too much in a busy cache. So a census counts
// them while its budget lasts, learns how many there are to each sampled request,
// or mark, and goes by the marks in between.
type census struct {
	tap tap

	counted     atomic.Int64 // requests since the last settlement
	_           [cacheLine]byte
	marksInside atomic.Int64 // among those
	marksAfter  atomic.Int64 // while the tap rested

	mu              sync.Mutex
	requests, marks float64 // recent ones, for the rate
	sum             float64
}

// start counts the requests that are made while active is true. Until it has
// learned better, it takes a mark to be the given share of a request.
func (c *census) start(cache Live, share float64, active *atomic.Bool) error {
	c.requests, c.marks = 1/share, 1
	c.tap = tap{cache: cache, share: 1, budget: censusBudget, period: censusPeriod, spent: func() { c.total() }}
	c.tap.see = func(uint64) {
		if active == nil || active.Load() {
			c.counted.Add(1)
		}
		c.tap.spend(1)
	}
	return c.tap.open(censusStart)
}

func (c *census) mark() {
	if c.tap.attached.Load() {
		c.marksInside.Add(1)
	} else {
		c.marksAfter.Add(1)
	}
}

// total settles the counts, and returns the requests so far.
func (c *census) total() float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	counted := float64(c.counted.Swap(0))
	c.requests += counted
	c.marks += float64(c.marksInside.Swap(0))
	rate := c.requests / c.marks
	if c.marks > censusMemory {
		c.requests, c.marks = rate*censusMemory, censusMemory
	}
	c.sum += counted + rate*float64(c.marksAfter.Swap(0))
	return c.sum
}
