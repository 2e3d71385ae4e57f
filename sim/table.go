package sim

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// table reads CSV and its kin. Every row is a Get.
type table struct {
	rows   splitter
	header [][]byte // may be nil
	// A row has at least narrowest fields, and no value beyond the widest.
	narrowest, widest    int
	key, size, time, ttl int
	ttlUnit              time.Duration
	clock                traceClock
	headers              repeated
	lastKey              []byte
	numbered             bool // the first column holds numbers
}

func (t *Trace) readTable(in *lines, g grid, o ReadOptions) error {
	first, isHeader := g.start(o)
	t.skipTitle(in, first)
	top, row := in.ahead[0], g.rows[first]
	width, _ := g.width()
	tb := &table{rows: splitter{delimiter: g.delimiter}, narrowest: width, widest: width}
	if isHeader {
		tb.header, tb.narrowest, tb.widest = row, filled(row), len(row)
		in.ahead = in.ahead[1:]
	}
	tb.numbered = g.mostly(func(row [][]byte) bool { return len(row) > 0 && startsWithDigit(row[0]) })
	if err := tb.findColumns(o); err != nil {
		return top.errorf("%s: %w", excerpt(top.text), err)
	}
	if tb.key == noColumn {
		tb.key = g.sole(first)
	}
	if tb.key == noColumn {
		return top.errorf("%s has %d columns, and none is named as the key; choose one with --key-column, "+
			"or pass --format keys if each line is one key", excerpt(top.text), tb.widest)
	}
	switch {
	case o.KeyColumn == "" && isHeader && fold(string(row[tb.key])) != "key":
		t.notef("line %d: took column %d (%s) as the key; --key-column chooses another", top.number, tb.key+1, excerpt(row[tb.key]))
	case isHeader && g.namedHeader(o) < 0:
		t.notef("line %d: skipped %s as a header", top.number, excerpt(top.text))
	case !isHeader && !hasNumber(row):
		t.notef("line %d: read %s as a request; if it is a header, give --key-column by name", top.number, excerpt(top.text))
	}
	if tb.ttl != noColumn && tb.time == noColumn {
		t.notef("the TTLs are ignored, as there is no column of times; --time-column names one")
		tb.ttl = noColumn
	}

	t.info.Format, t.info.Sized, t.info.Timed = CSV, tb.size != noColumn, tb.ttl != noColumn
	if g.delimiter == '\t' {
		t.info.Format = TSV
	}
	t.next = func(r *Request) error {
		err := tb.read(in, r)
		t.lastKey = tb.lastKey
		if err != nil {
			tb.headers.note(t, "skipped a repeat of the header")
			tb.clock.note(t)
		}
		return err
	}
	return nil
}

func (tb *table) findColumns(o ReadOptions) (err error) {
	find := func(r role, choice string) (column int) {
		if err == nil {
			column, err = r.find(tb.header, tb.widest, choice)
			tb.narrowest = max(tb.narrowest, column+1)
		}
		return column
	}
	tb.key, tb.size, tb.ttl = find(keyColumn, o.KeyColumn), find(sizeColumn, o.SizeColumn), find(ttlColumn, o.TTLColumn)
	if tb.time = noColumn; tb.ttl != noColumn || o.TimeColumn != "" {
		tb.time = find(timeColumn, o.TimeColumn)
	}
	unit := func(column int) time.Duration {
		if tb.header == nil || column == noColumn {
			return time.Second
		}
		return unitOf(tb.header[column])
	}
	tb.clock.unit, tb.ttlUnit = unit(tb.time), unit(tb.ttl)
	return err
}

func (tb *table) read(in *lines, r *Request) error {
	ln, row, err := tb.rows.record(in)
	for err == nil && tb.header != nil && slices.EqualFunc(row, tb.header, bytes.Equal) {
		tb.headers.add(ln.number)
		ln, row, err = tb.rows.record(in)
	}
	switch {
	case err != nil:
		return err
	case len(row) < tb.narrowest || filled(row) > tb.widest || len(row) <= tb.key:
		return ln.errorf("%s, where the table has %d", plural(len(row), "field"), tb.widest)
	case tb.numbered && bytes.EqualFold(row[0], []byte("total")):
		return ln.errorf("%s is a row of totals and not a request; remove it", excerpt(ln.text))
	case len(row[tb.key]) == 0:
		return ln.errorf("the key, in column %d, is empty", tb.key+1)
	case isRounded(row[tb.key]):
		return ln.errorf("the key %s has been rounded by a spreadsheet; save the column as text", excerpt(row[tb.key]))
	}
	r.Key, _ = keyOf(row[tb.key])
	tb.lastKey = row[tb.key]
	if tb.size != noColumn {
		var ok bool
		if r.Size, ok = parseSize(row[tb.size]); !ok {
			return ln.errorf("the size %s is not a whole number of bytes below 4 GiB; --size-column none ignores sizes", excerpt(row[tb.size]))
		}
	}
	if tb.ttl != noColumn {
		if r.Time, err = tb.clock.read(ln, row[tb.time]); err == nil {
			r.TTL, err = parseTTL(ln, row[tb.ttl], tb.ttlUnit)
		}
		if err != nil {
			return fmt.Errorf("%w; --ttl-column none ignores times and TTLs", err)
		}
	}
	return nil
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
