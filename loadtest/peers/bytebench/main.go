// Command bytebench measures package bytecache beside fastcache, freecache and
// bigcache. docs/bytecache.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/loadtest"
)

func main() {
	if err := run(context.Background(), os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bytebench:", err)
		os.Exit(1)
	}
}

type settings struct {
	setup
	shifted    int // the size that values shift to
	contenders []contender
	workloads  []string
	goroutines int
	options    loadtest.Options
	entries    []int
	traces     []string
}

var modes = map[string]func(context.Context, *settings) (report.Table, error){
	"throughput": measureThroughput,
	"misses":     measureMisses,
	"gc":         measureCollection,
	"resident":   measureResident,
	"pauses":     measurePauses,
	"restore":    measureRestore,
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	var s settings
	f := flag.NewFlagSet("bytebench", flag.ContinueOnError)
	f.SetOutput(stderr)
	mode := f.String("mode", "throughput", "throughput, gc, resident, pauses, restore, or misses on the trace files that follow the flags")
	names := f.String("contenders", "fastcache,freecache,bigcache,winnow", "`list` of caches")
	workloads := f.String("workloads", "read,mixed,aside,write", "`list` of workloads")
	entries := f.String("entries", "1000000,10000000", "for gc, `list` of entry counts")
	profile := f.String("cpuprofile", "", "write a CPU profile to this `file`")
	size := f.Int("size", standard.bytes/mebibyte, "of each cache in `MiB`, except for gc and misses")
	f.IntVar(&s.valueSize, "value", standard.valueSize, "`bytes` in a value, except for gc and misses")
	f.IntVar(&s.shifted, "shifted", 16<<10, "for pauses, the `bytes` that values shift to and from")
	f.BoolVar(&s.offHeap, "offheap", false, "set winnow's OffHeap, except for misses")
	f.IntVar(&s.shards, "shards", 0, "winnow's Shards, except for misses")
	f.IntVar(&s.goroutines, "goroutines", 2, "goroutines that make requests")
	f.IntVar(&s.options.Rounds, "rounds", 5, "turns that each contender gets")
	f.DurationVar(&s.options.Round, "round", 200*time.Millisecond, "length of a turn")
	if err := f.Parse(args); err != nil {
		return err
	}
	if s.bytes = *size * mebibyte; *size < 1 || *size > math.MaxInt/mebibyte || s.valueSize < 0 || s.shifted < 0 {
		return errors.New("-size must be at least 1 and fit in memory, and -value and -shifted must not be negative")
	}
	measure := modes[*mode]
	if measure == nil {
		return fmt.Errorf("unknown -mode %q; choose throughput, gc, resident, pauses, restore or misses", *mode)
	}
	if s.traces, s.workloads = f.Args(), strings.Split(*workloads, ","); (*mode == "misses") != (f.NArg() > 0) {
		return errors.New("-mode misses needs trace files, and no other mode takes any")
	}
	if s.contenders, err = choose(strings.Split(*names, ",")); err != nil {
		return err
	}
	for word := range strings.SplitSeq(*entries, ",") {
		n, err := strconv.Atoi(word)
		if err != nil || n < 1 {
			return fmt.Errorf("-entries: %q is not a number above zero", word)
		}
		s.entries = append(s.entries, n)
	}
	if *profile != "" {
		file, createErr := os.Create(*profile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	table, err := measure(ctx, &s)
	if err != nil {
		return err
	}
	return table.WriteText(stdout)
}

func choose(names []string) ([]contender, error) {
	for _, name := range names {
		if !slices.ContainsFunc(contenders, func(c contender) bool { return c.name == name }) {
			return nil, fmt.Errorf("unknown contender %q; choose from fastcache, freecache, bigcache, winnow", name)
		}
	}
	return slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return !slices.Contains(names, c.name) }), nil
}
