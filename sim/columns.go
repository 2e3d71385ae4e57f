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
type role struct {
	name     string
	headings []string // folded; the first outranks the others
	units    bool     // a heading may end in a unit of time
}

var (
	keyColumn = role{name: "key", headings: []string{
		"key", "keys", "cachekey", "id", "objid", "objectid", "object", "item", "itemid",
		"lbn", "lba", "block", "blockid", "hash", "url", "uri", "path",
	}}
	sizeColumn = role{name: "size", headings: []string{"size", "bytes", "sizebytes", "objsize", "objectsize", "valuesize"}}
	timeColumn = role{name: "time", headings: []string{"time", "timestamp", "ts", "datetime", "clocktime"}, units: true}
	ttlColumn  = role{name: "ttl", headings: []string{"ttl"}, units: true}
)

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
	name := fold(string(heading))
	return slices.ContainsFunc(r.headings, func(usual string) bool {
		unit, ok := strings.CutPrefix(name, usual)
		return ok && (unit == "" || r.units && timeUnits[unit] != 0)
	})
}

// unitOf returns the unit that a heading ends in, as in ttl_ms or "time (ms)", or a second.
func unitOf(heading []byte) time.Duration {
	name := strings.ToLower(strings.TrimRight(string(heading), ")]"))
	for suffix, unit := range timeUnits {
		stem, ok := strings.CutSuffix(name, suffix)
		if ok && unit != time.Second && (strings.TrimRight(stem, "_- ([") != stem || slices.Contains(timeColumn.headings, stem) || stem == "ttl") {
			return unit
		}
	}
	return time.Second
}

// find returns the index of the role's column among width, or noColumn. The header
// may be nil.
func (r role) find(header [][]byte, width int, choice string) (int, error) {
	if choice == "none" && r.name != keyColumn.name {
		return noColumn, nil
	}
	if n, err := strconv.Atoi(choice); err == nil {
		if n < 1 || n > width {
			return 0, fmt.Errorf("--%s-column is %d, but the columns are numbered 1 to %d", r.name, n, width)
		}
		return n - 1, nil
	}
	var found, best []int
	for i, heading := range header {
		if r.matches(heading, choice) {
			if found = append(found, i); fold(string(heading)) == r.headings[0] {
				best = append(best, i)
			}
		}
	}
	if len(best) > 0 {
		found = best
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return 0, fmt.Errorf("columns %d (%s) and %d (%s) could both be the %s; choose with --%[5]s-column",
			found[0]+1, excerpt(header[found[0]]), found[1]+1, excerpt(header[found[1]]), r.name)
	case choice != "":
		return 0, fmt.Errorf("no column is named %q; give --%s-column another name, or a number from 1 to %d", choice, r.name, width)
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
		named := slices.ContainsFunc(row, func(heading []byte) bool { return keyColumn.matches(heading, choice) })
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
