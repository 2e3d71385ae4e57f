package loadtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core/advice"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sim"
)

// TuneOptions says what [Tune] should try. Only Capacity or MaxWeight is needed.
type TuneOptions struct {
	// Capacity is the cache's, in entries.
	Capacity int
	// MaxWeight, in place of Capacity, limits the total of the Requests' sizes.
	MaxWeight int64
	// Requests, in place of Trace and Share, are a trace with all that [sim.Run]
	// replays. Info is what [sim.Trace.Info] returned after they were read.
	Requests []sim.Request
	Info     sim.Info
	// Trace is the keys requested, each by a Get and then a Set on a miss.
	Trace []uint64
	// Share is the share of the keys that Trace holds, if it is a sampled
	// recording. Capacity is still that of the whole cache. Zero is 1.
	Share float64
	// Workload is the traffic if there is no trace. The zero value is aside.
	Workload Workload
	// Policies are compared, and the earliest wins a tie. Nil, as the list or in
	// it, is the default policy.
	Policies []policy.Factory
	// Shards are the counts to try. Nil is a range from 1 that suits the cores.
	Shards []int
	// Goroutines make requests at once. Zero is GOMAXPROCS.
	Goroutines int
	// Cores, if set, chooses the shard count for a machine of so many cores, by simulation.
	Cores int
	// Budget is about how long to measure for. Zero is 30 seconds.
	Budget time.Duration
	// Progress, if set, is called after each step of a stage, by one goroutine at a time.
	Progress func(stage string, done, total int)
}

// Trial is what Tune measured of one configuration.
type Trial struct {
	Policy string
	Shards int
	// Load is from concurrent requests, with statistics off.
	Load Result
	// Contention is the share of shard locks that had to be waited for, in a
	// separate pass with statistics on.
	Contention float64
	// Waiting is the share of the goroutines' time that those waits took.
	Waiting float64
	// Imbalance is the busiest shard's traffic in that pass, as a multiple of the mean.
	Imbalance float64

	// HitRatio is from a replay in order, by [sim.Run].
	HitRatio float64
	// HitsLost is the policy's HitRatio with one shard, less this one.
	HitsLost float64

	factory policy.Factory
	locks   []uint64 // by shard, in the probe
	probe   probe
}

// Tuning is the outcome of [Tune].
type Tuning struct {
	// Best is the configuration to run, and Reasons say why, a sentence each.
	Best    Trial
	Reasons []string
	// Trials are by policy, and then by shard count.
	Trials []Trial
	// Goroutines is how many made requests at once.
	Goroutines int
	// Replayed is how many reads, or requests of a Workload, are behind each hit ratio. A short budget
	// makes it less than the whole trace.
	Replayed int
	// HotKeys are the keys that draw a tenth of the requests or more.
	HotKeys []HotKey
	// Curve is Best's hit ratio at a quarter of the capacity up to four times it.
	Curve []CurvePoint
	// Scaling is the throughput measured at core counts up to this machine's: of
	// Best, or with TuneOptions.Cores of its policy at every shard count.
	Scaling []Scale
	// Projection is nil without TuneOptions.Cores.
	Projection *Projection
}

// CurvePoint is the hit ratio at one capacity.
type CurvePoint struct {
	Capacity int
	HitRatio float64
	// MaxWeight is set if TuneOptions.MaxWeight is. Capacity is then what it holds
	// at the mean size.
	MaxWeight int64
}

// Scale is the requests a second of a shard count on so many cores.
type Scale struct {
	Shards, Cores int
	Throughput    float64
}

const maxCores = 1 << 12

// tuner is the state of one call of Tune.
type tuner struct {
	TuneOptions
	ctx      context.Context
	deadline time.Time
	script   script
	weight   int64    // the mean, with MaxWeight
	whole    []uint64 // Trace, scaled up if it is a sample
	usual    int      // the shard count that a cache would choose
	rounds   int
	out      Tuning
}

// Tune measures each policy at each shard count, and chooses. A miss costs far
// more than any cache operation, so it takes the configurations that miss least,
// and of those the fastest.
//
// It should have the machine to itself. It fails early if filling the caches
// alone would take much longer than the budget.
func Tune(ctx context.Context, options TuneOptions) (*Tuning, error) {
	t := &tuner{TuneOptions: options, ctx: ctx, rounds: defaultRounds}
	for _, stage := range []func() error{ctx.Err, t.plan, t.checkBudget, t.replayAll, t.loadAll, t.decide, t.scale, t.curve} {
		if err := stage(); err != nil {
			return nil, err
		}
	}
	t.out.HotKeys = hotKeys(t.script.keys, t.Share)
	return &t.out, nil
}

func (t *tuner) plan() (err error) {
	if err := t.adoptRequests(); err != nil {
		return err
	}
	switch {
	case t.Capacity < 1:
		return errors.New("loadtest: TuneOptions.Capacity must be at least 1")
	case t.Budget < 0:
		return errors.New("loadtest: TuneOptions.Budget is negative")
	case t.Cores < 0 || t.Cores > maxCores:
		return fmt.Errorf("loadtest: TuneOptions.Cores is %d; choose from 1 to %d", t.Cores, maxCores)
	case slices.ContainsFunc(t.Shards, func(n int) bool { return n < 1 }):
		return errors.New("loadtest: TuneOptions.Shards has a count below 1")
	case !(t.Share >= 0 && t.Share <= 1) || t.Share > 0 && t.Trace == nil:
		return errors.New("loadtest: TuneOptions.Share must be from 0 to 1, and needs a Trace")
	case t.Trace != nil && len(t.Trace) == 0:
		return errors.New("loadtest: the trace has no requests")
	}
	t.Share = cmp.Or(t.Share, 1)
	t.Budget = cmp.Or(t.Budget, 30*time.Second)
	t.deadline = time.Now().Add(t.Budget)
	t.Goroutines = cmp.Or(t.Goroutines, runtime.GOMAXPROCS(0))
	t.out.Goroutines = t.Goroutines
	if err := checkGoroutines(t.Goroutines); err != nil {
		return err
	}
	if t.Workload == (Workload{}) {
		t.Workload, _ = LookupWorkload("aside") // it exists
	}
	if t.Trace != nil {
		t.whole = unsample(t.Trace, t.Share)
	}

	if _, t.usual, err = describe(t.config(Trial{})); err != nil {
		return err
	}
	if len(t.Shards) == 0 {
		t.Shards = shardRange(t.Capacity, max(t.Goroutines, t.Cores), t.usual)
	}
	t.Shards = slices.Compact(slices.Sorted(slices.Values(t.Shards)))
	if len(t.Policies) == 0 {
		t.Policies = []policy.Factory{nil}
	}
	for _, factory := range t.Policies {
		for _, shards := range t.Shards {
			trial := Trial{factory: factory, Shards: shards}
			if trial.Policy, _, err = describe(t.config(trial)); err != nil {
				return err
			}
			if !slices.ContainsFunc(t.out.Trials, trial.same) {
				t.out.Trials = append(t.out.Trials, trial)
			}
		}
	}
	return nil
}

func describe(config winnow.Config[uint64, uint64]) (policyName string, shards int, err error) {
	c, err := winnow.New(config)
	if err != nil {
		return "", 0, err
	}
	return c.Policy(), c.Shards(), c.Close()
}

// shardRange returns 1, the usual count, and a few powers of two up to far more
// than the cores need, while a shard still has some entries.
func shardRange(capacity, cores, usual int) []int {
	const fewestEntries, perCore, steps = 32, 64, 6
	most := min(capacity/fewestEntries, max(4*usual, perCore*cores), advice.MaxShards)
	stride := 2
	if most >= 1<<steps {
		stride = 4
	}
	counts := []int{1, usual}
	for n := stride; n <= most; n *= stride {
		counts = append(counts, n)
	}
	return counts
}

func (a Trial) same(b Trial) bool { return a.Policy == b.Policy && a.Shards == b.Shards }

func (t *tuner) config(trial Trial) winnow.Config[uint64, uint64] {
	config := winnow.Config[uint64, uint64]{Capacity: t.Capacity, Policy: trial.factory, Shards: trial.Shards}
	if t.MaxWeight > 0 {
		config.Capacity, config.MaxWeight = 0, t.MaxWeight
		config.Weigher = func(uint64, uint64) int64 { return t.weight }
	}
	return config
}

// share returns a part of the time that is left.
func (t *tuner) share(part float64) time.Duration {
	return max(1, time.Duration(part*float64(time.Until(t.deadline))))
}

func (t *tuner) progress(stage string) func(done, total int) {
	return func(done, total int) {
		if t.Progress != nil {
			t.Progress(stage, done, total)
		}
	}
}

func (t *tuner) traffic(goroutines int) (*Traffic[uint64], error) {
	if t.Trace != nil {
		return Replay(t.whole, t.Capacity, goroutines)
	}
	return t.Workload.Draw(t.Capacity, goroutines)
}

// unsample makes traffic of the size that a sampled trace came from: 1/share
// copies of it side by side, each with keys of its own and a different start.
func unsample(trace []uint64, share float64) []uint64 {
	const most = 1 << 24
	copies := int(min(math.Round(1/share), most))
	if copies == 1 {
		return trace
	}
	whole := make([]uint64, min(int64(len(trace))*int64(copies), most))
	for i := range whole {
		nth := i % copies
		start := int(int64(nth) * int64(len(trace)) / int64(copies))
		whole[i] = scatter(trace[(start+i/copies)%len(trace)]) + uint64(nth)
	}
	return whole
}

// race has the trials take turns.
func (t *tuner) race(traffic *Traffic[uint64], trials []Trial, options Options) ([]Result, error) {
	contenders := make([]Contender[uint64, uint64], len(trials))
	for i, trial := range trials {
		contenders[i] = Winnow(trial.Policy, t.config(trial))
	}
	options.Rounds = t.rounds
	return Run(t.ctx, traffic, Uint64Value, options, contenders...)
}

func (t *tuner) loadAll() error {
	traffic, err := t.traffic(t.Goroutines)
	if err != nil {
		return err
	}
	trials := t.out.Trials
	if err := t.probeAll(traffic, trials, t.share(0.15)); err != nil {
		return err
	}
	part := 0.85
	if t.Cores > 0 {
		part = 0.6
	}
	results, err := t.race(traffic, trials, Options{Budget: t.share(part), Latency: true, Progress: t.progress("throughput")})
	for i, r := range results {
		trials[i].Load = r
	}
	return err
}

// CoreCounts returns the core counts worth measuring on a machine of n cores:
// each up to 4, then the powers of two, and n.
func CoreCounts(n int) (counts []int) {
	for c := 1; c < n; c++ {
		if c <= 4 || c&(c-1) == 0 {
			counts = append(counts, c)
		}
	}
	return append(counts, n)
}

// Cores returns how many goroutines can run at once.
func Cores() int { return min(runtime.GOMAXPROCS(0), runtime.NumCPU()) }

// scale measures fewer cores, and from there projects to more.
func (t *tuner) scale() error {
	trials := []Trial{t.out.Best}
	if t.Cores > 0 {
		trials = slices.DeleteFunc(slices.Clone(t.out.Trials), func(x Trial) bool { return x.Policy != t.out.Best.Policy })
	}
	counts := CoreCounts(Cores())
	var ends []sweep // at one core, and at all
	for i, cores := range counts {
		traffic, err := t.traffic(cores)
		if err != nil {
			return err
		}
		left := float64(len(counts) - i)
		results, err := t.race(traffic, trials, Options{Budget: t.share(0.5 / left), Progress: t.progress("scaling")})
		if err != nil {
			return err
		}
		for j, r := range results {
			trials[j].Load = r
			t.out.Scaling = append(t.out.Scaling, Scale{Shards: trials[j].Shards, Cores: cores, Throughput: r.Throughput})
		}
		if t.Cores > 0 && (i == 0 || i == len(counts)-1) {
			if err := t.probeAll(traffic, trials, t.share(0.3/left)); err != nil {
				return err
			}
			ends = append(ends, sweep{cores, slices.Clone(trials)})
		}
	}
	if t.Cores > 0 {
		t.project(ends[0], ends[len(ends)-1])
	}
	return nil
}
