package sim

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// schema turns rows into requests. Tables and logs with named fields all come
// here, so a column means the same in each.
type schema struct {
	trace   *Trace
	header  [][]byte // may be nil
	width   int
	choices [roleCount]string
	columns [roleCount]int
	isLog   bool // a row may lack any value but its key

	clock   traceClock
	ttlUnit time.Duration // zero if the heading has none
	// writes is nil if every row gives its own size and TTL.
	writes                          *lastWrites
	ignored, unsized, inNanoseconds repeated
}

// findColumns gives each role its column. Even the key's may be left as noColumn.
func (s *schema) findColumns(sample [][][]byte) error {
	t := s.trace
	for r := range roleCount {
		var err error
		switch choice := s.choices[r]; {
		case r == opColumn && choice == "":
			s.columns[r], err = s.findOps(sample)
		case r == timeColumn && choice == "":
			s.columns[r] = noColumn // until times are needed
		default:
			s.columns[r], err = r.find(s.header, s.width, choice)
		}
		if err != nil {
			return err
		}
	}
	// A column that was chosen for one role is not taken for another by its name.
	for r, column := range s.columns {
		for other, choice := range s.choices {
			if role(r) != keyColumn && s.choices[r] == "" && choice != "" && s.columns[other] == column {
				s.columns[r] = noColumn
			}
		}
	}
	t.info.Sized, t.prepareTimes = s.has(sizeColumn), s.prepareTimes
	if s.has(ttlColumn) {
		switch err := s.prepareTimes(); {
		case errors.Is(err, errNoTimes):
			t.notef("the TTLs are ignored, as there is no column of times; --time-column names one")
			s.columns[ttlColumn] = noColumn
		case err != nil:
			return err
		default:
			t.info.Timed, s.ttlUnit = true, unitOf(s.heading(ttlColumn))
		}
	}
	return nil
}

var errNoTimes = errors.New("--ttl needs times, and no column is named as the time; choose one with --time-column")

func (s *schema) prepareTimes() (err error) {
	if s.columns[timeColumn], err = timeColumn.find(s.header, s.width, s.choices[timeColumn]); err != nil {
		return err
	}
	if !s.has(timeColumn) {
		return errNoTimes
	}
	s.clock.unit = unitOf(s.heading(timeColumn))
	return nil
}

func (s *schema) has(r role) bool { return s.columns[r] != noColumn }

func (s *schema) heading(r role) []byte {
	if s.header == nil {
		return nil
	}
	return s.header[s.columns[r]]
}

func (s *schema) describe(column int) string {
	switch {
	case s.isLog:
		return "the field " + excerpt(s.header[column])
	case s.header == nil:
		return fmt.Sprintf("column %d", column+1)
	}
	return fmt.Sprintf("column %d (%s)", column+1, excerpt(s.header[column]))
}

// read sets the trace's next. A row of rows has every column that is in use.
func (s *schema) read(rows func() (line, [][]byte, error)) {
	t := s.trace
	t.keyField = s.describe(s.columns[keyColumn])
	for r, what := range []string{keyColumn: "the key", opColumn: "the operation", countColumn: "a count of repeats"} {
		if r := role(r); s.has(r) && s.choices[r] == "" && s.header != nil && fold(string(s.heading(r))) != "key" && t.info.Format != Pattern {
			t.notef("took %s as %s; --%s-column chooses another", s.describe(s.columns[r]), what, r)
		}
	}
	if (s.isLog || s.has(opColumn)) && (s.has(sizeColumn) || s.has(ttlColumn)) {
		s.writes = new(lastWrites)
	}
	var request Request
	var left uint32
	t.next = func(r *Request) error {
		for left == 0 {
			ln, row, err := rows()
			if err == nil {
				request = Request{}
				left, err = s.decode(ln, row, &request)
			}
			if err != nil {
				s.ignored.note(t, "skipped, as the operation does not concern a cache's contents")
				s.unsized.note(t, "no size is known for the key, so it counts as empty")
				s.inNanoseconds.note(t, "took the TTL as nanoseconds")
				return s.clock.end(t, err)
			}
		}
		*r, left = request, left-1
		return nil
	}
	// A key that is likely by its name may still recur in no two rows, like a request's id.
	if s.choices[keyColumn] == "" && s.header != nil && s.width > 1 && keyColumn.rank(s.heading(keyColumn)) == keyColumn.unranked() {
		t.requireRepeats("name the key with --key-column")
	}
}

// decode fills in r, and returns how many times it occurs.
func (s *schema) decode(ln line, row [][]byte, r *Request) (count uint32, err error) {
	var values [roleCount][]byte
	for i, column := range s.columns {
		if column != noColumn {
			values[i] = trim(row[column])
		}
	}
	values[keyColumn] = row[s.columns[keyColumn]] // In a log, quoted spaces are a part of it.
	r.Key, _ = keyOf(values[keyColumn])
	s.trace.lastKey = values[keyColumn]
	var ok bool
	count = 1
	if text := values[opColumn]; len(text) > 0 {
		if r.Op, ok = columnOps.find(text); !ok {
			return 0, ln.errorf("unknown operation %s; remove such lines, or pass --op-column none to make every one a read", excerpt(text))
		} else if r.Op == noOp {
			s.ignored.add(ln.number)
			return 0, nil
		}
	}
	if text := values[countColumn]; len(text) > 0 {
		if count, ok = parseSize(text); !ok || count > maxRun {
			return 0, ln.errorf("the count %s is not a whole number up to %d; --count-column none ignores counts", excerpt(text), maxRun)
		}
	}
	size := values[sizeColumn]
	unsized := s.writes != nil && (len(size) == 0 || string(size) == "-")
	if s.has(sizeColumn) && !unsized {
		if r.Size, ok = parseSize(size); !ok {
			return 0, ln.errorf("the size %s is not a whole number of bytes below 4 GiB; --size-column none ignores sizes", excerpt(size))
		}
	}
	if s.trace.info.Timed {
		if err := s.decodeTimes(ln, values[timeColumn], values[ttlColumn], r); err != nil {
			return 0, err
		}
	}
	if r.Op == Expire && len(values[ttlColumn]) == 0 { // It tells that the entry has expired.
		r.Op = Delete
	}
	if s.writes != nil {
		if s.writes.fill(r); unsized && s.has(sizeColumn) && r.Size == 0 && r.Op.Reads() {
			s.unsized.add(ln.number)
		}
	}
	return count, nil
}

func (s *schema) decodeTimes(ln line, at, ttl []byte, r *Request) (err error) {
	if r.Time, err = s.clock.read(ln, at); !s.has(ttlColumn) {
		return err
	}
	unit := cmp.Or(s.ttlUnit, time.Second)
	// Go's JSON encoders write a duration in nanoseconds. As seconds, it would be decades.
	if n, _ := parseUint(ttl); s.trace.info.Format == JSONLines && s.ttlUnit == 0 && n >= 1e9 && n%1e6 == 0 {
		unit = time.Nanosecond
		s.inNanoseconds.add(ln.number)
	}
	if err == nil {
		r.TTL, err = parseTTL(ln, ttl, unit)
	}
	if err != nil {
		return fmt.Errorf("%w; --ttl-column none ignores times and TTLs", err)
	}
	return nil
}
