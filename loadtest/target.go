package loadtest

import (
	"time"

	"github.com/winnowcache/winnow"
)

// Target is a cache under test. Every cache is called through the same
// indirection, so none gains from being inlined into the loop.
type Target[K, V any] struct {
	Get func(K) (V, bool)
	Set func(K, V)

	// NewGet, in place of Get, makes a Get for each goroutine. It is for a cache
	// that reads into a buffer of the caller's.
	NewGet func() func(K) (V, bool)
	// Settle, if set, waits until queued writes are applied. It is called while
	// the cache is filled, and is never timed.
	Settle func()
	// Close, if set, ends the cache's background work.
	Close func()
}

// Contender makes an empty Target for each of its turns.
type Contender[K, V any] struct {
	Name string
	New  func() (Target[K, V], error)
}

// Winnow returns the contender that is a winnow cache with this configuration.
func Winnow[K comparable, V any](name string, config winnow.Config[K, V]) Contender[K, V] {
	return Contender[K, V]{Name: name, New: func() (Target[K, V], error) {
		c, err := winnow.New(config)
		if err != nil {
			return Target[K, V]{}, err
		}
		return targetOf(c), nil
	}}
}

func targetOf[K comparable, V any](c *winnow.Cache[K, V]) Target[K, V] {
	return Target[K, V]{
		Get:   func(key K) (V, bool) { return c.Get(key) },
		Set:   func(key K, value V) { c.Set(key, value) },
		Close: func() { _ = c.Close() }, // it always returns nil
	}
}

// settleEvery is short enough that no cache's write queue overflows.
const settleEvery = 1 << 10

func (t Target[K, V]) fill(keys []K, value V) {
	for i, key := range keys {
		t.Set(key, value)
		if t.Settle != nil && (i%settleEvery == 0 || i == len(keys)-1) {
			t.Settle()
		}
	}
}

func (t Target[K, V]) close() {
	if t.Close != nil {
		t.Close()
	}
}

// Uint64Value is the value function of [Run] for uint64 values.
func Uint64Value(n uint64) uint64 { return n }

// PointerValue is the value function of the service profile, which is a cache as
// services run it: keys from [StringKey], these values, [ServiceTTL] and statistics.
func PointerValue(n uint64) *uint64 { return &n }

// ServiceTTL is the TTL of the service profile. No run lasts until it has passed.
const ServiceTTL = time.Hour
