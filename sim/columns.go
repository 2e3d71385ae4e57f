package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// role is a kind of column.
type role int

const (
	keyColumn role = iota
	opColumn
	countColumn
	sizeColumn
	timeColumn
	ttlColumn
	roleCount
)

var roles = [roleCount]struct {
	name string
	// Headings are folded. The first so many outrank the rest, in their order.
	headings []string
	ranked   int
	units    bool // a heading may end in a unit of time
}{
	keyColumn: {name: "key", ranked: 2, headings: []string{
		"key", "cachekey", "keys", "id", "objid", "objectid", "object", "item", "itemid",
		"lbn", "lba", "block", "blockid", "hash", "url", "uri", "path", "requesturi", "requesturl", "requestpath",
	}},
	opColumn: {name: "op", ranked: 5, headings: []string{
		"op", "operation", "cmd", "command", "method",
		"verb", "action", "event", "type", "optype", "requesttype", "requestmethod", "httpmethod", "rw",
	}},
	countColumn: {name: "count", headings: []string{"count", "repeat", "repeats", "repeatcount", "opcount", "requestcount"}},
	sizeColumn: {name: "size", ranked: 1, headings: []string{
		"size", "bytes", "sizebytes", "objsize", "objectsize", "valuesize", "bodybytessent",
	}},
	timeColumn: {name: "time", ranked: 1, units: true, headings: []string{
		"time", "timestamp", "ts", "datetime", "clocktime", "timelocal", "timeiso8601",
	}},
	ttlColumn: {name: "ttl", ranked: 1, units: true, headings: []string{"ttl"}},
}

func (r role) String() string { return roles[r].name }

func (o ReadOptions) choices() [roleCount]string {
	return [roleCount]string{o.KeyColumn, o.OpColumn, o.CountColumn, o.SizeColumn, o.TimeColumn, o.TTLColumn}
}

func (o ReadOptions) namesColumns() bool { return o.choices() != [roleCount]string{} }

// numbersColumns is true only of options for a table.
func (o ReadOptions) numbersColumns() bool {
	choices := o.choices()
	return slices.ContainsFunc(choices[:], func(choice string) bool { return isUint([]byte(choice)) })
}

const noColumn = -1

var timeUnits = map[string]time.Duration{
	"": time.Second, "s": time.Second, "sec": time.Second, "seconds": time.Second,
	"ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond,
}

// matches reports whether a heading is the one chosen, or with no choice, a usual one.
func (r role) matches(heading []byte, choice string) bool {
	if choice != "" {
		return bytes.EqualFold(heading, trim([]byte(choice))) || fold(choice) != "" && fold(string(heading)) == fold(choice)
	}
	return r.isUsual(fold(string(heading))) || r.isUsual(fold(string(leaf(heading))))
}

func (r role) isUsual(name string) bool {
	return slices.ContainsFunc(roles[r].headings, func(usual string) bool {
		unit, ok := strings.CutPrefix(name, usual)
		return ok && (unit == "" || roles[r].units && timeUnits[unit] != 0)
	})
}

// leaf returns the last part of a nested field's name, such as request.url. Any
// object may have an id or a count, so those parts say nothing.
func leaf(heading []byte) []byte {
	name := heading[bytes.LastIndexByte(heading, '.')+1:]
	if slices.Contains([]string{"id", "count", "type"}, fold(string(name))) || bytes.ContainsRune(heading, ' ') {
		return heading
	}
	return name
}

// rank orders the headings that match: the lower, the likelier. A heading's own name
// counts for more than its leaf.
func (r role) rank(heading []byte) int {
	ranked := roles[r].headings[:roles[r].ranked]
	for i, name := range [][]byte{heading, leaf(heading)} {
		if n := slices.Index(ranked, fold(string(name))); n >= 0 {
			return i*len(ranked) + n
		}
	}
	return r.unranked()
}

func (r role) unranked() int { return 2 * roles[r].ranked }

// unitOf returns the unit that a heading ends in, as in ttl_ms or "time (ms)", or zero.
func unitOf(heading []byte) time.Duration {
	name := strings.ToLower(strings.TrimRight(string(heading), ")]"))
	for suffix, unit := range timeUnits {
		stem, ok := strings.CutSuffix(name, suffix)
		if ok && unit != time.Second && (strings.TrimRight(stem, "_- ([") != stem || slices.Contains(roles[timeColumn].headings, stem) || stem == "ttl") {
			return unit
		}
	}
	return 0
}

// find returns the index of the role's column among width, or noColumn. The header
// may be nil.
func (r role) find(header [][]byte, width int, choice string) (int, error) {
	if choice == "none" && r != keyColumn {
		return noColumn, nil
	}
	if n, err := strconv.Atoi(choice); err == nil {
		if n < 1 || n > width {
			return 0, fmt.Errorf("--%s-column is %d, but the columns are numbered 1 to %d", r, n, width)
		}
		return n - 1, nil
	}
	var found []int
	for i, heading := range header {
		switch {
		case !r.matches(heading, choice):
		case found == nil || r.rank(heading) < r.rank(header[found[0]]):
			found = []int{i}
		case r.rank(heading) == r.rank(header[found[0]]):
			found = append(found, i)
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return 0, fmt.Errorf("columns %d (%s) and %d (%s) could both be the %s; choose with --%[5]s-column",
			found[0]+1, excerpt(header[found[0]]), found[1]+1, excerpt(header[found[1]]), r)
	case choice != "":
		return 0, fmt.Errorf("no column is named %q; give --%s-column another name, or a number from 1 to %d", choice, r, width)
	}
	return noColumn, nil
}

// namedHeader returns the index of the row that names the key's column, or -1.
func (g grid) namedHeader(o ReadOptions) int {
	choice := o.KeyColumn
	if _, err := strconv.Atoi(choice); err == nil {
		choice = ""
	}
	width, _ := g.width()
	for i, row := range g.rows[:min(len(g.rows), maxTitle+1)] {
		named := slices.ContainsFunc(row, func(heading []byte) bool { return namesKey(heading, choice) })
		numbered := slices.ContainsFunc(row, isUint)
		switch {
		case numbered && filled(row) > max(2, width-1):
			return -1 // The requests have begun.
		case named && !numbered && (filled(row) > 1 || g.sole(i) != noColumn) && !g.repeats(i):
			return i
		}
	}
	return -1
}

// namesKey is true of a heading for keys, but not by its leaf: server.key may as well
// be a value, and so is no sign of a header.
func namesKey(heading []byte, choice string) bool {
	return keyColumn.matches(heading, choice) && (choice != "" || keyColumn.isUsual(fold(string(heading))))
}

// repeats reports whether most rows below row i share a value with it, as they
// would not with a header.
func (g grid) repeats(i int) bool {
	for column, value := range g.rows[i] {
		same := 0
		for _, row := range g.rows[i+1:] {
			if len(value) > 0 && column < len(row) && bytes.Equal(row[column], value) {
				same++
			}
		}
		if same > 1 && 2*same > len(g.rows)-i {
			return true
		}
	}
	return false
}

// sole returns the only column that has values from row i on, or noColumn.
func (g grid) sole(i int) int {
	sole := noColumn
	for _, row := range g.rows[i:] {
		for column, value := range row {
			if len(value) > 0 && sole != noColumn && sole != column {
				return noColumn
			} else if len(value) > 0 {
				sole = column
			}
		}
	}
	return sole
}

// start returns the index of the table's first row, and whether that is a header.
func (g grid) start(o ReadOptions) (first int, isHeader bool) {
	if i := g.namedHeader(o); i >= 0 {
		return i, true
	}
	width, _ := g.width()
	first = g.titleBefore(func(row [][]byte) bool { return len(row) == width && (filled(row) > min(1, width-1) || hasNumber(row)) })
	below := grid{rows: g.rows[first+1:]}
	return first, len(g.rows[first]) > 0 && !hasNumber(g.rows[first]) && below.mostly(hasNumber) && !g.repeats(first)
}
