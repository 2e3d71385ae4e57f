package loadtest

import (
	"time"

	"github.com/winnowcache/winnow/loadtest/internal/histogram"
)

// Latency is how long single calls took, to within 1%. Each time includes one
// reading of the clock, and any wait for a core.
type Latency struct {
	Calls               int64
	P50, P99, P999, Max time.Duration
}

type timings struct{ get, set histogram.Histogram }

// timeCalls makes requests for about d, and adds the time of every call to total.
func (c crew[K, V]) timeCalls(d time.Duration, done <-chan struct{}, total *timings) {
	timed, own := make(crew[K, V], len(c)), make([]timings, len(c))
	for g, w := range c {
		copied, t := *w, &own[g]
		t.get.Prepare()
		t.set.Prepare()
		copied.get = func(key K) (V, bool) {
			start := histogram.Now()
			value, ok := w.get(key)
			t.get.Since(start)
			return value, ok
		}
		copied.set = func(key K, value V) {
			start := histogram.Now()
			w.set(key, value)
			t.set.Since(start)
		}
		timed[g] = &copied
	}
	timed.playFor(d, done)
	for g := range own {
		total.get.Merge(&own[g].get)
		total.set.Merge(&own[g].set)
	}
}
