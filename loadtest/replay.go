package loadtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sim"
)

// adoptRequests derives the load from Requests: their reads, on a cache of entries
// that all have the mean size.
func (t *tuner) adoptRequests() error {
	switch {
	case t.MaxWeight < 0 || t.MaxWeight > 0 && t.Capacity != 0:
		return errors.New("loadtest: TuneOptions.MaxWeight must be above zero, and excludes Capacity")
	case t.MaxWeight > 0 && (t.Requests == nil || !t.Info.Sized):
		return errors.New("loadtest: TuneOptions.MaxWeight needs Requests with sizes")
	case t.Requests == nil:
		return nil
	case t.Trace != nil || t.Share != 0:
		return errors.New("loadtest: TuneOptions.Requests excludes Trace and Share")
	}
	t.Trace, t.Share = make([]uint64, 0, len(t.Requests)), t.Info.Share
	for _, r := range t.Requests {
		if r.Op.Reads() {
			t.Trace = append(t.Trace, r.Key)
		}
	}
	if len(t.Trace) == 0 {
		return errors.New("loadtest: the trace has no reads")
	}
	if t.MaxWeight > 0 {
		t.weight = min(t.MaxWeight, meanSize(t.Requests))
		t.Capacity = int(min(t.MaxWeight/t.weight, math.MaxInt32))
	}
	return nil
}

// meanSize returns the mean of the first distinct keys' sizes, and at least 1.
func meanSize(requests []sim.Request) int64 {
	const enough = 1 << 18
	sizes := map[uint64]uint32{}
	for i := 0; i < len(requests) && len(sizes) < enough; i++ {
		if r := requests[i]; r.Size > 0 {
			sizes[r.Key] = r.Size
		}
	}
	var sum int64
	for _, size := range sizes {
		sum += int64(size)
	}
	return max(1, sum/int64(max(1, len(sizes))))
}

// script is the traffic as sim replays it.
type script struct {
	info    sim.Info
	length  int
	request func(i int) sim.Request
	// keys are those of a trace's reads, or of a workload's requests after its fill.
	keys []uint64
}

func (t *tuner) newScript() (script, error) {
	switch {
	case t.Requests != nil:
		return script{t.Info, len(t.Requests), func(i int) sim.Request { return t.Requests[i] }, t.Trace}, nil
	case t.Trace != nil:
		return script{sim.Info{Share: t.Share}, len(t.Trace), func(i int) sim.Request { return sim.Request{Key: t.Trace[i]} }, t.Trace}, nil
	}
	traffic, err := t.traffic(1)
	if err != nil {
		return script{}, err
	}
	fill, keys, w := traffic.fill, traffic.streams[0], t.Workload
	return script{length: len(fill) + len(keys), keys: keys, request: func(i int) sim.Request {
		switch n := i - len(fill); {
		case n < 0:
			return sim.Request{Key: fill[i], Op: sim.Set}
		case w.Aside:
			return sim.Request{Key: keys[n], Op: sim.Get}
		case w.SetEvery > 0 && (n+1)%w.SetEvery == 0:
			return sim.Request{Key: keys[n], Op: sim.Set}
		default:
			return sim.Request{Key: keys[n], Op: sim.Lookup}
		}
	}}, nil
}

// through counts the script's reads up to most, and returns the length that holds them.
func (s script) through(most int) (length, reads int) {
	for ; length < s.length && reads < most; length++ {
		if s.request(length).Op.Reads() {
			reads++
		}
	}
	return length, reads
}

// replayJob is a configuration at a multiple of the cache's size.
type replayJob struct {
	Trial
	factor float64
}

func (t *tuner) limit(factor float64) sim.Capacity {
	if t.MaxWeight > 0 {
		return sim.Capacity{Bytes: int64(min(math.Ceil(factor*float64(t.MaxWeight)), math.MaxInt64/2))}
	}
	return sim.Capacity{Entries: int64(min(math.Ceil(factor*float64(t.Capacity)), math.MaxInt32))}
}

// replay returns the hit ratio that sim finds for the script.
func (t *tuner) replay(ctx context.Context, job replayJob, progress func(sim.Progress)) (float64, error) {
	s := t.script
	if _, reads := s.through(1); reads == 0 {
		return 0, ctx.Err()
	}
	results, err := sim.Run(ctx, sim.FromFunc("loadtest", s.info, s.length, s.request), sim.Options{
		Policies: []policy.Factory{job.factory}, Capacities: []sim.Capacity{t.limit(job.factor)}, Shards: job.Shards, Progress: progress,
	})
	if err != nil {
		return 0, err
	}
	return 1 - results[0].MissRatio(), nil
}

// fewestReplayed reads are replayed whatever the budget.
const fewestReplayed = 1 << 16

// fitScript cuts the script to what a replay gets through in the time allowed.
func (t *tuner) fitScript(job replayJob, limit time.Duration) error {
	s := &t.script
	ctx, stop := context.WithCancel(t.ctx)
	defer stop()
	start, whole := time.Now(), s.length
	fewest, _ := s.through(fewestReplayed)
	_, err := t.replay(ctx, job, func(p sim.Progress) {
		if p.Done >= int64(fewest) && time.Since(start) >= limit {
			s.length = int(p.Done)
			stop()
		}
	})
	if t.out.Replayed = len(s.keys) - (whole - s.length); t.Trace != nil {
		_, t.out.Replayed = s.through(math.MaxInt)
	}
	if ctx.Err() != nil {
		return t.ctx.Err()
	}
	return err
}

// replayAll finds every hit ratio. A first replay's share of the time decides
// how many requests they all play.
func (t *tuner) replayAll() (err error) {
	trials := t.out.Trials
	var jobs []replayJob
	indexOf := func(trial Trial) int {
		return slices.IndexFunc(jobs, func(job replayJob) bool { return job.same(trial) })
	}
	for _, trial := range trials {
		whole := trial
		whole.Shards = 1
		for _, needed := range []Trial{trial, whole} {
			if indexOf(needed) < 0 {
				jobs = append(jobs, replayJob{needed, 1})
			}
		}
	}
	if t.script, err = t.newScript(); err != nil {
		return err
	}
	if err := t.fitScript(jobs[0], t.share(0.3*float64(Cores())/float64(1+len(jobs)+len(curveFactors)))); err != nil {
		return err
	}
	ratios, err := t.replayEach("hit ratios", jobs)
	if err != nil {
		return err
	}
	for i := range trials {
		trial := &trials[i]
		trial.HitRatio = ratios[indexOf(*trial)]
		trial.HitsLost = ratios[indexOf(Trial{Policy: trial.Policy, Shards: 1})] - trial.HitRatio
	}
	return nil
}

// checkBudget times part of a fill, and gives up rounds if the fills would crowd
// out the measuring.
func (t *tuner) checkBudget() error {
	const sample, fewestRounds = 1 << 17, 3
	entries := max(1, int(min(t.Workload.Keys, 1)*float64(t.Capacity)))
	if t.Trace != nil {
		entries = countDistinct(t.whole, t.Capacity)
	}
	c, err := winnow.New(t.config(t.out.Trials[0]))
	if err != nil {
		return err
	}
	start, n := time.Now(), min(entries, sample)
	for i := range uint64(n) {
		c.Set(scatter(i), i)
	}
	fills := time.Since(start) / time.Duration(n) * time.Duration(entries) * time.Duration(len(t.out.Trials))
	if fills*defaultRounds > t.Budget/4 {
		t.rounds = fewestRounds
	}
	// Each configuration is also filled for a replay and for a probe.
	if need := fills * (fewestRounds + 2); entries > sample && need > 2*t.Budget {
		err = fmt.Errorf("loadtest: filling %d configurations of %d entries takes about %v, far over the budget of %v; "+
			"allow %v, or try fewer policies and shard counts",
			len(t.out.Trials), entries, need.Round(time.Second), t.Budget, (2*need + time.Second).Round(time.Second))
	}
	return errors.Join(err, c.Close())
}

// countDistinct stops counting at limit.
func countDistinct(keys []uint64, limit int) int {
	seen := map[uint64]struct{}{}
	for _, key := range keys {
		if seen[key] = struct{}{}; len(seen) == limit {
			break
		}
	}
	return len(seen)
}

// replayEach replays on every core, since nothing in it is timed.
func (t *tuner) replayEach(stage string, jobs []replayJob) ([]float64, error) {
	var (
		results, errs = make([]float64, len(jobs)), make([]error, len(jobs))
		cores         = make(chan struct{}, Cores())
		running       sync.WaitGroup
		mu            sync.Mutex
		done          int
	)
	for i, job := range jobs {
		if cores <- struct{}{}; t.ctx.Err() != nil {
			break
		}
		running.Add(1)
		go func() {
			defer running.Done()
			results[i], errs[i] = t.replay(t.ctx, job, nil)
			<-cores
			mu.Lock()
			defer mu.Unlock()
			done++
			t.progress(stage)(done, len(jobs))
		}()
	}
	running.Wait()
	return results, cmp.Or(t.ctx.Err(), errors.Join(errs...))
}

var curveFactors = []float64{0.25, 0.5, 1, 2, 4}

func (t *tuner) curve() error {
	var jobs []replayJob
	for _, factor := range curveFactors {
		if len(jobs) == 0 || t.limit(jobs[len(jobs)-1].factor) != t.limit(factor) {
			jobs = append(jobs, replayJob{t.out.Best, factor})
		}
	}
	ratios, err := t.replayEach("other capacities", jobs)
	for i, ratio := range ratios {
		limit := t.limit(jobs[i].factor)
		entries := min(limit.Entries+limit.Bytes/max(1, t.weight), math.MaxInt32)
		t.out.Curve = append(t.out.Curve, CurvePoint{Capacity: int(entries), MaxWeight: limit.Bytes, HitRatio: ratio})
	}
	return err
}
