package sim

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A census counts up to 200,000 requests a second, and more at first so that
	// short observations are right too.
	censusBudget = 1 << 11
	censusPeriod = 10 * time.Millisecond
	censusStart  = 1 << 19
	// censusMemory is how many sampled requests its rate is averaged over.
	censusMemory = 1 << 12
)

// census estimates how many requests a cache has had, which is what a sample's
// misses are to be divided by.
//
// The sample's own length will not do. Its misses are spread over many keys, and
// so scale up well, but its length depends on whether a few hot keys fell into it.
// Counting every request would cost too much in a busy cache. So a census counts
// them while its budget lasts, learns how many there are to each one sampled, and
// goes by the sample in between.
type census struct {
	tap    tap
	sample *queue

	counted atomic.Int64
	_       [cacheLine]byte

	mu      sync.Mutex
	settled struct{ counted, sampled int64 }   // what sum accounts for
	recent  struct{ counted, sampled float64 } // their ratio is the rate
	sum     float64
}

// start counts requests, except while paused returns true. The sample has the
// given share of the keys.
func (c *census) start(cache Live, sample *queue, share float64, paused func() bool) error {
	c.sample, c.recent.counted, c.recent.sampled = sample, 1/share, 1
	see := func(uint64) {
		if paused() {
			c.tap.spend(censusBudget)
		} else if c.counted.Add(1)%spendStep == 0 {
			c.tap.spend(spendStep)
		}
	}
	c.tap = tap{
		attach: func() (func(), error) { return cache.Sample(1, see) },
		budget: censusBudget, period: censusPeriod, turning: func() { c.total() },
	}
	return c.tap.open(censusStart)
}

// total returns the requests so far. It is called at each turn of the tap, so the
// time since the last call was either all counted or all not.
func (c *census) total() float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.settled
	c.settled.counted, c.settled.sampled = c.counted.Load(), c.sample.offered()
	counted, sampled := float64(c.settled.counted-before.counted), float64(c.settled.sampled-before.sampled)
	c.sum += counted
	if !c.tap.attached.Load() {
		c.sum += sampled * c.recent.counted / c.recent.sampled
		return c.sum
	}
	c.recent.counted += counted
	c.recent.sampled += sampled
	if keep := censusMemory / c.recent.sampled; keep < 1 {
		c.recent.counted, c.recent.sampled = keep*c.recent.counted, censusMemory
	}
	return c.sum
}
