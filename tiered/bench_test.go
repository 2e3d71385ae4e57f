package tiered_test

import (
	"testing"
	"time"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

// BenchmarkHangDetection reports the longest that an idle cache kept its copies
// after Redis stopped, in Timeouts. The documented bound is 3.
func BenchmarkHangDetection(b *testing.B) {
	s := redistest.Start(b)
	s.Do("SET", "p:k", "v")
	c := open(b, s, impatient)
	var longest time.Duration
	for b.Loop() {
		awaitLocal(b, c, "k", "v")
		start := time.Now()
		s.Pause()
		awaitEmpty(b, c)
		longest = max(longest, time.Since(start))
		s.Resume()
	}
	b.ReportMetric(float64(longest)/float64(shortTimeout), "timeouts")
}
