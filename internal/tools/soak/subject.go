package soak

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

const (
	workers = 4

	// The keys, in order: one for each worker to pin, some that the backend lacks,
	// some that never change, and the rest, each of which one worker writes.
	firstMissing = workers
	firstFixed   = firstMissing + 8
	firstOwned   = firstFixed + 8

	// ttlUnit is about a thousand steps.
	ttlUnit = time.Millisecond
	// panicOdds is one over the share of callbacks that panic.
	panicOdds = 500
)

var errInjected = errors.New("injected panic")

// subject is a cache in front of a backend, with what is known about both.
type subject struct {
	cache     *winnow.Cache[string, value]
	config    winnow.Config[string, value]
	limit     int64 // the first, and the largest
	evictsAll bool  // the policy may evict any entry
	lasting   bool
	timed     bool // entries get TTLs of their own
	names     []string
	backend   []record

	start   time.Time
	elapsed atomic.Int64 // of an injected clock

	// clears is odd during a Clear.
	clears    atomic.Uint64
	reports   atomic.Uint64
	armed     atomic.Bool // callbacks may panic
	counts    [events]atomic.Uint64
	violation uatomic.Error
}

// record is a key in the backend. Its writer raises version, writes or deletes
// the key in the cache, and raises floor. From then on an older value is stale.
type record struct{ version, floor atomic.Uint64 }

func newSubject(p policy.Factory, rng *rand.Rand, lasting bool) (*subject, error) {
	spec, err := p.Describe()
	if err != nil {
		return nil, err
	}
	s := &subject{lasting: lasting, evictsAll: spec.Scope == policy.ScopeAll, start: time.Now()}
	entries := 1000
	if !lasting {
		entries = []int{1, 7, 100, 1500}[rng.IntN(4)]
	}
	s.backend = make([]record, firstOwned+2*workers*(1+entries/workers))
	for key := range s.backend {
		s.names = append(s.names, "key-"+strconv.Itoa(key))
	}
	s.configure(p, entries, rng)
	s.cache, err = winnow.New(s.config)
	return s, err
}

// configure leaves every feature off for a quarter of the caches, since those take
// paths of their own.
func (s *subject) configure(p policy.Factory, entries int, rng *rand.Rand) {
	s.limit = int64(entries)
	s.config = winnow.Config[string, value]{
		Capacity: entries, Policy: p, Shards: []int{0, 1, 2, 3, 16}[rng.IntN(5)], Stats: true,
		ValueCodec: codec{s}, OnError: s.onError,
	}
	if rng.IntN(4) == 0 {
		return
	}
	c, chance := &s.config, func() bool { return rng.IntN(2) == 0 }
	sometimes := func(d time.Duration) time.Duration { return d * time.Duration(rng.IntN(2)) }
	s.timed, c.OnRemove = true, s.onRemove
	c.TTL, c.IdleTTL, c.Jitter = sometimes(20*ttlUnit), sometimes(10*ttlUnit), sometimes(ttlUnit)
	c.RefreshAfter, c.NotFoundTTL = sometimes(2*ttlUnit), sometimes(ttlUnit)
	if chance() {
		c.Now = func() time.Time { return s.start.Add(s.now()) }
	}
	if chance() {
		s.limit *= heaviest / 2
		c.Capacity, c.MaxWeight = 0, s.limit
		c.Weigher = func(_ string, v value) int64 { s.mayPanic(); return v.weight() }
	}
}

func (s *subject) String() string {
	c := s.config
	return fmt.Sprintf("%s with %d shards, Capacity %d, MaxWeight %d, TTL %v, IdleTTL %v, RefreshAfter %v, NotFoundTTL %v",
		s.cache.Policy(), s.cache.Shards(), c.Capacity, c.MaxWeight, c.TTL, c.IdleTTL, c.RefreshAfter, c.NotFoundTTL)
}

func (s *subject) now() time.Duration {
	if s.config.Now == nil {
		return time.Since(s.start)
	}
	return time.Duration(s.elapsed.Load())
}

func (s *subject) weigh(v value) int64 {
	if s.config.Weigher == nil {
		return 1
	}
	return v.weight()
}

func (s *subject) fail(err error)                   { s.violation.CompareAndSwap(nil, err) }
func (s *subject) failf(format string, args ...any) { s.fail(fmt.Errorf(format, args...)) }
func (s *subject) failed() bool                     { return s.violation.Load() != nil }

func (s *subject) mayPanic() {
	if rand.IntN(panicOdds) == 0 && s.armed.Load() {
		s.counts[panicked].Add(1)
		panic(errInjected)
	}
}

// survive runs f. Any panic but an injected one is a violation.
func (s *subject) survive(f func()) {
	defer func() {
		if v := recover(); v != nil && v != any(errInjected) {
			s.failf("guarantee 16: panic: %v\n%s", v, debug.Stack())
		}
	}()
	f()
}

func (s *subject) onRemove(r winnow.Removal[string, value]) {
	if s.whole(r.Key, r.Value) && r.Value.reports.Add(1) != 1 {
		s.failf("guarantee 15: a value of key %q was reported twice, the second time as %v", r.Key, r.Cause)
	}
	s.reports.Add(1)
	if r.Value.key%16 == 0 {
		s.cache.Delete(s.names[firstMissing]) // would hang under that key's lock
	}
	s.mayPanic()
}

func (s *subject) onError(err error) {
	if !errors.Is(err, errInjected) && !errors.Is(err, errBackend) {
		s.failf("guarantee 16: background work failed: %w", err)
	}
}

func (s *subject) work(seed uint64, steps int) {
	s.armed.Store(true)
	defer s.armed.Store(false)
	var wg sync.WaitGroup
	for id := range workers {
		w := &worker{subject: s, id: id, rng: rand.New(rand.NewPCG(seed, uint64(id))), written: map[int]writing{}}
		wg.Add(1)
		go func() {
			defer wg.Done()
			for i := 0; i < steps && !s.failed(); i++ {
				s.survive(w.step)
			}
		}()
	}
	wg.Wait()
}

func (s *subject) close() {
	s.survive(func() {
		if s.fail(s.cache.Close()); s.cache.Len() != 0 {
			s.failf("guarantee 17: entries are left after Close")
		}
	})
}

// audit compares the cache's accounts with its contents. It may fail while loads
// and expiry go on in the background.
func (s *subject) audit() error {
	var entries int
	var weight int64
	for name, v := range s.cache.All() {
		if s.whole(name, v) && v.reports.Load() != 0 {
			return fmt.Errorf("guarantee 15: key %q has a value that was reported as removed", name)
		}
		entries, weight = entries+1, weight+s.weigh(v)
	}
	switch got := s.cache.Stats(); {
	case weight > s.cache.Limit():
		return fmt.Errorf("guarantee 6: the entries weigh %d, and the limit is %d", weight, s.cache.Limit())
	case entries != got.Entries || weight != got.Weight || weight != s.cache.Weight():
		return fmt.Errorf("guarantee 18: %d entries weigh %d, but Weight is %d and Stats is %+v", entries, weight, s.cache.Weight(), got)
	case s.config.OnRemove != nil && s.reports.Load() != removals(got):
		return fmt.Errorf("guarantee 15: %d of %d removals were reported", s.reports.Load(), removals(got))
	}
	return nil
}

func removals(s winnow.Stats) uint64 {
	return s.Evicted + s.Expired + s.Deleted + s.Replaced + s.Cleared
}
