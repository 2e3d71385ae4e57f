package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/winnowcache/winnow/policy"
)

// Belady is the Policy of the results that give the offline optimum.
const Belady = "belady"

// Options say which caches to replay a trace through: each policy at each capacity.
type Options struct {
	Policies []policy.Factory
	// Belady adds the fewest misses that a cache which admits every key could have.
	// It takes memory in proportion to the trace, and capacities in entries.
	Belady bool
	// BeladyLimit, unless zero, leaves Belady out of a trace with more requests.
	BeladyLimit int64
	// Capacities default to between 1% and 50% of the keys, or for a recording to
	// between a quarter of the recorded cache's size and four times it.
	Capacities []Capacity
	// Shards defaults to 1, at which every policy is its exact algorithm.
	Shards int
	// Progress, unless nil, is called now and then on Run's goroutine.
	Progress func(Progress)
}

// Progress is how many requests one pass over the trace has handled.
type Progress struct {
	Stage       string
	Done, Total int64 // Total is zero if not known
}

// Result is the outcome for one cache. For a recording of a share of the keys,
// its figures are scaled up to the whole traffic, and so are estimates.
type Result struct {
	Policy string
	// Capacity is in entries, or in bytes if Options.Capacities are.
	Capacity int64
	Shards   int
	// Requests counts Gets, and Bytes adds up their sizes.
	Requests, Misses   int64
	Bytes, MissedBytes uint64
}

// MissRatio returns the share of the requests that missed.
func (r Result) MissRatio() float64 { return float64(r.Misses) / float64(max(1, r.Requests)) }

// ByteMissRatio returns the share of the requested bytes that missed.
func (r Result) ByteMissRatio() float64 { return float64(r.MissedBytes) / float64(max(1, r.Bytes)) }

// Run replays a trace that has not been read yet through caches that start empty,
// on every core. The results are the same in every run. They are in order of
// capacity, and then as in Options.Policies, with Belady last. Run adds to t.Notes.
//
// A percentage takes a first pass to count keys, for which a stream is copied to a
// temporary file.
func Run(ctx context.Context, t *Trace, options Options) (_ []Result, err error) {
	s := &simulation{Options: options, trace: t}
	if err := s.validate(); err != nil {
		return nil, err
	}
	source := t
	var keys int64
	if slices.ContainsFunc(s.Capacities, func(c Capacity) bool { return c.Percent > 0 }) {
		var counted *distinct
		if counted, source, err = survey(ctx, t, s.Progress); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, source.Close()) }()
		keys, s.length = scale(counted.count(), 1/t.info.Share), t.read
		about := ""
		if counted.zeros > 0 || t.info.Share < 1 {
			about = "about "
		}
		t.notef("percentages are of %s%d distinct keys", about, keys)
	}
	defer s.close()
	if err := s.build(keys); err != nil {
		return nil, err
	}
	if err := eachBatch(ctx, source, s.play); err != nil {
		return nil, err
	}
	if s.gets == 0 {
		return nil, t.named(errors.New("the trace has no reads"))
	}
	results := s.results(ctx)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return results, nil
}

// simulation is the state of one Run.
type simulation struct {
	Options
	trace   *Trace
	inBytes bool
	length  int64 // of the trace, if known

	limits  []int64
	players []*player // by limit, and then by policy
	future  *future   // nil without Belady

	gets, writes int64
	bytes        uint64
	// The last request's time, and the shortest TTL.
	span, leastTTL time.Duration
}

func (s *simulation) validate() error {
	if len(s.Capacities) == 0 {
		s.Capacities = defaultCapacities(s.trace.info)
	}
	if s.Progress == nil {
		s.Progress = func(Progress) {}
	}
	s.Shards, s.inBytes = cmp.Or(s.Shards, 1), s.Capacities[0].Bytes > 0
	for _, c := range s.Capacities {
		if err := c.validate(); err != nil {
			return err
		}
		if c.Bytes > 0 != s.inBytes {
			return errors.New("capacities in bytes cannot be mixed with others")
		}
	}
	switch {
	case s.trace.read > 0:
		return s.trace.named(errors.New("the trace has been read already"))
	case len(s.Policies) == 0 && !s.Belady:
		return errors.New("there is no policy to replay")
	case s.Shards < 0:
		return errors.New("the number of shards is negative")
	case s.inBytes && !s.trace.info.Sized:
		return s.trace.named(errors.New("a capacity in bytes needs a trace with sizes"))
	case s.inBytes && s.Belady:
		return errors.New("belady needs capacities in entries: it is not the optimum when sizes count")
	}
	return nil
}

// build makes the caches. A recording of a share of the keys is replayed through
// that share of each cache, with shards of the same size.
func (s *simulation) build(keys int64) error {
	for _, c := range s.Capacities {
		s.limits = append(s.limits, c.limit(keys))
	}
	slices.Sort(s.limits)
	s.limits = slices.Compact(s.limits)
	info := s.trace.info
	for _, limit := range s.limits {
		for _, factory := range s.Policies {
			p, err := newPlayer(factory, scale(limit, info.Share), s.inBytes, int(scale(int64(s.Shards), info.Share)), info.Timed)
			if err != nil {
				return err
			}
			s.players = append(s.players, p)
		}
	}
	const fewEntries = 100
	if least := scale(s.limits[0], info.Share); info.Share < 1 && least < fewEntries {
		s.trace.notef("capacity %d scales down to %d, too few for a good estimate; record a larger share", s.limits[0], least)
	}
	if s.Belady {
		s.future = newFuture(info.Sized)
	}
	return nil
}

func (s *simulation) close() {
	for _, p := range s.players {
		_ = p.cache.Close() // It never fails.
	}
}

func (s *simulation) play(batch []Request, read int64) error {
	switch length := max(read, s.length); {
	case s.future == nil:
	case s.BeladyLimit > 0 && length > s.BeladyLimit:
		s.trace.notef("belady is left out to save memory, as there are over %d requests; ask for it by name", s.BeladyLimit)
		s.future = nil
	case length > maxBelady:
		return s.trace.named(fmt.Errorf("belady can replay at most %d requests", maxBelady))
	}
	inParallel(1+len(s.players), func(i int) {
		if i == 0 {
			s.measure(batch)
		} else {
			s.players[i-1].play(batch)
		}
	})
	s.Progress(Progress{Stage: "replaying", Done: read, Total: s.length})
	return nil
}

// measure does the work on a batch that is the same for every cache.
func (s *simulation) measure(batch []Request) {
	for i := range batch {
		r := &batch[i]
		if r.Op == Get {
			s.gets++
			s.bytes += uint64(r.Size)
		} else {
			s.writes++
		}
		if s.span = r.Time; r.TTL > 0 && (s.leastTTL == 0 || r.TTL < s.leastTTL) {
			s.leastTTL = r.TTL
		}
	}
	if s.future != nil {
		s.future.add(batch)
	}
}

func (s *simulation) results(ctx context.Context) (results []Result) {
	t := s.trace
	optimum := make([]counts, len(s.limits))
	if s.future != nil {
		inParallel(len(s.limits), func(i int) { optimum[i] = s.future.replay(ctx, scale(s.limits[i], t.info.Share)) })
		if t.info.Timed {
			t.notef("belady ignores TTLs, so it is a loose bound")
		}
	}
	if s.span < s.leastTTL {
		t.notef("nothing expires: the trace spans %v and its shortest TTL is %v; check the unit of its times", s.span, s.leastTTL)
	}
	if s.writes > 0 {
		t.notef("writes and deletes (%d) are replayed, but only reads count as requests", s.writes)
	}
	requests, weight := t.tally.weigh(s.gets, t.info.Share)
	add := func(name string, limit int64, shards int, c counts) {
		results = append(results, Result{
			Policy: name, Capacity: limit, Shards: shards,
			Requests: requests, Misses: min(requests, int64(math.Round(float64(c.misses)*weight))),
			Bytes: s.bytes, MissedBytes: c.missedBytes,
		})
	}
	for i, limit := range s.limits {
		for _, p := range s.players[i*len(s.Policies):][:len(s.Policies)] {
			if add(p.cache.Policy(), limit, s.Shards, p.counts); p.refusals > 0 {
				t.notef("%s at %d refused %d writes, which were too large or found nothing that it may evict",
					p.cache.Policy(), limit, p.refusals)
			}
		}
		if s.future != nil {
			add(Belady, limit, 1, optimum[i])
		}
	}
	return results
}
