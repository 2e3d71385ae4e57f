package report

import (
	"encoding/csv"
	"fmt"
	"html/template"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Table is rows of text under a header. Columns of numbers are aligned right.
type Table struct {
	Header []string
	Rows   [][]string
}

type cell struct {
	Text  string
	Right bool
}

// numeric matches what begins as a number does, and the marks for a missing one.
var numeric = regexp.MustCompile(`^([-+±~<>]?[0-9][0-9.,]*($|[^a-z0-9.,]|[a-z]{1,2}\b)|-?$)`)

// cells returns the header and then the rows, all of one length.
func (t Table) cells() [][]cell {
	width := len(t.Header)
	for _, row := range t.Rows {
		width = max(width, len(row))
	}
	all := make([][]cell, 1+len(t.Rows))
	for i, row := range append([][]string{t.Header}, t.Rows...) {
		all[i] = make([]cell, width)
		for j, text := range row {
			all[i][j].Text = Printable(text)
		}
	}
	for j := range width {
		right := true
		for _, row := range all[1:] {
			right = right && numeric.MatchString(row[j].Text)
		}
		for _, row := range all {
			row[j].Right = right
		}
	}
	return all
}

func (t Table) html() (template.HTML, error) {
	all := t.cells()
	return execute("table", struct {
		Header []cell
		Rows   [][]cell
	}{all[0], all[1:]})
}

// WriteText writes the table in aligned columns.
func (t Table) WriteText(w io.Writer) error {
	all := t.cells()
	widths := make([]int, len(all[0]))
	for _, row := range all {
		for j, c := range row {
			widths[j] = max(widths[j], utf8.RuneCountInString(c.Text))
		}
	}
	for _, row := range all {
		var line strings.Builder
		for j, c := range row {
			if c.Right {
				fmt.Fprintf(&line, "%*s  ", widths[j], c.Text)
			} else {
				fmt.Fprintf(&line, "%-*s  ", widths[j], c.Text)
			}
		}
		if _, err := fmt.Fprintln(w, strings.TrimRight(line.String(), " ")); err != nil {
			return err
		}
	}
	return nil
}

// WriteCSV writes the table as CSV. A cell that a spreadsheet would take for a
// formula gets an apostrophe before it.
func (t Table) WriteCSV(w io.Writer) error {
	var records [][]string
	for _, row := range t.cells() {
		record := make([]string, len(row))
		for j, c := range row {
			record[j] = c.Text
			if isFormula(c.Text) {
				record[j] = "'" + c.Text
			}
		}
		records = append(records, record)
	}
	return csv.NewWriter(w).WriteAll(records)
}

func isFormula(s string) bool {
	s = strings.TrimSpace(s)
	_, notNumber := strconv.ParseFloat(s, 64)
	return len(s) > 1 && strings.ContainsRune("=+-@", rune(s[0])) && notNumber != nil
}

// Printable replaces control characters and invalid UTF-8, so that s cannot
// steer a terminal.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return utf8.RuneError
		}
		return r
	}, s)
}
