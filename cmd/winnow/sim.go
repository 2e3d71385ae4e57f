package main

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/policy/registry"
	"github.com/winnowcache/winnow/sim"
)

// simPolicies are compared unless --policy says otherwise, along with belady.
var simPolicies = []string{"adaptive", "s3fifo", "tinylfu", "arc", "sieve", "lru", "fifo"}

// defaultBeladyLimit bounds the time and memory of belady, where no one asked for it.
const defaultBeladyLimit = 10_000_000

func newSimCommand() *cobra.Command {
	var policies, capacities, ttls []string
	memory := memoryFlag(defaultMemory)
	var shards int
	cmd := &cobra.Command{
		Use:   "sim [TRACE]",
		Short: "Compare policies and capacities by their misses on a trace",
		Long: `Replay a trace through the real cache, for each policy at each capacity.

TRACE is a file, or - for standard input: an access log, Redis MONITOR output,
JSON Lines, logfmt, CSV, TSV, a key a line, a winnow recording, or a trace in the
ARC, LIRS, oracleGeneral or Twitter format; plain, gzip or zstd.
Without it, a built-in synthetic trace is used.`,
		Example: `  winnow sim access.log --ttl 1m,10m,1h
  winnow sim requests.csv.gz --key-column url
  winnow sim app.log --key-pattern 'looked up (\S+)'
  winnow sim oltp.arc --policy lru,sieve,belady --capacity 1000,5% -o json
  winnow sim service.rec --report curves.html`,
		Args: cobra.MaximumNArgs(1),
	}
	f := cmd.Flags()
	f.StringSliceVarP(&policies, "policy", "p", nil,
		"`NAMES` from 'winnow policies', or all (default "+strings.Join(simPolicies, ",")+",belady)")
	f.StringSliceVarP(&capacities, "capacity", "c", nil,
		"`SIZES` in entries (1000, 64k), shares of the distinct keys (5%) or bytes (64MiB) (default 1%,2%,5%,10%,25%,50%)")
	f.StringSliceVar(&ttls, "ttl", nil, "`DURATIONS` (90s, 10m, 1h, 7d, never) to try in place of the trace's own TTLs")
	f.Var(&memory, "memory", "the most memory to use; caches that need more replay a sample of the keys")
	f.IntVar(&shards, "shards", 1, "shards in each cache; with 1, every policy is its exact algorithm")
	read, output, reportFile := addTraceFlags(cmd), addOutputFlag(cmd), addReportFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		for _, name := range []string{"policy", "capacity", "ttl"} {
			if list, _ := f.GetStringSlice(name); f.Changed(name) && len(list) == 0 {
				return usagef("--%s is empty", name)
			}
		}
		options, err := simOptions(policies, capacities, shards)
		if err != nil {
			return usageError{err}
		}
		if options.TTLs, err = parseTTLs(ttls); err != nil {
			return usageError{err}
		}
		if len(ttls) > 0 && len(policies) == 0 {
			options.Belady = false // It knows nothing of TTLs.
		}
		// The collector would let garbage double the caches. The rest of the budget is for
		// that, and for reading.
		options.Memory = int64(memory) / 4 * 3
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), int64(memory)/8*7)))
		trace, err := openTrace(cmd, args, read)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, trace.Close()) }()
		if trace.Info().MaxWeight > 0 && len(capacities) == 0 && !slices.ContainsFunc(policies, isBelady) {
			options.Belady = false // It knows nothing of weights.
		}
		if len(policies) == 0 {
			options.Policies = withRecorded(options.Policies, trace.Info())
		}
		if len(args) == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), "note: no trace given, so a built-in synthetic one is used; name a file, or - for standard input")
		}

		results, err := simulate(cmd, trace, options)
		if err != nil {
			return err
		}
		weighted := slices.ContainsFunc(options.Capacities, inBytes) || len(capacities) == 0 && trace.Info().MaxWeight > 0
		view := simView{trace: trace, results: results, inBytes: weighted}
		for _, warning := range view.warnings() {
			fmt.Fprintln(cmd.ErrOrStderr(), report.Printable("warning: "+trace.Name()+": "+warning))
		}
		if err := view.write(cmd.OutOrStdout(), *output); err != nil || *reportFile == "" {
			return err
		}
		return view.page().WriteFile(*reportFile)
	}
	return cmd
}

func inBytes(c sim.Capacity) bool { return c.Bytes > 0 }

func isBelady(name string) bool { return strings.EqualFold(strings.TrimSpace(name), sim.Belady) }

func simOptions(policies, capacities []string, shards int) (sim.Options, error) {
	const maxShards = 1 << 16
	o := sim.Options{Shards: shards}
	if shards < 1 || shards > maxShards {
		return o, fmt.Errorf("--shards is %d; it must be from 1 to %d", shards, maxShards)
	}
	for _, text := range capacities {
		c, err := sim.ParseCapacity(text)
		if err != nil {
			return o, err
		}
		o.Capacities = append(o.Capacities, c)
	}
	bound := !slices.ContainsFunc(o.Capacities, inBytes)
	if len(policies) == 0 {
		policies, o.Belady, o.BeladyLimit = simPolicies, bound, defaultBeladyLimit
	}
	var names []string
	for _, name := range policies {
		switch name = strings.ToLower(strings.TrimSpace(name)); name {
		case "all":
			names, o.Belady = append(names, registry.Names()...), o.Belady || bound
		case sim.Belady:
			o.Belady = true
		default:
			names = append(names, name)
		}
	}
	for i, name := range names {
		factory, err := registry.Lookup(name)
		if err != nil {
			return o, err
		}
		if !slices.Contains(names[:i], name) {
			o.Policies = append(o.Policies, factory)
		}
	}
	return o, nil
}

func simulate(cmd *cobra.Command, trace *sim.Trace, options sim.Options) ([]sim.Result, error) {
	status := newProgress(cmd.ErrOrStderr())
	options.Progress = func(p sim.Progress) {
		if p.Total > 0 {
			status.show("%s: %d%% of %s requests", p.Stage, 100*p.Done/p.Total, grouped(p.Total))
		} else {
			status.show("%s: %s requests", p.Stage, grouped(p.Done))
		}
	}
	results, err := sim.Run(cmd.Context(), trace, options)
	status.clear()
	printNotes(cmd, trace)
	return results, err
}
