package loadtest

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
)

// Capacity is the number of entries at which the standard workloads are compared.
const Capacity = 1 << 16

// Workload is a mix of requests for keys that follow Zipf's law with exponent 0.99.
type Workload struct {
	Name string
	// Keys is the number of distinct keys, as a multiple of the cache's capacity.
	Keys float64
	// SetEvery makes one request in so many a Set, and the rest Gets. Zero is no Set.
	SetEvery int
	// Aside follows each Get that misses with a Set. It excludes SetEvery.
	Aside bool
}

// Workloads returns the standard workloads: read, mixed, aside and write.
func Workloads() []Workload {
	return []Workload{
		{Name: "read", Keys: 0.75},
		{Name: "mixed", Keys: 0.75, SetEvery: 4},
		{Name: "aside", Keys: 16, Aside: true},
		{Name: "write", Keys: 16, SetEvery: 1},
	}
}

// LookupWorkload returns the standard workload of that name.
func LookupWorkload(name string) (Workload, error) {
	for _, w := range Workloads() {
		if w.Name == name {
			return w, nil
		}
	}
	return Workload{}, fmt.Errorf("loadtest: unknown workload %q; choose read, mixed, aside or write", name)
}

// Traffic is requests made ready ahead of time, as a stream of keys for each
// goroutine. A goroutine that reaches the end of its stream starts it again.
// Traffic is never modified, so runs may share it.
type Traffic[K any] struct {
	workload Workload
	fill     []K // stored before the first request
	streams  [][]K
}

const (
	// Together the streams are this many times the capacity, so that no cache can
	// learn the whole loop.
	requestsPerEntry = 16
	// Up to this length, each stream is that long by itself.
	fullStream = 1 << 20
	// maxRequests bounds the memory of the streams: 2 GiB of uint64 keys.
	maxRequests   = 1 << 28
	maxGoroutines = 1 << 10
)

func checkGoroutines(n int) error {
	if n < 1 || n > maxGoroutines {
		return fmt.Errorf("loadtest: %d goroutines; choose from 1 to %d", n, maxGoroutines)
	}
	return nil
}

// Draw draws the workload's keys for a cache of the given capacity. The same
// arguments give the same keys.
func (w Workload) Draw(capacity, goroutines int) (*Traffic[uint64], error) {
	if err := checkGoroutines(goroutines); err != nil {
		return nil, err
	}
	keys := math.Ceil(w.Keys * float64(capacity))
	switch {
	case capacity < 1 || capacity > maxRequests/requestsPerEntry:
		return nil, fmt.Errorf("loadtest: the capacity is %d; choose from 1 to %d", capacity, maxRequests/requestsPerEntry)
	case !(keys >= 1 && keys <= maxZipfKeys):
		return nil, fmt.Errorf("loadtest: Workload.Keys is %v, which gives too few or too many keys", w.Keys)
	case w.SetEvery < 0:
		return nil, errors.New("loadtest: Workload.SetEvery is negative")
	case w.SetEvery > 0 && w.Aside:
		return nil, errors.New("loadtest: Workload.SetEvery and Workload.Aside are both set; choose one")
	}

	t := &Traffic[uint64]{
		workload: w,
		fill:     make([]uint64, int(min(keys, float64(capacity)))),
		streams:  make([][]uint64, goroutines),
	}
	for i := range t.fill {
		t.fill[i] = scatter(uint64(i) + 1)
	}
	// In order of rank, the hot entries would be neighbours in memory.
	slices.Sort(t.fill)

	total := requestsPerEntry * capacity
	length := max(total/goroutines, min(total, fullStream, maxRequests/goroutines), batch)
	ranks := newZipf(keys)
	var drawing sync.WaitGroup
	for g := range t.streams {
		drawing.Add(1)
		go func() {
			defer drawing.Done()
			random := rand.New(rand.NewPCG(scatter(uint64(g)+1), uint64(keys)))
			stream := make([]uint64, length)
			for i := range stream {
				stream[i] = scatter(ranks.draw(random))
			}
			t.streams[g] = stream
		}()
	}
	drawing.Wait()
	return t, nil
}

// scatter is one-to-one. It turns ranks into keys that favour no hash function.
func scatter(x uint64) uint64 {
	const odd = 0xd6e8feb86659fd93
	x = (x ^ x>>32) * odd
	x = (x ^ x>>32) * odd
	return x ^ x>>32
}

// Replay deals a trace's requests out to goroutines in turn, as a server would.
// Each is a Get, and a Set on a miss. A cache of the given capacity starts with
// the trace's last keys, as it would if the trace had been played once already.
func Replay[K comparable](trace []K, capacity, goroutines int) (*Traffic[K], error) {
	if err := checkGoroutines(goroutines); err != nil {
		return nil, err
	}
	if len(trace) == 0 {
		return nil, errors.New("loadtest: the trace has no requests")
	}
	t := &Traffic[K]{workload: Workload{Name: "trace", Aside: true}, streams: make([][]K, goroutines)}
	seen := map[K]bool{}
	for i := len(trace) - 1; i >= 0 && len(t.fill) < capacity; i-- {
		if !seen[trace[i]] {
			seen[trace[i]] = true
			t.fill = append(t.fill, trace[i])
		}
	}
	slices.Reverse(t.fill)

	// A short trace is repeated, so that every stream is a batch long.
	requests := len(trace) * ((goroutines*batch-1)/len(trace) + 1)
	for g := range t.streams {
		t.streams[g] = make([]K, 0, requests/goroutines+1)
		for i := g; i < requests; i += goroutines {
			t.streams[g] = append(t.streams[g], trace[i%len(trace)])
		}
	}
	return t, nil
}

// MapKeys returns the same traffic with keys of another type. It calls key once
// for each distinct key.
func MapKeys[K any](t *Traffic[uint64], key func(uint64) K) *Traffic[K] {
	made := make(map[uint64]K, len(t.fill))
	convert := func(from []uint64) []K {
		to := make([]K, len(from))
		for i, n := range from {
			k, ok := made[n]
			if !ok {
				k = key(n)
				made[n] = k
			}
			to[i] = k
		}
		return to
	}
	out := &Traffic[K]{workload: t.workload, fill: convert(t.fill)}
	for _, stream := range t.streams {
		out.streams = append(out.streams, convert(stream))
	}
	return out
}

// StringKey returns the 21-byte string that stands for a key. Give it to [MapKeys].
func StringKey(key uint64) string { return fmt.Sprintf("user:%016x", key) }

// Stream returns the keys of goroutine g, for a loop of the caller's own. They
// must not be modified.
func (t *Traffic[K]) Stream(g int) []K { return t.streams[g] }

// Fill returns the keys to store before the first request. They must not be modified.
func (t *Traffic[K]) Fill() []K { return t.fill }
