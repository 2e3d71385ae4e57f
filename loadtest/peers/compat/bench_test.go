package compat

import (
	"fmt"
	"testing"
	"time"

	originalarc "github.com/hashicorp/golang-lru/arc/v2"
	original "github.com/hashicorp/golang-lru/v2"
	originalexpirable "github.com/hashicorp/golang-lru/v2/expirable"
	originalgocache "github.com/patrickmn/go-cache"

	gocache "github.com/winnowcache/winnow/compat/gocache"
	"github.com/winnowcache/winnow/compat/lru"
	"github.com/winnowcache/winnow/compat/lru/arc"
	"github.com/winnowcache/winnow/compat/lru/expirable"
	"github.com/winnowcache/winnow/loadtest"
)

type target = loadtest.Target[uint64, uint64]

func lruTarget[C interface {
	Get(uint64) (uint64, bool)
	Add(uint64, uint64) bool
	Purge()
}](c C, err error) (target, error) {
	return target{Get: c.Get, Set: func(k, v uint64) { c.Add(k, v) }, Close: c.Purge}, err
}

// BenchmarkCompat runs each kind of cache in turns with golang-lru's, and reports
// both medians and their ratio. A cell takes three seconds, whatever b.N is.
func BenchmarkCompat(b *testing.B) {
	const size = loadtest.Capacity
	kinds := []struct {
		name         string
		ours, theirs func() (target, error)
	}{
		{
			"Cache",
			func() (target, error) { return lruTarget(lru.New[uint64, uint64](size)) },
			func() (target, error) { return lruTarget(original.New[uint64, uint64](size)) },
		},
		{
			"TwoQueueCache",
			func() (target, error) {
				c, err := lru.New2Q[uint64, uint64](size)
				return target{Get: c.Get, Set: c.Add}, err
			},
			func() (target, error) {
				c, err := original.New2Q[uint64, uint64](size)
				return target{Get: c.Get, Set: c.Add}, err
			},
		},
		{
			"ARCCache",
			func() (target, error) {
				c, err := arc.NewARC[uint64, uint64](size)
				return target{Get: c.Get, Set: c.Add}, err
			},
			func() (target, error) {
				c, err := originalarc.NewARC[uint64, uint64](size)
				return target{Get: c.Get, Set: c.Add}, err
			},
		},
		{
			"expirable",
			func() (target, error) { return lruTarget(expirable.NewLRU[uint64, uint64](size, nil, time.Hour), nil) },
			func() (target, error) {
				return lruTarget(originalexpirable.NewLRU[uint64, uint64](size, nil, time.Hour), nil)
			},
		},
	}
	for _, kind := range kinds {
		b.Run(kind.name, func(b *testing.B) {
			compare(b, func(key uint64) uint64 { return key }, loadtest.Uint64Value, kind.ours, kind.theirs)
		})
	}
}

// BenchmarkGoCache is BenchmarkCompat for go-cache, with items that expire in an
// hour and items that never do. Neither cache has a limit.
func BenchmarkGoCache(b *testing.B) {
	targetOf := func(get func(string) (any, bool), set func(string, any)) (loadtest.Target[string, any], error) {
		return loadtest.Target[string, any]{Get: get, Set: set}, nil
	}
	for _, ttl := range []time.Duration{time.Hour, 0} {
		b.Run(fmt.Sprint("ttl=", ttl), func(b *testing.B) {
			compare(b, loadtest.StringKey, func(n uint64) any { return n },
				func() (loadtest.Target[string, any], error) {
					c := gocache.New(ttl, time.Minute)
					return targetOf(c.Get, c.SetDefault)
				},
				func() (loadtest.Target[string, any], error) {
					c := originalgocache.New(ttl, time.Minute)
					return targetOf(c.Get, c.SetDefault)
				})
		})
	}
}

func compare[K, V any](b *testing.B, key func(uint64) K, value func(uint64) V, ours, theirs func() (loadtest.Target[K, V], error)) {
	for _, workload := range loadtest.Workloads() {
		for _, goroutines := range []int{1, 2} {
			b.Run(fmt.Sprintf("%s/goroutines=%d", workload.Name, goroutines), func(b *testing.B) {
				traffic := loadtest.MapKeys(must(workload.Draw(loadtest.Capacity, goroutines)), key)
				got := must(loadtest.Run(b.Context(), traffic, value, loadtest.Options{},
					loadtest.Contender[K, V]{Name: "winnow", New: ours},
					loadtest.Contender[K, V]{Name: "original", New: theirs}))
				b.ReportMetric(0, "ns/op")
				for _, r := range got {
					b.ReportMetric(r.Throughput/1e6, r.Name+"-M/s")
					b.ReportMetric(100*r.HitRatio, r.Name+"-hit%")
				}
				b.ReportMetric(got[0].Throughput/got[1].Throughput, "ratio")
			})
		}
	}
}
