// Command bytebench measures package bytecache beside fastcache, freecache and
// bigcache. docs/bytecache.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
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
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (err error) {
	var s settings
	f := flag.NewFlagSet("bytebench", flag.ContinueOnError)
	f.SetOutput(stderr)
	mode := f.String("mode", "throughput", "throughput, gc, or misses on the trace files that follow the flags")
	names := f.String("contenders", "fastcache,freecache,bigcache,winnow", "`list` of caches")
	workloads := f.String("workloads", "read,mixed,aside,write", "`list` of workloads")
	entries := f.String("entries", "1000000,10000000", "for gc, `list` of entry counts")
	profile := f.String("cpuprofile", "", "write a CPU profile to this `file`")
	f.IntVar(&s.goroutines, "goroutines", 2, "goroutines that make requests")
	f.IntVar(&s.options.Rounds, "rounds", 5, "turns that each contender gets")
	f.DurationVar(&s.options.Round, "round", 200*time.Millisecond, "length of a turn")
	if err := f.Parse(args); err != nil {
		return err
	}
	measure := modes[*mode]
	if measure == nil {
		return fmt.Errorf("unknown -mode %q; choose throughput, gc or misses", *mode)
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
