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
	peer      role = "peer"      // counts toward the fastest peer
	stale     role = "stale"     // a peer that can serve an expired value
	reference role = "reference" // not a cache
)

// setup is what a measurement asks of a cache.
type setup struct {
	capacity int
	ttl      time.Duration // of every entry; 0 is none
}

// instance is a cache, with nil for each feature that it lacks.
type instance[K key] struct {
	loadtest.Target[K, uint64]
	setWithTTL func(K, uint64, time.Duration)
	resize     func(int) error
	save       func(io.Writer) error
}

type contender[K key] struct {
	name  string
	role  role
	build func(setup) (instance[K], error)
}

// rivals returns the contenders other than winnow, with or without a TTL.
//
// Two of them compare deadlines with a clock that a goroutine refreshes, so they
// serve an expired value whenever that goroutine runs late. theine has such a
// clock too, but reads the real one within 30 s of a deadline, so it counts as exact.
func rivals[K key](timed bool) []contender[K] {
	if timed {
		return []contender[K]{
			{"otter", peer, newOtter[K]},
			{"otter-coarse", stale, newCoarseOtter[K]},
			{"theine", peer, newTheine[K]},
			{"ristretto", peer, newRistretto[K]},
			{"phuslu", stale, newTimedPhuslu[K]},
			{"freelru", peer, newFreeLRU[K]},
			{"golang-lru", peer, newTimedGolangLRU[K]},
		}
	}
	return []contender[K]{
		{"otter", peer, newOtter[K]},
		{"theine", peer, newTheine[K]},
		{"ristretto", peer, newRistretto[K]},
		{"phuslu", peer, newPhuslu[K]},
		{"freelru", peer, newFreeLRU[K]},
		{"golang-lru", peer, newGolangLRU[K]},
		{"xsync", reference, newMap[K]},
	}
}

// choose returns the named contenders that exist with or without a TTL. With no
// names it is winnow's default, its SIEVE and every rival.
func choose[K key](names []string, timed bool) (chosen []contender[K], err error) {
	if len(names) == 0 {
		chosen, err = choose[K]([]string{"winnow", "winnow/sieve"}, timed)
		return append(chosen, rivals[K](timed)...), err
	}
	for _, name := range names {
		named := func(c contender[K]) bool { return c.name == name }
		if policyName, ok := strings.CutPrefix(name, "winnow/"); ok {
			factory, err := registry.Lookup(policyName)
			if err != nil {
				return nil, err
			}
			chosen = append(chosen, contender[K]{name, ours, newWinnow[K](factory)})
		} else if name == "winnow" {
			chosen = append(chosen, contender[K]{name, ours, newWinnow[K](nil)})
		} else if i := slices.IndexFunc(rivals[K](timed), named); i >= 0 {
			chosen = append(chosen, rivals[K](timed)[i])
		} else if !slices.ContainsFunc(rivals[K](!timed), named) {
			return nil, fmt.Errorf("unknown contender %q; choose from %s", name, contenderNames)
		}
	}
	return chosen, nil
}

const contenderNames = "winnow, winnow/POLICY, otter, otter-coarse, theine, ristretto, phuslu, freelru, golang-lru, xsync"

func newWinnow[K key](factory policy.Factory) func(setup) (instance[K], error) {
	return func(s setup) (in instance[K], err error) {
		c, err := winnow.New(winnow.Config[K, uint64]{Capacity: s.capacity, TTL: s.ttl, Policy: factory})
		if err != nil {
			return in, err
		}
		in.Get = func(k K) (uint64, bool) { return c.Get(k) }
		in.Set = func(k K, v uint64) { c.Set(k, v) }
		in.Close = func() { _ = c.Close() }
		in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.SetWithTTL(k, v, ttl) }
		in.resize = func(n int) error { return c.Resize(int64(n)) }
		in.save = func(w io.Writer) error { return c.Save(context.Background(), w) }
		return in, nil
	}
}

func newOtter[K key](s setup) (instance[K], error) { return otterWith[K](s, nil) }

// newCoarseOtter's clock stops when it is collected.
func newCoarseOtter[K key](s setup) (instance[K], error) {
	return otterWith[K](s, otter.NewCoarseClock(10*time.Millisecond))
}

func otterWith[K key](s setup, clock otter.Clock) (in instance[K], err error) {
	options := &otter.Options[K, uint64]{MaximumSize: s.capacity, InitialCapacity: s.capacity, Clock: clock}
	if s.ttl > 0 {
		options.ExpiryCalculator = otter.ExpiryWriting[K, uint64](s.ttl)
	}
	c, err := otter.New(options)
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (uint64, bool) { return c.GetIfPresent(k) }
	in.Set = func(k K, v uint64) { c.Set(k, v) }
	in.Settle = c.CleanUp
	in.Close = func() { c.StopAllGoroutines() }
	in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.Set(k, v); c.SetExpiresAfter(k, ttl) }
	in.resize = func(n int) error { c.SetMaximum(uint64(n)); return nil }
	in.save = func(w io.Writer) error { return otter.SaveCacheTo(c, w) }
	return in, nil
}

// newTheine leaves the entry pool off, as it is by default: its authors warn
// that it admits races.
func newTheine[K key](s setup) (in instance[K], err error) {
	c, err := theine.NewBuilder[K, uint64](int64(s.capacity)).Build()
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.SetWithTTL(k, v, 1, s.ttl) }
	in.Settle, in.Close = c.Wait, c.Close
	in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.SetWithTTL(k, v, 1, ttl) }
	in.save = func(w io.Writer) error { return c.SaveCache(1, w) }
	return in, nil
}

// newRistretto has no resize: UpdateMaxCost evicts nothing until later writes do.
func newRistretto[K key](s setup) (in instance[K], err error) {
	c, err := ristretto.NewCache(&ristretto.Config[K, uint64]{
		MaxCost: int64(s.capacity), NumCounters: 10 * int64(s.capacity), BufferItems: 64, IgnoreInternalCost: true,
	})
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.SetWithTTL(k, v, 1, s.ttl) }
	in.Settle, in.Close = c.Wait, c.Close
	in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.SetWithTTL(k, v, 1, ttl) }
	return in, nil
}

func newPhuslu[K key](s setup) (in instance[K], err error) {
	c := phuslu.NewLRUCache[K, uint64](s.capacity)
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.Set(k, v) }
	return in, nil
}

func newTimedPhuslu[K key](s setup) (in instance[K], err error) {
	c := phuslu.NewTTLCache[K, uint64](s.capacity)
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.Set(k, v, s.ttl) }
	in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.Set(k, v, ttl) }
	return in, nil
}

func newFreeLRU[K key](s setup) (in instance[K], err error) {
	c, err := freelru.NewSharded[K, uint64](uint32(s.capacity), quickHash[K]())
	if err != nil {
		return in, err
	}
	c.SetLifetime(s.ttl)
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.Add(k, v) }
	in.setWithTTL = func(k K, v uint64, ttl time.Duration) { c.AddWithLifetime(k, v, ttl) }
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

func newGolangLRU[K key](s setup) (in instance[K], err error) {
	c, err := golanglru.New[K, uint64](s.capacity)
	if err != nil {
		return in, err
	}
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.Add(k, v) }
	in.resize = func(n int) error { c.Resize(n); return nil }
	return in, nil
}

// newTimedGolangLRU starts a goroutine that cannot be stopped, so Close can only
// empty the cache.
func newTimedGolangLRU[K key](s setup) (in instance[K], err error) {
	c := expirable.NewLRU[K, uint64](s.capacity, nil, s.ttl)
	in.Get = func(k K) (uint64, bool) { return c.Get(k) }
	in.Set = func(k K, v uint64) { c.Add(k, v) }
	in.Close = c.Purge
	return in, nil
}

// newMap never evicts. It shows the cost of lookup alone.
func newMap[K key](s setup) (in instance[K], err error) {
	m := xsync.NewMapOf[K, uint64](xsync.WithPresize(s.capacity))
	in.Get = func(k K) (uint64, bool) { return m.Load(k) }
	in.Set = func(k K, v uint64) { m.Store(k, v) }
	return in, nil
}

func (in instance[K]) settle() {
	if in.Settle != nil {
		in.Settle()
	}
}

// settleAt keeps a write queue from overflowing in a loop whose index is i.
func (in instance[K]) settleAt(i int) {
	if i%1024 == 0 {
		in.settle()
	}
}

func (in instance[K]) close() {
	if in.Close != nil {
		in.Close()
	}
}
