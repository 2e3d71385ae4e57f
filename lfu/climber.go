package lfu

import "math"

const (
	// A trial lasts for trialLength times the capacity in requests, and for enough of
	// them in a small shard that chance does not decide it.
	trialLength = 4
	leastTrial  = 512

	// fullStep is a share of the capacity. Steps shrink by stepDecay, so that the window
	// settles, until the hit ratio moves by upset and shows that the traffic has changed.
	fullStep  = 1.0 / 8
	leastStep = 1.0 / 128
	stepDecay = 0.98
	upset     = 0.05

	// noise is the fall in the hit ratio that is too small to turn back for.
	noise = 0.01

	maxExtra = 0.89
)

// climber sizes the window of a tinyLFU. After each trial it takes a step, in the same
// direction as the last unless the hit ratio fell. The zero value never moves.
type climber struct {
	extra          float64 // the window's share of the capacity, beyond the fixed 1%
	step           float64
	ratio          float64 // of the last trial
	hits, requests int64
	full           bool // there has been an eviction; before that the window has no effect
}

func (c *climber) count(hit bool, capacity int) {
	if c.step == 0 || !c.full {
		return
	}
	if hit {
		c.hits++
	}
	if c.requests++; c.requests >= max(leastTrial, trialLength*int64(capacity)) {
		c.climb()
	}
}

func (c *climber) climb() {
	ratio := float64(c.hits) / float64(c.requests)
	change := ratio - c.ratio
	c.ratio, c.hits, c.requests = ratio, 0, 0
	size := max(math.Abs(c.step)*stepDecay, leastStep)
	if math.Abs(change) >= upset {
		size = fullStep
	}
	if c.step = math.Copysign(size, c.step); change < -noise {
		c.step = -c.step
	}
	// At either end the only thing left to try is the way back.
	if c.extra == 0 && c.step < 0 || c.extra == maxExtra && c.step > 0 {
		c.step = -c.step
	}
	c.extra = min(max(c.extra+c.step, 0), maxExtra)
}
