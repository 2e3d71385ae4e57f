package lru

import (
	"time"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/list"
)

// Option is a setting of a policy in this package. A bad value, or an option
// given to a policy that it is not for, is an error from the cache's New.
type Option func(*config) option.Check

type config struct {
	k, queues                    int
	history, lifetime            float64       // multiples of the capacity
	probation, active, hot, warm float64       // shares of it
	lifeSpan                     time.Duration // if not 0, in place of lifetime
	tempTTL                      time.Duration
}

// K is the access, counting back from the last, by which NewLRUK orders entries.
// It is from 1 to 8, and the default is 2.
func K(k int) Option {
	return option.New(option.Between("K", k, 1, 8), func(c *config) { c.k = k })
}

// History is how many evicted keys are remembered, as a multiple of the capacity
// from 0 to 16. The default is 1 for NewLRUK and 4 for NewMQ. For New2Q it is 0,
// and more selects the paper's full form, for which it suggests 0.5.
func History(multiple float64) Option {
	return option.New(option.History("History", multiple), func(c *config) { c.history = multiple })
}

// Probation is the share of the capacity for New2Q's FIFO. The default is 0.25.
func Probation(share float64) Option {
	return option.New(option.Share("Probation", share), func(c *config) { c.probation = share })
}

// Queues is the number of NewMQ's queues, from 1 to 8. The default is 8.
func Queues(n int) Option {
	return option.New(option.Between("Queues", n, 1, list.MaxSegments), func(c *config) { c.queues = n })
}

// Lifetime is how many requests an idle entry stays in one of NewMQ's queues, as
// a multiple of the capacity from 0 to 1,000. The default is 4.
func Lifetime(multiple float64) Option {
	return option.New(option.Between("Lifetime", multiple, 0, 1000), func(c *config) { c.lifetime, c.lifeSpan = multiple, 0 })
}

// LifetimeDuration is Lifetime as a time on the cache's clock, which NewMQ then reads for
// each request. Of the two options, the last one given counts.
func LifetimeDuration(d time.Duration) Option {
	return option.New(option.Positive("LifetimeDuration", d), func(c *config) { c.lifeSpan = d })
}

// Active is the most that NewSLRU's active list holds, as a share of the
// capacity. The default is 0.8.
func Active(share float64) Option {
	return option.New(option.Share("Active", share), func(c *config) { c.active = share })
}

// Hot is the share of the capacity for NewSegmented's HOT queue. The default is 0.2.
func Hot(share float64) Option {
	return option.New(option.Share("Hot", share), func(c *config) { c.hot = share })
}

// Warm is the share of the capacity for NewSegmented's WARM queue. The default is
// 0.4. With Hot it must come to less than 1.
func Warm(share float64) Option {
	return option.New(option.Share("Warm", share), func(c *config) { c.warm = share })
}

// TempTTL is the longest TTL that puts an entry in NewSegmented's TEMP queue, up
// to a day. The default is 10 seconds, and 0 leaves the queue unused.
func TempTTL(d time.Duration) Option {
	return option.New(option.Between("TempTTL", d, 0, 24*time.Hour), func(c *config) { c.tempTTL = d })
}
