package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/winnowcache/winnow/internal/tools/report"
)

// outputFormat is the value of --output.
type outputFormat string

const (
	outputTable outputFormat = "table"
	outputJSON  outputFormat = "json"
	outputCSV   outputFormat = "csv"
)

func (f *outputFormat) String() string { return string(*f) }
func (f *outputFormat) Type() string   { return "FORMAT" }

func (f *outputFormat) Set(s string) error {
	switch v := outputFormat(s); v {
	case outputTable, outputJSON, outputCSV:
		*f = v
		return nil
	}
	return errors.New("choose table, json or csv")
}

func addOutputFlag(cmd *cobra.Command) *outputFormat {
	f := outputTable
	cmd.Flags().VarP(&f, "output", "o", "table, json or csv")
	return &f
}

func writeJSON[T any](w io.Writer, v T) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(v)
}

// reportPath is the value of --report. It is checked as it is parsed, so that a
// mistyped path does not cost a long run.
type reportPath string

func (p *reportPath) String() string { return string(*p) }
func (p *reportPath) Type() string   { return "FILE.html" }

func (p *reportPath) Set(s string) error {
	if info, err := os.Stat(filepath.Dir(s)); err != nil || !info.IsDir() {
		return fmt.Errorf("there is no folder %s", filepath.Dir(s))
	}
	if err := report.CheckTarget(s); err != nil {
		return err
	}
	*p = reportPath(s)
	return nil
}

// addReportFlag adds --report. The path is empty if the flag is not given.
func addReportFlag(cmd *cobra.Command) *string {
	var path string
	cmd.Flags().Var((*reportPath)(&path), "report", "also write the results as one self-contained web page")
	return &path
}
