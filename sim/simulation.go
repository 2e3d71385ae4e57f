package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/winnowcache/winnow"
)

// simulation is the state of one Run.
type simulation struct {
	Options
	trace   *Trace
	inBytes bool
	length  int64 // of the trace, if known

	sizes  []size
	future *future // nil without Belady

	reads, writes int64
	bytes         uint64
	// The last request's time, and the trace's shortest TTL.
	span, leastTTL time.Duration
}

// size is the caches of one capacity.
type size struct {
	limit   int64
	sample  sample
	batch   []Request // the sample's part of the present batch
	players []*player // by TTL, and then by policy
}

func (s *simulation) validate() error {
	if len(s.Capacities) == 0 {
		s.Capacities = defaultCapacities(s.trace.info)
	}
	if len(s.TTLs) == 0 {
		s.TTLs = []time.Duration{0}
	}
	if s.Progress == nil {
		s.Progress = func(Progress) {}
	}
	s.TTLs = slices.Compact(slices.Sorted(slices.Values(s.TTLs)))
	s.Shards, s.inBytes = cmp.Or(s.Shards, 1), s.Capacities[0].Bytes > 0
	if s.inBytes && s.BeladyLimit > 0 {
		s.Belady = false
	}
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
	case s.Memory < 0:
		return errors.New("the memory is negative")
	case s.TTLs[0] < 0:
		return errors.New("a TTL is negative")
	case s.inBytes && !s.trace.info.Sized:
		return s.trace.named(errors.New("a capacity in bytes needs a trace with sizes"))
	case s.inBytes && s.Belady:
		return errors.New("belady needs capacities in entries: it is not the optimum when sizes count")
	case slices.Max(s.TTLs) > 0:
		return s.trace.readTimes()
	}
	return nil
}

func (s *simulation) hasPercentages() bool {
	return slices.ContainsFunc(s.Capacities, func(c Capacity) bool { return c.Percent > 0 })
}

// limits returns the distinct capacities in order. Percentages need keys.
func (s *simulation) limits(keys *distinct) (limits []int64) {
	var count int64
	if s.hasPercentages() {
		count = scale(keys.count(), 1/s.trace.info.Share)
		about := ""
		if keys.zeros > 0 || s.trace.info.Share < 1 {
			about = "about "
		}
		s.trace.notef("percentages are of %s%d distinct keys", about, count)
	}
	for _, c := range s.Capacities {
		limits = append(limits, c.limit(count))
	}
	slices.Sort(limits)
	return slices.Compact(limits)
}

// build makes the caches. A share of the keys is replayed through that share of a
// cache, with shards of the same size.
func (s *simulation) build(keys *distinct) error {
	info, limits := s.trace.info, s.limits(keys)
	if s.Belady {
		s.future = newFuture(info.Sized)
		if keys != nil && s.dropsBelady(s.length, keys.count()) {
			s.Belady = false
		}
	}
	samples := s.samples(limits, keys)
	s.sizes = make([]size, len(limits))
	for i, limit := range limits {
		z, share := &s.sizes[i], info.Share*float64(samples[i])
		z.limit, z.sample = limit, samples[i]
		for _, ttl := range s.TTLs {
			for _, factory := range s.Policies {
				p, err := newPlayer(model{
					policy: factory, limit: scale(limit, share), shards: int(scale(int64(s.Shards), share)),
					weighted: s.inBytes, timed: info.Timed, ttl: ttl, idle: info.IdleTTL, refresh: info.RefreshAfter,
				})
				if err != nil {
					return err
				}
				z.players = append(z.players, p)
			}
		}
	}
	if i := slices.IndexFunc(samples, func(s sample) bool { return s < 1 }); i >= 0 {
		s.trace.notef("to save memory, results from capacity %d up are estimated from a sample of the keys, "+
			"of %.2g%% at the least; a larger --memory makes them exact", limits[i], 100*slices.Min(samples))
	}
	const fewEntries = 100
	if least := scale(limits[0], info.Share); info.Share < 1 && least < fewEntries {
		s.trace.notef("capacity %d scales down to %d, too few for a good estimate; record a larger share", limits[0], least)
	}
	return nil
}

// dropsBelady leaves Belady out, if it may be and the trace is too large for it.
func (s *simulation) dropsBelady(requests, keys int64) bool {
	tooLarge := requests > s.BeladyLimit || s.Memory > 0 && futureBytes(requests, keys, s.trace.info.Sized) > s.Memory/2
	if s.BeladyLimit == 0 || !tooLarge {
		return false
	}
	s.trace.notef("belady is left out to save memory; ask for it by name")
	s.future = nil
	return true
}

func (s *simulation) close() {
	for _, z := range s.sizes {
		for _, p := range z.players {
			_ = p.cache.Close() // It never fails.
		}
	}
}

func (s *simulation) play(batch []Request, read int64) error {
	length := max(read, s.length)
	if s.future != nil && !s.dropsBelady(length, int64(len(s.future.last))) && length > maxBelady {
		return s.trace.named(fmt.Errorf("belady can replay at most %d requests", maxBelady))
	}
	for i := range s.sizes {
		s.sizes[i].take(batch)
	}
	each := len(s.TTLs) * len(s.Policies)
	inParallel(1+len(s.sizes)*each, func(i int) {
		if i--; i < 0 {
			s.measure(batch)
		} else {
			z := &s.sizes[i/each]
			z.players[i%each].play(z.batch)
		}
	})
	s.Progress(Progress{Stage: "replaying", Done: read, Total: s.length})
	return nil
}

func (z *size) take(batch []Request) {
	if z.sample == 1 {
		z.batch = batch
		return
	}
	z.batch = z.batch[:0]
	for i := range batch {
		if z.sample.has(&batch[i]) {
			z.batch = append(z.batch, batch[i])
		}
	}
}

// measure does the work on a batch that is the same for every cache.
func (s *simulation) measure(batch []Request) {
	for i := range batch {
		r := &batch[i]
		if r.Op.Reads() {
			s.reads++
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
	optimum := make([]counts, len(s.sizes))
	if s.future != nil {
		inParallel(len(s.sizes), func(i int) { optimum[i] = s.future.replay(ctx, scale(s.sizes[i].limit, t.info.Share)) })
	}
	s.noteTraffic()
	// Sampled misses are set against the requests for all keys, so it does not matter
	// whether a hot key falls into the sample.
	requests := scale(s.reads, cmp.Or(t.info.Scale, 1/t.info.Share))
	for i, z := range s.sizes {
		for j, ttl := range s.TTLs {
			add := func(name string, shards int, sample sample, c counts) {
				share := t.info.Share * float64(sample)
				results = append(results, Result{
					Policy: name, Capacity: z.limit, Shards: shards, TTL: ttl,
					Requests: requests, Misses: min(requests, int64(math.Round(float64(c.misses)/share))),
					Bytes: s.bytes, MissedBytes: min(s.bytes, uint64(float64(c.missedBytes)/float64(sample))),
				})
				if sample < 1 {
					results[len(results)-1].Sample = float64(sample)
				}
			}
			for _, p := range z.players[j*len(s.Policies):][:len(s.Policies)] {
				if add(p.cache.Policy(), s.Shards, z.sample, p.counts); p.refusals > 0 {
					t.notef("%s at %d refused %d writes, which were too large or found nothing that it may evict",
						p.cache.Policy(), z.limit, p.refusals)
				}
			}
			if s.future != nil {
				add(Belady, 1, 1, optimum[i])
			}
		}
	}
	return results
}

func (s *simulation) noteTraffic() {
	t := s.trace
	if s.future != nil && (s.leastTTL > 0 || t.info.IdleTTL > 0 || slices.Max(s.TTLs) > 0) {
		t.notef("belady ignores TTLs, so it is a loose bound")
	}
	recorded := t.info.Format == Recording
	if s.TTLs[0] == 0 && s.span < s.leastTTL {
		advice := "check the unit of its times"
		if recorded {
			advice = "record for longer"
		}
		t.notef("nothing expires: the trace spans %v and its shortest TTL is %v; %s", s.span, s.leastTTL, advice)
	}
	if i := slices.IndexFunc(s.TTLs, func(ttl time.Duration) bool { return ttl > s.span }); i >= 0 && s.TTLs[i] != winnow.Forever {
		t.notef("the trace spans only %v, so nothing expires with a TTL of %v or more", s.span, s.TTLs[i])
	}
	if s.writes > 0 && !recorded {
		t.notef("writes and deletes (%d) are replayed, but only reads count as requests", s.writes)
	}
}
