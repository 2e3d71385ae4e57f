// Command peers measures winnow beside other Go caches: throughput in the service
// profile, with no feature and with a TTL, memory and latency. docs/benchmarking.md describes the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/winnowcache/winnow/loadtest"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills the process
	if err := run(ctx, os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

// settings are the flags. An empty list stands for the mode's default.
type settings struct {
	modes, workloads, keys, contenders, phases []string
	goroutines, entries                        []int
	rounds                                     int
	round                                      time.Duration

	from                       []string
	output, save, svg, profile string
	log                        io.Writer
}

var modes = map[string]func(context.Context, *settings, *results) error{
	"service":    measureService,
	"throughput": measureThroughput,
	"ttl":        measureTTL,
	"memory":     measureMemory,
	"latency":    measureLatency,
}

func parse(args []string, stderr io.Writer) (*settings, error) {
	s := &settings{log: stderr}
	f := flag.NewFlagSet("peers", flag.ContinueOnError)
	f.SetOutput(stderr)
	f.Func("mode", "`list` of throughput (the default), service, ttl, memory, latency",
		words(&s.modes, "throughput", "service", "ttl", "memory", "latency"))
	f.Func("workloads", "`list` of read, mixed, aside, write, and for service loader-read and loader-aside",
		words(&s.workloads, serviceWorkloads...))
	f.Func("keys", "`list` of uint64, string; memory and latency use uint64", words(&s.keys, "uint64", "string"))
	f.Func("goroutines", "`list` of goroutine counts", numbers(&s.goroutines))
	f.Func("entries", "`list` of capacities (default 65536; memory: 1000000; latency: both and 10000000)", numbers(&s.entries))
	f.Func("contenders", "`list` of "+contenderNames, words(&s.contenders))
	f.Func("phases", "for latency, `list` of "+strings.Join(phaseNames(), ", "), words(&s.phases, phaseNames()...))
	f.IntVar(&s.rounds, "rounds", 5, "turns that each contender gets")
	f.DurationVar(&s.round, "round", 200*time.Millisecond, "length of a turn")
	f.StringVar(&s.output, "output", "markdown", "markdown or json")
	f.StringVar(&s.save, "save", "", "also write the results to this JSON `file`")
	f.Func("from", "measure nothing, and present this `list` of saved files", words(&s.from))
	f.StringVar(&s.svg, "svg", "", "also write charts into this `folder`")
	f.StringVar(&s.profile, "cpuprofile", "", "write a CPU profile to this `file`")
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	switch {
	case f.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case s.rounds < 1 || s.round <= 0:
		return nil, errors.New("-rounds and -round must be above zero")
	case s.output != "markdown" && s.output != "json":
		return nil, fmt.Errorf("unknown -output %q; choose markdown or json", s.output)
	}
	_, err := choose[uint64, uint64](s.contenders, false)
	return s, err
}

// words parses a list of the allowed words, or of any if none is given.
func words(to *[]string, allowed ...string) func(string) error {
	return func(list string) error {
		for word := range strings.SplitSeq(list, ",") {
			if len(allowed) > 0 && !slices.Contains(allowed, word) {
				return fmt.Errorf("choose from %s", strings.Join(allowed, ", "))
			}
			*to = append(*to, word)
		}
		return nil
	}
}

func numbers(to *[]int) func(string) error {
	return func(list string) error {
		for word := range strings.SplitSeq(list, ",") {
			n, err := strconv.Atoi(word)
			if err != nil || n < 1 {
				return fmt.Errorf("%q is not a whole number above zero", word)
			}
			*to = append(*to, n)
		}
		return nil
	}
}

func orDefault[T any](list []T, fallback ...T) []T {
	if len(list) == 0 {
		return fallback
	}
	return list
}

func (s *settings) options() loadtest.Options {
	return loadtest.Options{Rounds: s.rounds, Round: s.round}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	s, err := parse(args, stderr)
	if err != nil {
		return err
	}
	if len(s.from) > 0 {
		r, err := load(s.from)
		if err != nil {
			return err
		}
		return present(s, r, stdout)
	}
	// What was measured before a failure or an interrupt is still presented.
	r := newResults()
	err = measure(ctx, s, r)
	return errors.Join(err, present(s, r, stdout))
}

func measure(ctx context.Context, s *settings, r *results) (err error) {
	if s.profile != "" {
		f, createErr := os.Create(s.profile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	for _, mode := range orDefault(s.modes, "throughput") {
		if err := modes[mode](ctx, s, r); err != nil {
			return err
		}
	}
	return nil
}

func present(s *settings, r *results, stdout io.Writer) error {
	encoded, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	encoded = append(encoded, '\n')
	if s.output == "json" {
		_, err = stdout.Write(encoded)
	} else {
		_, err = io.WriteString(stdout, markdown(r))
	}
	if s.save != "" {
		err = errors.Join(err, os.WriteFile(s.save, encoded, 0o666))
	}
	if s.svg != "" {
		err = errors.Join(err, writeCharts(s.svg, r))
	}
	return err
}
