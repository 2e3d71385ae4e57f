package loadtest

import (
	"sync"
	"time"
)

const (
	// batch is the number of requests between two looks at the clock.
	batch = 1 << 10
	// valueCount is how many values a goroutine writes in rotation. They fit the
	// first-level cache, and a prime does not fall in step with the stream.
	valueCount = 251
	// padding is two cache lines, since processors fetch them in pairs.
	padding = 128
)

// worker is one goroutine's state. No other goroutine stores to its cache lines.
type worker[K, V any] struct {
	_ [padding]byte

	get      func(K) (V, bool)
	set      func(K, V)
	workload Workload
	stream   []K
	values   *[valueCount]V

	next     int // in stream
	value    int // the last written
	sinceSet int // Gets since the last Set, under Workload.SetEvery
	tally

	_ [padding]byte
}

type tally struct{ requests, gets, misses int64 }

func (t tally) hitRatio() float64 {
	if t.gets == 0 {
		return 0
	}
	return 1 - float64(t.misses)/float64(t.gets)
}

// take returns up to n of the next keys.
func (w *worker[K, V]) take(n int) []K {
	if w.next == len(w.stream) {
		w.next = 0
	}
	keys := w.stream[w.next:min(w.next+n, len(w.stream))]
	w.next += len(keys)
	return keys
}

func (w *worker[K, V]) nextValue() V {
	if w.value++; w.value == valueCount {
		w.value = 0
	}
	return w.values[w.value]
}

// play makes a request for each key. Each mix has a loop of its own, so that a
// request costs a load and a call and little else.
func (w *worker[K, V]) play(keys []K) {
	gets, misses := len(keys), 0
	switch {
	case w.workload.Aside:
		misses = w.playAside(keys)
	case w.workload.SetEvery == 0:
		misses = playGets(w.get, keys)
	default:
		gets, misses = w.playMixed(keys)
	}
	w.requests += int64(len(keys))
	w.gets += int64(gets)
	w.misses += int64(misses)
}

// Not inlined: a loop with few live variables has few to reload after each call.
//
//go:noinline
func playGets[K, V any](get func(K) (V, bool), keys []K) (misses int) {
	for _, key := range keys {
		if _, ok := get(key); !ok {
			misses++
		}
	}
	return misses
}

func (w *worker[K, V]) playAside(keys []K) (misses int) {
	for _, key := range keys {
		if _, ok := w.get(key); !ok {
			misses++
			w.set(key, w.nextValue())
		}
	}
	return misses
}

func (w *worker[K, V]) playMixed(keys []K) (gets, misses int) {
	for _, key := range keys {
		if w.sinceSet++; w.sinceSet == w.workload.SetEvery {
			w.sinceSet = 0
			w.set(key, w.nextValue())
			continue
		}
		gets++
		if _, ok := w.get(key); !ok {
			misses++
		}
	}
	return gets, misses
}

// crew is the workers on one cache.
type crew[K, V any] []*worker[K, V]

// newCrew fills the target, and returns workers at the start of their streams.
func newCrew[K, V any](t *Traffic[K], target Target[K, V], value func(uint64) V) crew[K, V] {
	target.fill(t.fill, value(0))
	c := make(crew[K, V], len(t.streams))
	for g, stream := range t.streams {
		w := &worker[K, V]{
			get: target.Get, set: target.Set, workload: t.workload, stream: stream, values: new([valueCount]V),
		}
		if target.NewGet != nil {
			w.get = target.NewGet()
		}
		for i := range w.values {
			w.values[i] = value(uint64(g*valueCount + i + 1))
		}
		c[g] = w
	}
	return c
}

// each runs f on a goroutine for each worker, and returns their total tally.
func (c crew[K, V]) each(f func(*worker[K, V])) (sum tally) {
	var running sync.WaitGroup
	for _, w := range c {
		w.tally = tally{}
		running.Add(1)
		go func() { defer running.Done(); f(w) }()
	}
	running.Wait()
	for _, w := range c {
		sum.add(w.tally)
	}
	return sum
}

func (t *tally) add(u tally) {
	t.requests += u.requests
	t.gets += u.gets
	t.misses += u.misses
}

// playFor makes requests for about d, or until done is closed. Each worker
// watches the clock itself: a timer would wait its turn for a busy core.
func (c crew[K, V]) playFor(d time.Duration, done <-chan struct{}) (tally, time.Duration) {
	start := time.Now()
	sum := c.each(func(w *worker[K, V]) {
		for {
			w.play(w.take(batch))
			select {
			case <-done:
				return
			default:
			}
			if time.Since(start) >= d {
				return
			}
		}
	})
	return sum, time.Since(start)
}
