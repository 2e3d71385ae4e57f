package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/sim"
)

// mostTuneRequests keeps a trace, which tune holds twice over, to 512 MiB.
const mostTuneRequests = 1 << 25

func newTuneCommand() *cobra.Command {
	var (
		options            loadtest.TuneOptions
		policies           []string
		capacity, workload string
	)
	cmd := &cobra.Command{
		Use:   "tune [TRACE]",
		Short: "Choose a policy and a shard count, and print the Config",
		Long: `Try each policy at each shard count under concurrent load, and print the
winnow.Config to run, with the reason. Give it a quiet machine like the service's.

TRACE is a file, or - for standard input, in any format that sim reads. Without
it, a synthetic workload is used.`,
		Example: `  winnow tune service.rec --cores 64 --report tune.html
  winnow tune requests.csv.gz --key-column url --capacity 100k --budget 1m
  winnow tune --workload write --capacity 1M --policy sieve`,
		Args: cobra.MaximumNArgs(1),
	}
	f := cmd.Flags()
	f.StringVarP(&capacity, "capacity", "c", "",
		"`SIZE`: entries (1000, 64k) or a share of the trace's keys (5%) (default: as recorded, or 10%, or 65536 with no trace)")
	f.DurationVar(&options.Budget, "budget", 30*time.Second, "about how long to measure for")
	f.StringSliceVarP(&policies, "policy", "p", []string{"adaptive", "s3fifo", "sieve", "lru"},
		"`NAMES` from 'winnow policies', or all; the first wins a tie")
	f.IntSliceVar(&options.Shards, "shards", nil, "`COUNTS` of shards (default: a range from 1)")
	f.IntVarP(&options.Goroutines, "goroutines", "g", loadtest.Cores(), "goroutines that make requests at once")
	f.IntVar(&options.Cores, "cores", 0, "choose the shard count for a machine of so many cores, by simulation")
	f.StringVarP(&workload, "workload", "w", "aside", "without a trace, the workload's `NAME`: read, mixed, aside or write")
	read, output, reportFile := addTraceFlags(cmd), addOutputFlag(cmd), addReportFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if options.Policies, err = lookupPolicies(policies); err != nil {
			return err
		}
		if options.Workload, err = loadtest.LookupWorkload(workload); err != nil {
			return usageError{err}
		}
		size, err := parseTuneCapacity(capacity, len(args) > 0)
		if err := cmp.Or(err, checkTuneFlags(cmd, args, options, *reportFile)); err != nil {
			return err
		}
		status := newProgress(cmd.ErrOrStderr())
		defer status.clear()

		view := tuneView{source: "the synthetic workload " + workload}
		if len(args) > 0 || *read != (sim.ReadOptions{}) {
			if view.trace, err = loadTrace(cmd, args, read, status); err != nil {
				return err
			}
			view.source, options.Trace, options.Share = view.trace.name, view.trace.keys, view.trace.info.Share
			options.Capacity = view.trace.capacity(size)
		} else {
			fmt.Fprintf(cmd.ErrOrStderr(), "note: no trace given, so %s is used; name a file, or - for standard input\n", view.source)
			options.Capacity = int(cmp.Or(size.Entries, loadtest.Capacity))
		}

		options.Progress = func(stage string, done, total int) { status.show("%s: %d of %d", stage, done, total) }
		if view.Tuning, err = loadtest.Tune(cmd.Context(), options); err != nil {
			return err
		}
		status.clear()
		view.options = options
		if err := view.write(cmd.OutOrStdout(), *output); err != nil || *reportFile == "" {
			return err
		}
		return view.page().WriteFile(*reportFile)
	}
	return cmd
}

func checkTuneFlags(cmd *cobra.Command, args []string, o loadtest.TuneOptions, reportFile string) error {
	const mostCores = 1 << 12
	switch {
	case len(args) > 0 && cmd.Flags().Changed("workload"):
		return usagef("give a trace or --workload, not both")
	case len(args) > 0 && sameFile(args[0], reportFile):
		return usagef("--report would overwrite the trace")
	case cmd.Flags().Changed("cores"):
		if err := checkCounts("cores", mostCores, o.Cores); err != nil {
			return err
		}
	}
	return cmp.Or(checkBudget(o.Budget), checkCounts("shards", mostShards, o.Shards...),
		checkCounts("goroutines", mostGoroutines, o.Goroutines))
}

// parseTuneCapacity returns the zero Capacity for empty text.
func parseTuneCapacity(text string, traced bool) (c sim.Capacity, err error) {
	if text == "" {
		return c, nil
	}
	switch c, err = sim.ParseCapacity(text); {
	case err != nil:
		return c, usageError{err}
	case c.Bytes > 0:
		return c, usagef("--capacity is %s, but tune counts entries; divide by an entry's mean size", text)
	case c.Percent > 0 && !traced:
		return c, usagef("--capacity is %s of a trace's keys, but there is no trace", text)
	case c.Entries > math.MaxInt32:
		return c, usagef("--capacity is %s; the most is %d", text, math.MaxInt32)
	}
	return c, nil
}

// loadedTrace is the reads of a trace, in memory.
type loadedTrace struct {
	name string
	info sim.Info
	keys []uint64
	// texts holds what a sample of the keys were in the file: enough to name a hot one.
	texts map[uint64]string
}

func loadTrace(cmd *cobra.Command, args []string, o *sim.ReadOptions, status *progress) (_ *loadedTrace, err error) {
	trace, err := openTrace(cmd, args, o)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, trace.Close()) }()
	t := &loadedTrace{name: trace.Name(), info: trace.Info(), texts: map[uint64]string{}}
	var writes int64
	for batch := make([]sim.Request, 1024); err == nil && len(t.keys) < mostTuneRequests; {
		// Each batch names its last key, so their lengths must not fall in step with the trace.
		n := 1 + rand.IntN(min(len(batch), 1+len(t.keys)/256))
		n, err = trace.Read(batch[:n])
		if text := trace.LastKey(); text != "" {
			t.texts[batch[n-1].Key] = fmt.Sprintf("%.200s", text)
		}
		for _, r := range batch[:n] {
			if r.Op == sim.Get {
				t.keys = append(t.keys, r.Key)
			} else {
				writes++
			}
		}
		status.show("reading: %d requests", len(t.keys))
		err = cmp.Or(cmd.Context().Err(), err)
	}
	status.clear()
	printNotes(cmd, trace)
	note := func(applies bool, text string) {
		if applies {
			fmt.Fprintln(cmd.ErrOrStderr(), "note:", text)
		}
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(t.keys) == 0:
		return nil, fmt.Errorf("%s: the trace has no reads", t.name)
	}
	note(err == nil, "tune reads only the first "+grouped(int64(len(t.keys)))+" requests of a trace")
	note(writes > 0, "tune replays reads, so it left out "+grouped(writes)+" writes and deletes")
	note(t.info.Sized || t.info.Timed, "tune ignores sizes and TTLs; sim takes them into account")
	return t, nil
}

// capacity returns the entries of the whole cache, of which a recording is a share.
func (t *loadedTrace) capacity(c sim.Capacity) int {
	entries := float64(c.Entries)
	if c == (sim.Capacity{}) {
		entries = float64(t.info.Capacity)
	}
	if entries == 0 {
		sorted := slices.Clone(t.keys)
		slices.Sort(sorted)
		entries = float64(len(slices.Compact(sorted))) / t.info.Share * cmp.Or(c.Percent, 10) / 100
	}
	return int(min(max(1, entries), math.MaxInt32))
}
