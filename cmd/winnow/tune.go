package main

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/sim"
)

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
		"`SIZE`: entries (1000, 64k), a share of the trace's keys (5%) or bytes (64MiB) (default: as recorded, or 10%, or 65536 with no trace)")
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
		if err := cmp.Or(err, checkTuneFlags(cmd, args, options)); err != nil {
			return err
		}
		status := newProgress(cmd.ErrOrStderr())
		defer status.clear()

		view := tuneView{source: "the synthetic workload " + workload}
		if len(args) > 0 || *read != (sim.ReadOptions{}) {
			if view.trace, err = loadTrace(cmd, args, read, status); err != nil {
				return err
			}
			view.source, options.Requests, options.Info = view.trace.name, view.trace.requests, view.trace.info
			if options.Capacity, options.MaxWeight, err = view.trace.limit(size); err != nil {
				return err
			}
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

func checkTuneFlags(cmd *cobra.Command, args []string, o loadtest.TuneOptions) error {
	const mostCores = 1 << 12
	switch {
	case len(args) > 0 && cmd.Flags().Changed("workload"):
		return usagef("give a trace or --workload, not both")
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
	case c.Bytes > 0 && !traced:
		return c, usagef("--capacity is %s, and a capacity in bytes needs a trace with sizes", text)
	case c.Percent > 0 && !traced:
		return c, usagef("--capacity is %s of a trace's keys, but there is no trace", text)
	case c.Entries > math.MaxInt32:
		return c, usagef("--capacity is %s; the most is %d", text, math.MaxInt32)
	}
	return c, nil
}
