package compat

import (
	"fmt"
	"testing"
	"time"

	original "github.com/hashicorp/golang-lru/v2"
	originalexpirable "github.com/hashicorp/golang-lru/v2/expirable"

	"github.com/winnowcache/winnow/compat/lru"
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
			"expirable",
			func() (target, error) { return lruTarget(expirable.NewLRU[uint64, uint64](size, nil, time.Hour), nil) },
			func() (target, error) {
				return lruTarget(originalexpirable.NewLRU[uint64, uint64](size, nil, time.Hour), nil)
			},
		},
	}
	for _, kind := range kinds {
		for _, workload := range loadtest.Workloads() {
			for _, goroutines := range []int{1, 2} {
				b.Run(fmt.Sprintf("%s/%s/goroutines=%d", kind.name, workload.Name, goroutines), func(b *testing.B) {
					got := must(loadtest.Run(b.Context(), must(workload.Draw(size, goroutines)), loadtest.Uint64Value, loadtest.Options{},
						loadtest.Contender[uint64, uint64]{Name: "winnow", New: kind.ours},
						loadtest.Contender[uint64, uint64]{Name: "golang-lru", New: kind.theirs}))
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
}
