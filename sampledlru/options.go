package sampledlru

import "github.com/winnowcache/winnow/internal/option"

// Option is a setting of a policy in this package. A bad value, or an option
// given to a policy that it is not for, is an error from the cache's New.
type Option func(*config) option.Check

type config struct {
	samples   int
	seed      uint64
	logFactor int
	decay     float64
}

var defaults = config{samples: 5, logFactor: 10, decay: 1}

// Samples is how many entries an eviction looks at, from 1 to 64. The default is
// 5. More come closer to the exact policy, and make insertions slower.
func Samples(n int) Option {
	return option.New(option.Between("Samples", n, 1, 64), func(c *config) { c.samples = n })
}

// Seed selects the random choices. The default is 0.
func Seed(seed uint64) Option {
	return option.New(option.Any("Seed"), func(c *config) { c.seed = seed })
}

// LogFactor is how many more hits each step of an LFU counter takes than the step
// before, from 0 to 1,000. The default is 10.
func LogFactor(hits int) Option {
	return option.New(option.Between("LogFactor", hits, 0, 1000), func(c *config) { c.logFactor = hits })
}

// Decay is how many evictions, as a multiple of the capacity, take one from the
// LFU counter of an idle entry. It is at most 1,000, and 0 is never. The default
// is 1.
func Decay(multiple float64) Option {
	return option.New(option.Between("Decay", multiple, 0, 1000), func(c *config) { c.decay = multiple })
}
