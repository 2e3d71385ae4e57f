package loadtest

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/winnowcache/winnow"
)

// replay plays so many requests, or as many as there is time for. The hash is
// fixed, so that the same requests always give the same result.
func (t *tuner) replay(config winnow.Config[uint64, uint64], requests int, limit time.Duration) (tally, error) {
	config.Hash = func(key uint64) uint64 { return key }
	// A sample of the keys gets that share of the cache, in shards of the real size.
	config.Capacity = max(1, int(math.Round(t.Share*float64(config.Capacity))))
	config.Shards = max(1, int(math.Round(t.Share*float64(config.Shards))))
	c, err := winnow.New(config)
	if err != nil {
		return tally{}, err
	}
	target := targetOf(c)
	defer target.close()
	w := newCrew(t.ordered, target, Uint64Value)[0]
	for start := time.Now(); w.next < requests && t.ctx.Err() == nil; {
		w.play(w.take(min(batch, requests-w.next)))
		if w.next >= fewestReplayed && time.Since(start) >= limit {
			break
		}
	}
	return w.tally, t.ctx.Err()
}

// fewestReplayed is replayed whatever the budget.
const fewestReplayed = 1 << 16

// replayAll finds every hit ratio. The first replay's share of the time decides
// how many requests the others play.
func (t *tuner) replayAll() error {
	trials := t.out.Trials
	jobs := slices.Clone(trials)
	for _, trial := range trials {
		if trial.Shards = 1; !slices.ContainsFunc(jobs, trial.same) {
			jobs = append(jobs, trial)
		}
	}
	if t.Trace == nil {
		var err error
		if t.ordered, err = t.traffic(1); err != nil {
			return err
		}
	}
	limit := t.share(0.3 * float64(Cores()) / float64(len(jobs)+len(curveFactors)))
	first, err := t.replay(t.config(jobs[0]), len(t.ordered.streams[0]), limit)
	if err != nil {
		return err
	}
	t.out.Replayed = int(first.requests)
	var configs []winnow.Config[uint64, uint64]
	for _, job := range jobs[1:] {
		configs = append(configs, t.config(job))
	}
	results, err := t.replayEach("hit ratios", configs)
	if err != nil {
		return err
	}
	results = slices.Insert(results, 0, first)

	for i := range trials {
		trial, r := &trials[i], results[i]
		whole := slices.IndexFunc(jobs, Trial{Policy: trial.Policy, Shards: 1}.same)
		trial.HitRatio = r.hitRatio()
		trial.HitsLost = results[whole].hitRatio() - r.hitRatio()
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
func (t *tuner) replayEach(stage string, configs []winnow.Config[uint64, uint64]) ([]tally, error) {
	var (
		results, errs = make([]tally, len(configs)), make([]error, len(configs))
		cores         = make(chan struct{}, Cores())
		running       sync.WaitGroup
		mu            sync.Mutex
		done          int
	)
	for i, config := range configs {
		if cores <- struct{}{}; t.ctx.Err() != nil {
			break
		}
		running.Add(1)
		go func() {
			defer running.Done()
			results[i], errs[i] = t.replay(config, t.out.Replayed, math.MaxInt64)
			<-cores
			mu.Lock()
			defer mu.Unlock()
			done++
			t.progress(stage)(done, len(configs))
		}()
	}
	running.Wait()
	return results, cmp.Or(t.ctx.Err(), errors.Join(errs...))
}

var curveFactors = []float64{0.25, 0.5, 1, 2, 4}

func (t *tuner) curve() error {
	var configs []winnow.Config[uint64, uint64]
	for _, factor := range curveFactors {
		config := t.config(t.out.Best)
		config.Capacity = int(min(math.Ceil(factor*float64(t.Capacity)), math.MaxInt32))
		if len(configs) == 0 || configs[len(configs)-1].Capacity != config.Capacity {
			configs = append(configs, config)
		}
	}
	results, err := t.replayEach("other capacities", configs)
	for i, r := range results {
		t.out.Curve = append(t.out.Curve, CurvePoint{Capacity: configs[i].Capacity, HitRatio: r.hitRatio()})
	}
	return err
}
