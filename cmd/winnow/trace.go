package main

import (
	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/sim"
)

// addTraceFlags adds the flags that say how to read a trace.
func addTraceFlags(cmd *cobra.Command) *sim.ReadOptions {
	var o sim.ReadOptions
	f := cmd.Flags()
	f.StringVar((*string)(&o.Format), "format", "", "the trace's format (default: recognise it)")
	f.StringVar(&o.KeyColumn, "key-column", "", "the column of keys in a CSV or TSV trace, by name or by number from 1")
	return &o
}

// openTrace opens the trace that args names, where "-" is standard input. With
// no args it is the synthetic trace.
func openTrace(cmd *cobra.Command, args []string, o *sim.ReadOptions) (*sim.Trace, error) {
	switch {
	case len(args) == 0:
		return sim.Synthetic(), nil
	case args[0] == "-":
		return sim.NewTrace(cmd.InOrStdin(), "standard input", *o)
	}
	return sim.Open(args[0], *o)
}
