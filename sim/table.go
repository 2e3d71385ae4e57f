package sim

import (
	"bytes"
	"fmt"
	"slices"
)

// table reads CSV and its kin.
type table struct {
	rows   splitter
	header [][]byte // may be nil
	// A row has at least narrowest fields, and no value beyond the widest.
	narrowest, widest int
	headers           repeated
	numbered          bool // the first column holds numbers
}

func (t *Trace) readTable(in *lines, g grid, o ReadOptions) error {
	first, isHeader := g.start(o)
	t.skipTitle(in, first)
	top, row := in.ahead[0], g.rows[first]
	width, _ := g.width()
	tb := &table{rows: splitter{delimiter: g.delimiter}, narrowest: width, widest: width}
	sample := g.rows[first:]
	if isHeader {
		tb.header, tb.narrowest, tb.widest = row, filled(row), len(row)
		in.ahead, sample = in.ahead[1:], sample[1:]
	}
	tb.numbered = g.mostly(func(row [][]byte) bool { return len(row) > 0 && startsWithDigit(row[0]) })
	s := &schema{trace: t, header: tb.header, width: tb.widest, choices: o.choices()}
	if err := s.findColumns(sample); err != nil {
		return top.errorf("%s: %w", excerpt(top.text), err)
	}
	if s.columns[keyColumn] == noColumn {
		s.columns[keyColumn] = g.sole(first)
	}
	if s.columns[keyColumn] == noColumn {
		return top.errorf("%s has %d columns, and none is named as the key; choose one with --key-column, "+
			"find it with --key-pattern, or pass --format keys if each line is one key", excerpt(top.text), tb.widest)
	}
	switch {
	case isHeader && g.namedHeader(o) < 0:
		t.notef("line %d: skipped %s as a header", top.number, excerpt(top.text))
	case !isHeader && !hasNumber(row):
		t.notef("line %d: read %s as a request; if it is a header, give --key-column by name", top.number, excerpt(top.text))
	}
	if t.info.Format = CSV; g.delimiter == '\t' {
		t.info.Format = TSV
	}
	s.read(func() (line, [][]byte, error) {
		ln, row, err := tb.read(in, &s.columns)
		if err != nil {
			tb.headers.note(t, "skipped a repeat of the header")
		}
		return ln, row, err
	})
	return nil
}

func (tb *table) read(in *lines, columns *[roleCount]int) (line, [][]byte, error) {
	ln, row, err := tb.rows.record(in)
	for err == nil && tb.header != nil && slices.EqualFunc(row, tb.header, bytes.Equal) {
		tb.headers.add(ln.number)
		ln, row, err = tb.rows.record(in)
	}
	switch key := columns[keyColumn]; {
	case err != nil:
	case len(row) < tb.narrowest || filled(row) > tb.widest || len(row) <= slices.Max(columns[:]):
		err = ln.errorf("%s, where the table has %d", plural(len(row), "field"), tb.widest)
	case tb.numbered && bytes.EqualFold(row[0], []byte("total")):
		err = ln.errorf("%s is a row of totals and not a request; remove it", excerpt(ln.text))
	case len(row[key]) == 0:
		err = ln.errorf("the key, in column %d, is empty", key+1)
	case isRounded(row[key]):
		err = ln.errorf("the key %s has been rounded by a spreadsheet; save the column as text", excerpt(row[key]))
	}
	return ln, row, err
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
