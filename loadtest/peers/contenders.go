package main

import (
	"context"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"strings"
	"time"

	theine "github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/elastic/go-freelru"
	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/expirable"
	"github.com/maypok86/otter/v2"
	"github.com/maypok86/otter/v2/stats"
	phuslu "github.com/phuslu/lru"
	"github.com/puzpuzpuz/xsync/v3"
	"github.com/zeebo/xxh3"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

type key interface{ uint64 | string }

// role says what a contender is compared with.
type role string

const (
	ours      role = "winnow"
	coarse    role = "coarse"    // winnow with a ClockResolution, which is compared with stale peers too
	peer      role = "peer"      // counts toward the fastest peer
	stale     role = "stale"     // a peer that can serve an expired value
	reference role = "reference" // not a cache
)

// setup is what a measurement asks of a cache.
type setup struct {
	capacity int
	ttl      time.Duration   // of every entry; 0 is none
	stats    bool            // turn statistics on, where they can be off
	loading  context.Context // if not nil, read through a loader with this context
}

// instance is a cache, with nil for each feature that it lacks.
type instance[K key, V any] struct {
	loadtest.Target[K, V]
	getOrLoad  func(K) (V, error)
	setWithTTL func(K, V, time.Duration)
	resize     func(int) error
	save       func(io.Writer) error
}

type contender[K key, V any] struct {
	name  string
	role  role
	build func(setup) (instance[K, V], error)
}

// rivals returns the contenders other than winnow, with or without a TTL.
//
// Two of them compare deadlines with a clock that a goroutine refreshes, so they
// serve an expired value whenever that goroutine runs late. theine has such a
// clock too, but reads the real one within 30 s of a deadline, so it counts as exact.
func rivals[K key, V any](timed bool) []contender[K, V] {
	if timed {
		return []contender[K, V]{
			{"otter", peer, newOtter[K, V]},
			{"otter-coarse", stale, newCoarseOtter[K, V]},
			{"theine", peer, newTheine[K, V]},
			{"ristretto", peer, newRistretto[K, V]},
			{"phuslu", stale, newTimedPhuslu[K, V]},
			{"freelru", peer, newFreeLRU[K, V]},
			{"golang-lru", peer, newTimedGolangLRU[K, V]},
		}
	}
	return []contender[K, V]{
		{"otter", peer, newOtter[K, V]},
		{"theine", peer, newTheine[K, V]},
		{"ristretto", peer, newRistretto[K, V]},
		{"phuslu", peer, newPhuslu[K, V]},
		{"freelru", peer, newFreeLRU[K, V]},
		{"golang-lru", peer, newGolangLRU[K, V]},
		{"xsync", reference, newMap[K, V]},
	}
}

// resolution is the ClockResolution of winnow-coarse.
const resolution = 100 * time.Millisecond

// choose returns the named contenders that exist with or without a TTL. With no
// names it is winnow's default, its SIEVE and every rival.
func choose[K key, V any](names []string, timed bool) (chosen []contender[K, V], err error) {
	if len(names) == 0 {
		chosen, err = choose[K, V]([]string{"winnow", "winnow/sieve"}, timed)
		return append(chosen, rivals[K, V](timed)...), err
	}
	for _, name := range names {
		named := func(c contender[K, V]) bool { return c.name == name }
		if policyName, ok := strings.CutPrefix(name, "winnow/"); ok {
			factory, err := registry.Lookup(policyName)
			if err != nil {
				return nil, err
			}
			chosen = append(chosen, contender[K, V]{name, ours, newWinnow[K, V](factory, 0)})
		} else if name == "winnow" {
			chosen = append(chosen, contender[K, V]{name, ours, newWinnow[K, V](nil, 0)})
		} else if name == "winnow-coarse" {
			chosen = append(chosen, contender[K, V]{name, coarse, newWinnow[K, V](nil, resolution)})
		} else if i := slices.IndexFunc(rivals[K, V](timed), named); i >= 0 {
			chosen = append(chosen, rivals[K, V](timed)[i])
		} else if !slices.ContainsFunc(rivals[K, V](!timed), named) {
			return nil, fmt.Errorf("unknown contender %q; choose from %s", name, contenderNames)
		}
	}
	return chosen, nil
}

const contenderNames = "winnow, winnow-coarse, winnow/POLICY, otter, otter-coarse, theine, ristretto, phuslu, freelru, golang-lru, xsync"

func newWinnow[K key, V any](factory policy.Factory, resolution time.Duration) func(setup) (instance[K, V], error) {
	return func(s setup) (in instance[K, V], err error) {
		c, err := winnow.New(winnow.Config[K, V]{
			Capacity: s.capacity, TTL: s.ttl, Stats: s.stats, Policy: factory, ClockResolution: resolution,
		})
		if err != nil {
			return in, err
		}
		in.Get = func(k K) (V, bool) { return c.Get(k) }
		in.Set = func(k K, v V) { c.Set(k, v) }
		in.Close = func() { _ = c.Close() }
		loader := zero[K, V] // Each mention of a generic function allocates a closure.
		in.getOrLoad = func(k K) (V, error) { return c.GetOrLoad(s.loading, k, loader) }
		in.setWithTTL = func(k K, v V, ttl time.Duration) { c.SetWithTTL(k, v, ttl) }
		in.resize = func(n int) error { return c.Resize(int64(n)) }
		in.save = func(w io.Writer) error { return c.Save(context.Background(), w) }
		return in, nil
	}
}

// zero is a loader that costs nothing, so that what is measured is the cache.
func zero[K key, V any](context.Context, K) (value V, err error) { return value, nil }

func newOtter[K key, V any](s setup) (instance[K, V], error) { return otterWith[K, V](s, nil) }

// newCoarseOtter's clock stops when it is collected.
func newCoarseOtter[K key, V any](s setup) (instance[K, V], error) {
	return otterWith[K, V](s, otter.NewCoarseClock(10*time.Millisecond))
}

func otterWith[K key, V any](s setup, clock otter.Clock) (in instance[K, V], err error) {
	options := &otter.Options[K, V]{MaximumSize: s.capacity, InitialCapacity: s.capacity, Clock: clock}
	if s.ttl > 0 {
		options.ExpiryCalculator = otter.ExpiryWriting[K, V](s.ttl)
	}
	if s.stats {
		options.StatsRecorder = stats.NewCounter()
	}
	c, err := otter.New(options)
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (V, bool) { return c.GetIfPresent(k) }
	in.Set = func(k K, v V) { c.Set(k, v) }
	loader := otter.LoaderFunc[K, V](zero[K, V])
	in.getOrLoad = func(k K) (V, error) { return c.Get(s.loading, k, loader) }
	in.Settle = c.CleanUp
	in.Close = func() { c.StopAllGoroutines() }
	in.setWithTTL = func(k K, v V, ttl time.Duration) { c.Set(k, v); c.SetExpiresAfter(k, ttl) }
	in.resize = func(n int) error { c.SetMaximum(uint64(n)); return nil }
	in.save = func(w io.Writer) error { return otter.SaveCacheTo(c, w) }
	return in, nil
}

// newTheine leaves the entry pool off, as it is by default: its authors warn
// that it admits races.
func newTheine[K key, V any](s setup) (in instance[K, V], err error) {
	if s.loading != nil {
		return newLoadingTheine[K, V](s)
	}
	c, err := theine.NewBuilder[K, V](int64(s.capacity)).Build()
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.SetWithTTL(k, v, 1, s.ttl) }
	in.Settle, in.Close = c.Wait, c.Close
	in.setWithTTL = func(k K, v V, ttl time.Duration) { c.SetWithTTL(k, v, 1, ttl) }
	in.save = func(w io.Writer) error { return c.SaveCache(1, w) }
	return in, nil
}

func newLoadingTheine[K key, V any](s setup) (in instance[K, V], err error) {
	c, err := theine.NewBuilder[K, V](int64(s.capacity)).BuildWithLoader(func(context.Context, K) (theine.Loaded[V], error) {
		return theine.Loaded[V]{Cost: 1, TTL: s.ttl}, nil
	})
	if err != nil {
		return in, err
	}
	in.getOrLoad = func(k K) (V, error) { return c.Get(s.loading, k) }
	in.Set = func(k K, v V) { c.SetWithTTL(k, v, 1, s.ttl) }
	in.Settle, in.Close = c.Wait, c.Close
	return in, nil
}

// newRistretto has no resize: UpdateMaxCost evicts nothing until later writes do.
func newRistretto[K key, V any](s setup) (in instance[K, V], err error) {
	c, err := ristretto.NewCache(&ristretto.Config[K, V]{
		MaxCost: int64(s.capacity), NumCounters: 10 * int64(s.capacity), BufferItems: 64, IgnoreInternalCost: true,
		Metrics: s.stats,
	})
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.SetWithTTL(k, v, 1, s.ttl) }
	in.Settle, in.Close = c.Wait, c.Close
	in.setWithTTL = func(k K, v V, ttl time.Duration) { c.SetWithTTL(k, v, 1, ttl) }
	return in, nil
}

func newPhuslu[K key, V any](s setup) (in instance[K, V], err error) {
	c := phuslu.NewLRUCache[K, V](s.capacity)
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.Set(k, v) }
	return in, nil
}

func newTimedPhuslu[K key, V any](s setup) (in instance[K, V], err error) {
	c := phuslu.NewTTLCache[K, V](s.capacity)
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.Set(k, v, s.ttl) }
	loader := func(context.Context, K) (value V, ttl time.Duration, err error) { return value, s.ttl, nil }
	in.getOrLoad = func(k K) (V, error) {
		value, err, _ := c.GetOrLoad(s.loading, k, loader)
		return value, err
	}
	in.setWithTTL = func(k K, v V, ttl time.Duration) { c.Set(k, v, ttl) }
	return in, nil
}

func newFreeLRU[K key, V any](s setup) (in instance[K, V], err error) {
	c, err := freelru.NewSharded[K, V](uint32(s.capacity), quickHash[K]())
	if err != nil {
		return in, err
	}
	c.SetLifetime(s.ttl)
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.Add(k, v) }
	in.setWithTTL = func(k K, v V, ttl time.Duration) { c.AddWithLifetime(k, v, ttl) }
	return in, nil
}

// quickHash returns one multiplication for integers, and for strings XXH3, the
// quickest portable hash in freelru's own comparison.
func quickHash[K key]() func(K) uint32 {
	if f, ok := any(func(s string) uint32 { return uint32(xxh3.HashString(s)) }).(func(K) uint32); ok {
		return f
	}
	return any(func(n uint64) uint32 {
		hi, lo := bits.Mul64(n, 0x9e3779b97f4a7c15)
		return uint32(hi ^ lo)
	}).(func(K) uint32)
}

func newGolangLRU[K key, V any](s setup) (in instance[K, V], err error) {
	c, err := golanglru.New[K, V](s.capacity)
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.Add(k, v) }
	in.resize = func(n int) error { c.Resize(n); return nil }
	return in, nil
}

// newTimedGolangLRU starts a goroutine that cannot be stopped, so Close can only
// empty the cache.
func newTimedGolangLRU[K key, V any](s setup) (in instance[K, V], err error) {
	c := expirable.NewLRU[K, V](s.capacity, nil, s.ttl)
	in.Get = func(k K) (V, bool) { return c.Get(k) }
	in.Set = func(k K, v V) { c.Add(k, v) }
	in.Close = c.Purge
	return in, nil
}

// newMap never evicts. It shows the cost of lookup alone.
func newMap[K key, V any](s setup) (in instance[K, V], err error) {
	m := xsync.NewMapOf[K, V](xsync.WithPresize(s.capacity))
	in.Get = func(k K) (V, bool) { return m.Load(k) }
	in.Set = func(k K, v V) { m.Store(k, v) }
	return in, nil
}

func (in instance[K, V]) settle() {
	if in.Settle != nil {
		in.Settle()
	}
}

// settleAt keeps a write queue from overflowing in a loop whose index is i.
func (in instance[K, V]) settleAt(i int) {
	if i%1024 == 0 {
		in.settle()
	}
}

func (in instance[K, V]) close() {
	if in.Close != nil {
		in.Close()
	}
}
