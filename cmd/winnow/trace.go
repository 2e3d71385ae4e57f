package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/sim"
)

// formatFlag is the value of --format.
type formatFlag sim.Format

func (f *formatFlag) String() string { return string(*f) }
func (f *formatFlag) Type() string   { return "FORMAT" }

func (f *formatFlag) Set(s string) error {
	format, err := sim.ParseFormat(s)
	*f = formatFlag(format)
	return err
}

// addTraceFlags adds the flags that say how to read a trace's keys.
func addTraceFlags(cmd *cobra.Command) *sim.ReadOptions {
	var o sim.ReadOptions
	f := cmd.Flags()
	f.Var((*formatFlag)(&o.Format), "format",
		"keys, csv, tsv, access, redis, jsonl, logfmt, arc, lirs, oracleGeneral, twitter or recording (default: recognise it)")
	f.StringVar(&o.Delimiter, "delimiter", "", "the `CHARACTER` between a table's columns, or tab or space (default: recognise it)")
	f.StringVar(&o.KeyPattern, "key-pattern", "",
		"a `REGEXP` whose first group is the key in each line; groups may be named key, op, count, size, time and ttl")
	for name, flag := range map[string]struct {
		value *string
		usage string
	}{
		"key":   {&o.KeyColumn, "or field of keys, by name or by number from 1"},
		"op":    {&o.OpColumn, `of operations such as GET and SET, or "none"`},
		"count": {&o.CountColumn, `of repeat counts, or "none"`},
		"size":  {&o.SizeColumn, `of sizes in bytes, or "none"`},
		"time":  {&o.TimeColumn, `of times, or "none"`},
		"ttl":   {&o.TTLColumn, `of TTLs, or "none"`},
	} {
		f.StringVar(flag.value, name+"-column", "", "the `COLUMN` "+flag.usage)
	}
	return &o
}

// openTrace opens the trace that args names, where "-" is standard input. With
// no args it is the synthetic trace.
func openTrace(cmd *cobra.Command, args []string, o *sim.ReadOptions) (*sim.Trace, error) {
	switch {
	case len(args) == 0 && *o != sim.ReadOptions{}:
		return nil, usageError{errors.New("--format, --delimiter, --key-pattern and the columns describe a trace; name a file, or - for standard input")}
	case len(args) == 0:
		return sim.Synthetic(), nil
	case args[0] == "-":
		return sim.NewTrace(interruptible(cmd.Context(), cmd.InOrStdin()), "standard input", *o)
	}
	return sim.Open(args[0], *o)
}

// interruptible returns a reader of r that stops waiting when ctx ends.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	out, in := io.Pipe()
	context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	return out
}

// traceNotes tells what was taken as the key, and what was skipped or assumed.
func traceNotes(t *sim.Trace) []string {
	notes, key := t.Notes(), t.KeyField()
	if key == "" || slices.ContainsFunc(notes, func(note string) bool { return strings.Contains(note, key+" as the key") }) {
		return notes
	}
	return slices.Insert(notes, 0, "took "+key+" as the key")
}

func printNotes(cmd *cobra.Command, t *sim.Trace) {
	for _, note := range traceNotes(t) {
		fmt.Fprintln(cmd.ErrOrStderr(), report.Printable("note: "+t.Name()+": "+note))
	}
}
