package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/winnowcache/winnow/policy"
)

// Belady is the Policy of the results that give the offline optimum.
const Belady = "belady"

// Options say which caches to replay a trace through: each policy at each capacity,
// with each TTL.
type Options struct {
	Policies []policy.Factory
	// Belady adds the fewest misses that a cache which admits every key could have.
	// It takes memory in proportion to the trace, and capacities in entries.
	Belady bool
	// BeladyLimit, unless zero, leaves Belady out of a trace with more requests, and
	// where it would need over half of Memory or capacities are in bytes.
	BeladyLimit int64
	// Capacities default to between 1% and 50% of the keys, or for a recording to
	// between a quarter of the recorded cache's size and four times it.
	Capacities []Capacity
	// TTLs each take the place of all the TTLs in the trace, which must have times.
	// winnow.Forever is no expiry. Zero, or an empty list, keeps the trace's own.
	TTLs []time.Duration
	// Shards defaults to 1, at which every policy is its exact algorithm.
	Shards int
	// Memory, unless zero, is about the most bytes that the caches may hold together.
	// To keep to it, the largest are scaled down and replay a sample of the keys.
	Memory int64
	// Progress, unless nil, is called now and then on Run's goroutine.
	Progress func(Progress)
}

// Progress is how many requests one pass over the trace has handled.
type Progress struct {
	Stage       string
	Done, Total int64 // Total is zero if not known
}

// Result is the outcome for one cache. For a recording of a share of the keys, or
// with a Sample, its figures are scaled up to the whole traffic, and so are estimates.
type Result struct {
	Policy string
	// Capacity is in entries, or in bytes if Options.Capacities are.
	Capacity int64
	Shards   int
	// Requests counts reads, and Bytes adds up their sizes.
	Requests, Misses   int64
	Bytes, MissedBytes uint64
	// TTL is one of Options.TTLs, or zero.
	TTL time.Duration
	// Sample, unless zero, is the share of the trace's keys that Options.Memory left
	// room to replay.
	Sample float64
}

// MissRatio returns the share of the requests that missed.
func (r Result) MissRatio() float64 { return float64(r.Misses) / float64(max(1, r.Requests)) }

// ByteMissRatio returns the share of the requested bytes that missed.
func (r Result) ByteMissRatio() float64 { return float64(r.MissedBytes) / float64(max(1, r.Bytes)) }

// Run replays a trace that has not been read yet through caches that start empty,
// or with what a recorded cache held, on every core.
//
// The results are the same in every run. They are in order of
// capacity, then of TTL, and then as in Options.Policies, with Belady last. Run adds
// to t.Notes.
//
// A percentage, or caches that might exceed Options.Memory, take a first pass to
// count keys, for which a stream is copied to a temporary file.
func Run(ctx context.Context, t *Trace, options Options) (_ []Result, err error) {
	s := &simulation{Options: options, trace: t}
	if err := s.validate(); err != nil {
		return nil, err
	}
	source := t
	var keys *distinct
	if s.hasPercentages() || slices.Min(s.samples(s.limits(nil), nil)) < 1 {
		if keys, source, err = survey(ctx, t, s.Progress); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, source.Close()) }()
		s.length = t.read
	}
	defer s.close()
	if err := s.build(keys); err != nil {
		return nil, err
	}
	if err := eachBatch(ctx, source, s.play); err != nil {
		return nil, err
	}
	if s.reads == 0 {
		return nil, t.named(errors.New("the trace has no reads"))
	}
	results := s.results(ctx)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return results, nil
}
