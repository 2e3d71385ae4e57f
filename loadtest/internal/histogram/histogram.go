// Package histogram records the durations of calls.
package histogram

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// longest is the ceiling of a recorded duration.
const longest = time.Hour

// Histogram holds durations to two significant figures. It is for one goroutine.
// The zero value is empty.
type Histogram struct{ counts *counts }

// counts is padded, since each goroutine stores to its own at every call.
type counts struct {
	_ [128]byte
	hdrhistogram.Histogram
	_ [128]byte
}

// Summary is the percentiles of a Histogram.
type Summary struct {
	Calls               int64
	P50, P99, P999, Max time.Duration
}

var epoch = time.Now()

// Now reads the monotonic clock alone, which takes half as long as time.Now.
func Now() time.Duration { return time.Since(epoch) }

// Prepare allocates the histogram. It must come before Since.
func (h *Histogram) Prepare() {
	if h.counts == nil {
		h.counts = &counts{Histogram: *hdrhistogram.New(1, int64(longest), 2)}
	}
}

// Since records the time since start, which came from Now.
func (h *Histogram) Since(start time.Duration) {
	took := min(Now()-start, longest)
	_ = h.counts.RecordValue(int64(took)) // it fails only beyond longest
}

// Merge adds the durations of other.
func (h *Histogram) Merge(other *Histogram) {
	if other.counts != nil {
		h.Prepare()
		h.counts.Merge(&other.counts.Histogram)
	}
}

// Summary returns the percentiles, or zero if nothing was recorded.
func (h *Histogram) Summary() Summary {
	if h.counts == nil || h.counts.TotalCount() == 0 {
		return Summary{}
	}
	at := func(percent float64) time.Duration { return time.Duration(h.counts.ValueAtPercentile(percent)) }
	return Summary{Calls: h.counts.TotalCount(), P50: at(50), P99: at(99), P999: at(99.9), Max: time.Duration(h.counts.Max())}
}
