package compat

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
)

// sizes reach into the thousands, where the engine compacts its slots and
// replaces its policy.
var sizes = []int{1, 2, 3, 7, 64, 2500}

const seeds = 2

// shared is what all of golang-lru's caches have in common.
type shared interface {
	Get(int) (int, bool)
	Peek(int) (int, bool)
	Contains(int) bool
	Keys() []int
	Values() []int
	Len() int
	Purge()
}

type resizer interface{ Resize(int) int }

type removal struct{ key, value int }

// side is one implementation, and what its callback has heard.
type side[C shared] struct {
	cache C

	mu    sync.Mutex // Expiry is reported from other goroutines.
	heard []removal
}

func (s *side[C]) hear(key, value int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = append(s.heard, removal{key, value})
}

// news returns what the callback has heard since the last call.
func (s *side[C]) news() (heard []removal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	heard, s.heard = s.heard, nil
	return heard
}

// call makes one call and returns its results.
type call[C shared] struct {
	name     string
	weight   int  // how often it is drawn, relative to the others
	anyOrder bool // the order of its callbacks is unspecified
	run      func(c C, key, value int) []any
}

func results(all ...any) []any { return all }

// script makes the same seeded calls on both implementations, and compares every
// result and every callback.
type script[C shared] struct {
	t           *testing.T
	rng         *rand.Rand
	size, step  int
	got, want   *side[C]
	add, remove call[C]
	others      []call[C]
	// between, if set, runs between calls.
	between func()
}

func forEachSeed(t *testing.T, sizes []int, f func(t *testing.T, size int, rng *rand.Rand)) {
	for _, size := range sizes {
		for seed := range uint64(seeds) {
			t.Run(fmt.Sprintf("size=%d/seed=%d", size, seed), func(t *testing.T) {
				f(t, size, rand.New(rand.NewPCG(seed, uint64(size))))
			})
			if size > 1000 {
				break // One long script goes through every phase several times.
			}
		}
	}
}

func (s *script[C]) do(c call[C], key int) {
	s.step++
	got, want := c.run(s.got.cache, key, s.step), c.run(s.want.cache, key, s.step)
	if !reflect.DeepEqual(got, want) {
		s.t.Fatalf("step %d: %s(%d) returned %.200s; golang-lru returned %.200s", s.step, c.name, key, fmt.Sprint(got), fmt.Sprint(want))
	}
	s.compareCallbacks(c.name, c.anyOrder)
}

// compareCallbacks returns how many there were.
func (s *script[C]) compareCallbacks(after string, anyOrder bool) int {
	got, want := s.got.news(), s.want.news()
	if anyOrder {
		byKey := func(a, b removal) int { return cmp.Compare(a.key, b.key) }
		slices.SortFunc(got, byKey)
		slices.SortFunc(want, byKey)
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("step %d: %s reported %.200s; golang-lru reported %.200s", s.step, after, fmt.Sprint(got), fmt.Sprint(want))
	}
	return len(want)
}

// key favours low numbers, so that keys are hit, evicted and seen again.
func (s *script[C]) key() int { return s.rng.IntN(1 + s.rng.IntN(4*s.size+2)) }

func (s *script[C]) mix(steps int, calls ...call[C]) {
	var deck []call[C]
	for _, c := range calls {
		deck = append(deck, slices.Repeat([]call[C]{c}, c.weight)...)
	}
	for range steps {
		s.do(deck[s.rng.IntN(len(deck))], s.key())
		if s.between != nil {
			s.between()
		}
	}
}

// run alternates ordinary traffic with the events that rebuild the cache.
func (s *script[C]) run() {
	var (
		get      = call[C]{"Get", 8, false, func(c C, k, _ int) []any { return results(c.Get(k)) }}
		peek     = call[C]{"Peek", 1, false, func(c C, k, _ int) []any { return results(c.Peek(k)) }}
		contains = call[C]{"Contains", 1, false, func(c C, k, _ int) []any { return results(c.Contains(k)) }}
		length   = call[C]{"Len", 1, false, func(c C, _, _ int) []any { return results(c.Len()) }}
		list     = call[C]{"Keys, Values", 1, false, func(c C, _, _ int) []any { return results(c.Keys(), c.Values()) }}
		resize   = call[C]{"Resize", 1, false, func(c C, n, _ int) []any { return results(any(c).(resizer).Resize(n)) }}
		purge    = call[C]{"Purge", 1, true, func(c C, _, _ int) []any { c.Purge(); return nil }}
	)
	traffic := append([]call[C]{s.add, s.remove, get, peek, contains, length}, s.others...)
	events := []func(){
		func() { s.mix(500, get) }, // more hits than the engine queues
		func() { s.do(purge, 0) },
		func() {
			for _, key := range s.want.cache.Keys() {
				if s.rng.IntN(8) > 0 {
					s.do(s.remove, key)
				}
			}
		},
	}
	_, resizable := any(s.want.cache).(resizer)
	if resizable {
		events = append(events,
			func() { s.do(resize, s.size/5) },
			func() { s.do(resize, 1+s.rng.IntN(2*s.size)) },
			func() { s.do(resize, -s.rng.IntN(3)) },
		)
	}
	for range max(2, 250/(s.size+20)) {
		for _, i := range s.rng.Perm(len(events)) {
			if resizable {
				s.do(resize, s.size)
			}
			s.mix(3*s.size, s.add)
			s.mix(s.size+40, traffic...)
			events[i]()
			s.mix(s.rng.IntN(s.size+40), traffic...)
			s.do(list, 0)
		}
	}
}
