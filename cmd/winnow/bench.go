package main

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

// bench is the flags of the command, and then its results.
type bench struct {
	policies, workloads []string
	goroutines, shards  []int
	capacity, rounds    int
	budget              time.Duration
	latency             bool
	profile             string
	resolution          time.Duration

	byWorkload [][]benchRow
}

func (b *bench) rows() []benchRow { return slices.Concat(b.byWorkload...) }

// benchRow is a result in JSON. Fields may be added, and never changed.
type benchRow struct {
	Workload       string  `json:"workload"`
	Policy         string  `json:"policy"`
	Profile        string  `json:"profile"`
	Resolution     int64   `json:"clock_resolution_ns,omitempty"`
	Capacity       int     `json:"capacity"`
	Shards         int     `json:"shards"`
	Goroutines     int     `json:"goroutines"`
	Oversubscribed bool    `json:"oversubscribed"`
	Throughput     float64 `json:"requests_per_second"`
	Spread         float64 `json:"spread"`
	Speedup        float64 `json:"speedup"` // over the fewest goroutines
	HitRatio       float64 `json:"hit_ratio"`
	GetP99         int64   `json:"get_p99_ns,omitempty"`
	SetP99         int64   `json:"set_p99_ns,omitempty"`
}

func newBenchCommand() *cobra.Command {
	var b bench
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure each policy's throughput against cores on this machine",
		Long: `Measure throughput, speed-up and hit ratio for each policy at each core count.

Keys follow Zipf's law. In read (all Get) and mixed (a quarter Set) they fit the
cache. In aside (Get, and Set on a miss) and write (all Set) there are 16 times
too many.

The plain profile has uint64 keys and values and no features. The service profile
has string keys, pointer values, a TTL of an hour and statistics.`,
		Example: `  winnow bench
  winnow bench --profile service --clock-resolution 100ms
  winnow bench --policy all --workload aside --report bench.html
  winnow bench --policy sieve --shards 1,8,64 --goroutines 1,4,32 --latency`,
		Args: cobra.NoArgs,
	}
	f := cmd.Flags()
	f.StringSliceVarP(&b.policies, "policy", "p", []string{"adaptive", "sieve", "clock", "fifo", "lru", "sampled-lru"},
		"`NAMES` from 'winnow policies', or all")
	f.StringSliceVarP(&b.workloads, "workload", "w", []string{"read", "mixed", "aside", "write"}, "the workloads' `NAMES`")
	f.IntSliceVarP(&b.goroutines, "goroutines", "g", nil, "`COUNTS` of goroutines (default: up to the cores, and four to a core)")
	f.IntSliceVar(&b.shards, "shards", nil, "`COUNTS` of shards (default: the cache's own choice)")
	b.capacity = loadtest.Capacity
	f.VarP((*entriesFlag)(&b.capacity), "capacity", "c", "entries in the cache (1000, 64k)")
	f.IntVar(&b.rounds, "rounds", 5, "turns that each policy gets")
	f.DurationVar(&b.budget, "budget", 20*time.Second, "about how long to run")
	f.BoolVar(&b.latency, "latency", false, "also time single calls")
	f.StringVar(&b.profile, "profile", "plain", "the cache's `PROFILE`: plain or service")
	f.DurationVar(&b.resolution, "clock-resolution", 0, "Config.ClockResolution, for the service profile")
	output, reportFile := addOutputFlag(cmd), addReportFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status := newProgress(cmd.ErrOrStderr())
		err := b.run(cmd, status)
		status.clear()
		if err != nil {
			return err
		}
		if err := b.write(cmd.OutOrStdout(), *output); err != nil || *reportFile == "" {
			return err
		}
		return b.page().WriteFile(*reportFile)
	}
	return cmd
}

// lookupPolicies resolves --policy, without repeats.
func lookupPolicies(names []string) (factories []policy.Factory, err error) {
	var all []string
	for _, name := range names {
		if name = strings.ToLower(strings.TrimSpace(name)); name == "all" {
			all = append(all, registry.Names()...)
		} else {
			all = append(all, name)
		}
	}
	if len(all) == 0 {
		return nil, usagef("--policy is empty")
	}
	for i, name := range all {
		factory, err := registry.Lookup(name)
		if err != nil {
			return nil, usageError{err}
		}
		if !slices.Contains(all[:i], name) {
			factories = append(factories, factory)
		}
	}
	return factories, nil
}

// The limits of the counts that bench and tune take.
const (
	mostShards     = 1 << 16
	mostGoroutines = 1 << 10
)

func checkCounts(flag string, most int, counts ...int) error {
	for _, n := range counts {
		if n < 1 || n > most {
			return usagef("--%s is %d; it must be from 1 to %d", flag, n, most)
		}
	}
	return nil
}

func checkBudget(budget time.Duration) error {
	if budget <= 0 {
		return usagef("--budget is %v; it must be above zero", budget)
	}
	return nil
}

func sortedSet(counts []int) []int { return slices.Compact(slices.Sorted(slices.Values(counts))) }

// contenders returns each policy at each shard count, with the start of its row.
func contenders[K comparable, V any](b *bench, config winnow.Config[K, V]) (all []loadtest.Contender[K, V], rows []benchRow, err error) {
	factories, err := lookupPolicies(b.policies)
	if err != nil {
		return nil, nil, err
	}
	if len(b.shards) == 0 {
		b.shards = []int{0}
	}
	for _, factory := range factories {
		for _, shards := range sortedSet(b.shards) {
			config.Capacity, config.Policy, config.Shards = b.capacity, factory, shards
			c, err := winnow.New(config)
			if err != nil {
				return nil, nil, err
			}
			rows = append(rows, benchRow{
				Policy: c.Policy(), Profile: b.profile, Resolution: int64(b.resolution), Capacity: b.capacity, Shards: c.Shards(),
			})
			all = append(all, loadtest.Winnow(c.Policy(), config))
		}
	}
	return all, rows, nil
}

func (b *bench) check() (workloads []loadtest.Workload, err error) {
	if len(b.goroutines) == 0 {
		b.goroutines = append(loadtest.CoreCounts(loadtest.Cores()), min(4*loadtest.Cores(), mostGoroutines))
	}
	b.goroutines = sortedSet(b.goroutines)
	for _, name := range b.workloads {
		w, err := loadtest.LookupWorkload(name)
		if err != nil {
			return nil, usageError{err}
		}
		if !slices.Contains(workloads, w) {
			workloads = append(workloads, w)
		}
	}
	if len(workloads) == 0 {
		return nil, usagef("--workload is empty")
	}
	return workloads, cmp.Or(
		checkCounts("goroutines", mostGoroutines, b.goroutines...), checkCounts("shards", mostShards, b.shards...),
		checkCounts("capacity", 1<<24, b.capacity), checkCounts("rounds", 1000, b.rounds), checkBudget(b.budget))
}

func (b *bench) run(cmd *cobra.Command, status *progress) error {
	switch {
	case b.resolution < 0:
		return usagef("--clock-resolution is %v; it must not be negative", b.resolution)
	case b.profile == "service":
		config := winnow.Config[string, *uint64]{TTL: loadtest.ServiceTTL, Stats: true, ClockResolution: b.resolution}
		return runProfile(b, cmd, status, config, loadtest.StringKey, loadtest.PointerValue)
	case b.profile != "plain":
		return usagef("--profile is %q; it must be plain or service", b.profile)
	case b.resolution != 0:
		return usagef("--clock-resolution needs --profile service, since the plain one has no TTL")
	}
	return runProfile(b, cmd, status, winnow.Config[uint64, uint64]{}, loadtest.Uint64Value, loadtest.Uint64Value)
}

func runProfile[K comparable, V any](
	b *bench, cmd *cobra.Command, status *progress, config winnow.Config[K, V], key func(uint64) K, value func(uint64) V,
) error {
	workloads, err := b.check()
	if err != nil {
		return err
	}
	contenders, blank, err := contenders(b, config)
	if err != nil {
		return err
	}
	end, left := time.Now().Add(b.budget), len(workloads)*len(b.goroutines)
	for _, w := range workloads {
		rows := make([][]benchRow, len(contenders))
		for _, goroutines := range b.goroutines {
			traffic, err := w.Draw(b.capacity, goroutines)
			if err != nil {
				return err
			}
			results, err := loadtest.Run(cmd.Context(), loadtest.MapKeys(traffic, key), value, loadtest.Options{
				Rounds: b.rounds, Budget: max(1, time.Until(end)/time.Duration(left)), Latency: b.latency,
				Progress: func(done, total int) {
					status.show("%s on %d goroutines: turn %d of %d", w.Name, goroutines, done, total)
				},
			}, contenders...)
			if err != nil {
				return err
			}
			left--
			for i, r := range results {
				row := blank[i]
				row.Workload, row.Goroutines, row.Oversubscribed = w.Name, goroutines, goroutines > loadtest.Cores()
				row.Throughput, row.Spread, row.HitRatio = r.Throughput, r.Spread, r.HitRatio
				row.GetP99, row.SetP99 = int64(r.Get.P99), int64(r.Set.P99)
				rows[i] = append(rows[i], row)
				rows[i][len(rows[i])-1].Speedup = row.Throughput / rows[i][0].Throughput
			}
		}
		b.byWorkload = append(b.byWorkload, slices.Concat(rows...))
	}
	return nil
}
