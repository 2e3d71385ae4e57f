package adaptive_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sieve"
)

// BenchmarkBesideSIEVE reports the time of a request as a multiple of SIEVE's.
// The two take turns, so one iteration is a whole measurement.
func BenchmarkBesideSIEVE(b *testing.B) {
	contender := func(factory policy.Factory) loadtest.Contender[uint64, uint64] {
		return loadtest.Winnow("", winnow.Config[uint64, uint64]{Capacity: loadtest.Capacity, Policy: factory})
	}
	for _, workload := range loadtest.Workloads() {
		for _, goroutines := range []int{1, 2} {
			b.Run(fmt.Sprintf("%s/%d", workload.Name, goroutines), func(b *testing.B) {
				traffic, err := workload.Draw(loadtest.Capacity, goroutines)
				require.NoError(b, err)
				for b.Loop() {
					results, err := loadtest.Run(b.Context(), traffic, loadtest.Uint64Value,
						loadtest.Options{Round: 100 * time.Millisecond}, contender(adaptive.New()), contender(sieve.New()))
					require.NoError(b, err)
					b.ReportMetric(1e9/results[0].Throughput, "ns/op")
					b.ReportMetric(results[1].Throughput/results[0].Throughput, "x-sieve")
					b.ReportMetric(100*(results[0].HitRatio-results[1].HitRatio), "hit-points")
				}
			})
		}
	}
}
