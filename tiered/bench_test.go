package tiered_test

import (
	"context"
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

// BenchmarkRead measures a read from each level, on one goroutine.
func BenchmarkRead(b *testing.B) {
	s := redistest.Start(b)
	s.Do("SET", "p:k", "v")
	for _, level := range []struct {
		name, key            string
		localTTL, resolution time.Duration
	}{
		{"local", "k", time.Hour, 0}, {"local-coarse", "k", time.Hour, 10 * time.Millisecond},
		{"redis", "k", time.Nanosecond, 0}, {"miss", "none", time.Hour, 0},
	} {
		b.Run(level.name, func(b *testing.B) {
			c := open(b, s, func(c *config) { c.LocalTTL, c.ClockResolution, c.CountHits = level.localTTL, level.resolution, false })
			ctx := context.Background()
			for b.Loop() {
				if _, found, err := c.Get(ctx, level.key); found != (level.key == "k") || err != nil {
					b.Fatal(found, err)
				}
			}
		})
	}
}
