package clock

import (
	"time"

	"github.com/winnowcache/winnow/internal/option"
)

// Option is a setting of a policy in this package. A bad value, or an option
// given to a policy that it is not for, is an error from the cache's New.
type Option func(*config) option.Check

type config struct {
	referenced bool
	ceiling    int
	span       time.Duration // Window or Tick; 0 counts entries in place of time
	seed       uint64
}

// Referenced says whether a new entry starts as if it had been hit once. It is
// for every policy here, and is true by default only for NewEnhanced. An entry
// that was preloaded or restored never starts so.
func Referenced(on bool) Option {
	return option.New(option.Any("Referenced"), func(c *config) { c.referenced = on })
}

// Ceiling is the most hits that NewGClock counts, from 1 to 255. The default is 3.
func Ceiling(hits int) Option {
	return option.New(option.Between("Ceiling", hits, 1, 255), func(c *config) { c.ceiling = hits })
}

// Window is how long an unused entry stays in NewWSClock's working set, on the
// cache's clock. By default it lasts for half the capacity in insertions.
func Window(d time.Duration) Option {
	return option.New(option.Positive("Window", d), func(c *config) { c.span = d })
}

// Tick is how often NewNRU clears the referenced bits, on the cache's clock. A
// tick takes effect after the next eviction, or once many entries have been hit. By
// default there is one each time that the capacity has been evicted, or that three
// quarters of the entries are hit with no eviction.
func Tick(d time.Duration) Option {
	return option.New(option.Positive("Tick", d), func(c *config) { c.span = d })
}

// Seed selects the random choices of NewNRU. The default is 0.
func Seed(seed uint64) Option {
	return option.New(option.Any("Seed"), func(c *config) { c.seed = seed })
}
