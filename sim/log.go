package sim

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

// field is a named value in a line of a log. An empty value is as good as none.
type field struct{ name, value []byte }

// layout is a kind of log whose lines have named fields.
type layout struct {
	format Format
	what   string // a line of it, for messages
	// parse appends a line's fields, which are valid until the next call.
	parse func(dst []field, text []byte) (_ []field, ok bool)
	// key, unless empty, is the field to take as the key if none is chosen.
	key string
	// confirms, unless nil, tells a line of such a log from one that only parses as one.
	confirms func([]field, ReadOptions) bool
}

func logLayouts() []layout {
	return []layout{
		{format: JSONLines, what: "a JSON object", parse: new(jsonLine).parse},
		{format: AccessLog, what: "a line of an access log", parse: new(accessLine).parse, key: "url"},
		{format: Logfmt, what: "logfmt", parse: new(logfmtLine).parse, confirms: confirmsLogfmt},
	}
}

func (l layout) fits(sample []line, o ReadOptions) bool {
	return mostLines(sample, func(text []byte) bool {
		fields, ok := l.parse(nil, text)
		return ok && (l.confirms == nil || l.confirms(fields, o))
	})
}

// mostLines reports whether half or more of the lines match, not counting a title.
func mostLines(sample []line, match func(text []byte) bool) bool {
	matches, first := 0, 0
	for i, ln := range sample {
		if match(trim(ln.text)) {
			if matches++; matches == 1 {
				first = i
			}
		}
	}
	return matches > 0 && 2*matches >= len(sample)-min(first, maxTitle, 2*matches)
}

// strays are the lines of a log that are not of its format, such as banners and stack
// traces. A few are skipped with a note. Many mean that the format is wrong.
type strays struct {
	repeated
	example string
	lines   int64
}

func (s *strays) skip(ln line) {
	if s.add(ln.number); s.count == 1 {
		s.example = excerpt(ln.text)
	}
}

// end takes the error that ended a log, and returns the one to report.
func (s *strays) end(t *Trace, what string, err error) error {
	if isEnd(err) && (s.count == s.lines || s.count > maxTitle && 2*s.count > s.lines) {
		return fmt.Errorf("line %d: %s is not %s, and nor are most lines; --key-pattern reads any layout", s.first, s.example, what)
	}
	s.note(t, fmt.Sprintf("skipped %s, which is not %s", s.example, what))
	return err
}

// logReader presents a log as a table, whose columns are the fields that the first
// lines with a key have.
type logReader struct {
	schema
	layout
	in      *lines
	indexes map[string]int // of the header, or noColumn for a field that came later
	fields  []field
	row     [][]byte
	strays  strays
	keyless repeated
	// awaited are the columns that were chosen by name, and have had no value yet.
	awaited []int
}

// mostFields bounds the names that are remembered, as a log may have data for names.
const mostFields = 1 << 10

func (t *Trace) readLog(in *lines, l layout, o ReadOptions) error {
	if o.numbersColumns() {
		return fmt.Errorf("the fields of the format %s are chosen by name, and not by number", l.format)
	}
	t.info.Format, o.KeyColumn = l.format, cmp.Or(o.KeyColumn, l.key)
	r := &logReader{schema: schema{trace: t, choices: o.choices(), isLog: true}, layout: l, in: in, indexes: map[string]int{}}
	sample, err := r.readHeader()
	if err == nil {
		err = r.findColumns(sample)
	}
	if err != nil {
		return err
	}
	if !r.has(keyColumn) {
		return fmt.Errorf("the key is not among the first %d fields; name it with --key-column", mostFields)
	}
	r.row = make([][]byte, r.width)
	r.read(r.next)
	return nil
}

// readHeader samples the lines that have a key, and returns them as rows. Any other
// lines before them are passed over for good.
func (r *logReader) readHeader() (sample [][][]byte, err error) {
	isKey := func(f field) bool { return len(f.value) > 0 && keyColumn.matches(f.name, r.choices[keyColumn]) }
	var seen []string
	for {
		for _, ln := range r.in.ahead {
			fields, _ := r.parse(nil, trim(ln.text))
			if slices.ContainsFunc(fields, isKey) {
				sample = append(sample, r.sampleRow(fields))
			}
			for _, f := range fields {
				if len(seen) < maxTitle && !slices.Contains(seen, string(f.name)) {
					seen = append(seen, string(f.name))
				}
			}
		}
		if sample != nil {
			break
		}
		for len(r.in.ahead) > 0 {
			ln, _ := r.in.next()
			if r.parseLine(ln) {
				r.keyless.add(ln.number)
			}
		}
		if err := r.in.sample(); err != nil {
			return nil, r.noKey(seen, err)
		}
	}
	// A field that was asked for by name may be a rare one.
	for _, choice := range r.choices {
		chosen := func(name []byte) bool { return keyColumn.matches(name, choice) }
		if choice != "" && choice != "none" && !slices.ContainsFunc(r.header, chosen) {
			r.awaited = append(r.awaited, r.addColumn([]byte(choice)))
		}
	}
	return sample, nil
}

func (r *logReader) noKey(seen []string, err error) error {
	switch choice := r.choices[keyColumn]; {
	case !errors.Is(err, errEmpty):
		return err
	case r.format == Pattern:
		return errors.New("--key-pattern finds a key in no line")
	case r.keyless.count == 0:
		return r.strays.end(r.trace, r.what, io.EOF)
	case seen == nil:
		return errEmpty
	case choice != "":
		return fmt.Errorf("no line has the field %q; give --key-column one of %.40q", choice, seen)
	}
	return fmt.Errorf("no field is named as the key; give --key-column one of %.40q, or find it with --key-pattern", seen)
}

func (r *logReader) addColumn(name []byte) int {
	r.indexes[string(name)] = r.width
	r.header, r.width = append(r.header, bytes.Clone(name)), r.width+1
	return r.width - 1
}

func (r *logReader) sampleRow(fields []field) (row [][]byte) {
	for _, f := range fields {
		i, ok := r.indexes[string(f.name)]
		if !ok && r.width >= mostFields {
			continue
		} else if !ok {
			i = r.addColumn(f.name)
		}
		row = append(row, make([][]byte, r.width-len(row))...)
		row[i] = bytes.Clone(f.value)
	}
	return row
}

func (r *logReader) parseLine(ln line) (ok bool) {
	r.strays.lines++
	if r.fields, ok = r.parse(r.fields[:0], trim(ln.text)); !ok {
		r.strays.skip(ln)
	}
	return ok
}

func (r *logReader) next() (line, [][]byte, error) {
	for {
		ln, err := r.in.next()
		if err != nil {
			return ln, nil, r.end(err)
		}
		if !r.parseLine(ln) {
			continue
		}
		clear(r.row)
		hasNew := false
		for _, f := range r.fields {
			if i, ok := r.indexes[string(f.name)]; !ok {
				hasNew = true
			} else if i != noColumn {
				r.row[i] = f.value
			}
		}
		key := r.row[r.columns[keyColumn]]
		if hasNew {
			if err := r.admitNew(ln, len(key) > 0); err != nil {
				return ln, nil, err
			}
		}
		switch {
		case len(key) == 0:
			r.keyless.add(ln.number)
			continue
		case &key[0] == &jsonList[0]:
			return ln, nil, ln.errorf("the key is a list; write a line for each key, or choose another field with --key-column")
		}
		r.awaited = slices.DeleteFunc(r.awaited, func(column int) bool { return len(r.row[column]) > 0 })
		return ln, r.row, nil
	}
}

// admitNew looks at the fields that the header lacks. One that would have changed the
// meaning of the requests must not go unseen.
func (r *logReader) admitNew(ln line, hasKey bool) error {
	for _, f := range r.fields {
		if _, ok := r.indexes[string(f.name)]; ok {
			continue
		}
		if r.choices[keyColumn] == "" && keyColumn.rank(f.name) < keyColumn.rank(r.heading(keyColumn)) {
			return ln.errorf("the field %s is in none of the first lines, which made %s the key; choose with --key-column",
				excerpt(f.name), excerpt(r.heading(keyColumn)))
		}
		matters := false
		for _, role := range []role{opColumn, countColumn, ttlColumn} {
			if r.choices[role] != "" || r.has(role) || !role.matches(f.name, "") {
				continue
			}
			if _, isOp := columnOps.find(f.value); hasKey && (isOp || role != opColumn) {
				return ln.errorf("the field %s is in none of the first lines; pass --%s-column with its name, or with none", excerpt(f.name), role)
			}
			matters = true // on another line
		}
		if !matters && len(r.indexes) < 2*mostFields {
			r.indexes[string(f.name)] = noColumn
		}
	}
	return nil
}

func (r *logReader) end(err error) error {
	if isEnd(err) && len(r.awaited) > 0 {
		return fmt.Errorf("no line with a key has the field %s", excerpt(r.header[r.awaited[0]]))
	}
	r.keyless.note(r.trace, "skipped, as there is no key")
	return r.strays.end(r.trace, r.what, err)
}
