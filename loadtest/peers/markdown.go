package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

type document struct{ strings.Builder }

func markdown(r *results) string {
	var d document
	d.line("Measured on %s.", r.Machine)
	d.cells("Throughput in the service profile", r.Service)
	d.cells("Throughput", r.Throughput)
	d.cells("Throughput with a TTL on every entry", r.TTL)
	d.memory(r.Memory)
	d.latency(r.Latency)
	return strings.TrimSuffix(d.String(), "\n")
}

func (d *document) line(format string, args ...any) { fmt.Fprintf(d, format+"\n\n", args...) }

// table pads its columns, so that it reads well unrendered too.
func (d *document) table(rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for j, text := range row {
			widths[j] = max(widths[j], utf8.RuneCountInString(text), 3)
		}
	}
	rule := make([]string, len(widths))
	for j, width := range widths {
		rule[j] = strings.Repeat("-", width-1) + ":"
	}
	rule[0] = strings.Repeat("-", widths[0])
	widths[0] = -widths[0]
	for _, row := range slices.Insert(rows, 1, rule) {
		for j, text := range row {
			fmt.Fprintf(d, "| %*s ", widths[j], text)
		}
		d.WriteString("|\n")
	}
	d.WriteString("\n")
}

func label(name string, r role) string {
	switch {
	case r == stale:
		return name + " †"
	case name == "xsync":
		return "xsync (unbounded)"
	}
	return name
}

func (d *document) cells(title string, cells []cell) {
	if len(cells) == 0 {
		return
	}
	d.line("## %s", title)
	rows := groupBy(cells, cell.row)
	d.ratios(rows)
	d.line("Below: the median in millions of requests a second, ± half the range of the rounds, " +
		"the hit ratio, and the ratio to the fastest peer. ristretto drops writes when it is busy.")
	if slices.ContainsFunc(cells[0].Speeds, func(s speed) bool { return s.Role == stale }) {
		d.line("† can serve an expired value, and counts as the fastest peer only for winnow-coarse.")
	}
	for _, row := range rows {
		d.line("### %s", row[0].row())
		var g grid
		for _, c := range row {
			for _, s := range c.Speeds {
				text := fmt.Sprintf("%.1f ±%.0f%%", s.Median/1e6, 50*s.Spread)
				if c.Workload != "write" && !strings.HasPrefix(c.Workload, loaderPrefix) {
					text += fmt.Sprintf(", %.1f%%", 100*s.HitRatio)
				}
				if s.Ratio > 0 {
					text += fmt.Sprintf(", %.2f×", s.Ratio)
				}
				g.put(label(s.Name, s.Role), c.Workload, text)
			}
		}
		d.table(g)
	}
}

// ratios writes winnow's speed as a multiple of the fastest peer's.
func (d *document) ratios(rows [][]cell) {
	var g grid
	for _, c := range slices.Concat(rows...) {
		for _, s := range c.Speeds {
			if (s.Role == ours || s.Role == coarse) && s.Ratio > 0 {
				g.put(s.Name+": "+c.row(), c.Workload, fmt.Sprintf("%.2f× %s", s.Ratio, c.fastestPeer(s.Role).Name))
			}
		}
	}
	if len(g) > 0 {
		contender := func(row []string) string { return strings.Split(row[0], ":")[0] }
		d.line("Against the fastest peer in each cell:")
		d.table(slices.Concat(groupBy(g, contender)...))
	}
}

// grid is a table whose rows and columns appear as they are named.
type grid [][]string

func (g *grid) put(row, column, text string) {
	if len(*g) == 0 {
		*g = grid{{""}}
	}
	j := slices.Index((*g)[0], column)
	if j < 0 {
		j = len((*g)[0])
		for i := range *g {
			(*g)[i] = append((*g)[i], "")
		}
	}
	i := slices.IndexFunc(*g, func(r []string) bool { return r[0] == row })
	if i < 0 {
		i, *g = len(*g), append(*g, make([]string, len((*g)[0])))
	}
	(*g)[0][j], (*g)[i][0], (*g)[i][j] = column, row, text
}

func (d *document) memory(uses []heapUse) {
	for _, group := range groupBy(uses, heapUse.size) {
		d.line("## Heap bytes for each entry, at %s", group[0].size())
		rows := [][]string{{"", "filled", "after churn"}}
		for _, u := range group {
			row := []string{label(u.Name, u.Role), fmt.Sprintf("%.1f", u.Filled), fmt.Sprintf("%.1f", u.Churned)}
			if u.Role == reference {
				row[2] = ""
			}
			rows = append(rows, row)
		}
		d.table(rows)
	}
}

func (u heapUse) size() string {
	if u.Service {
		return thousands(u.Entries) + " uint64 keys with pointer values, a TTL and statistics"
	}
	return thousands(u.Entries) + " uint64 pairs"
}

func (p phaseRun) size() string {
	return thousands(p.Entries) + " entries, " + count(p.Goroutines, "goroutine")
}

func (d *document) latency(runs []phaseRun) {
	for _, group := range groupBy(runs, phaseRun.size) {
		d.line("## Latency at %s", group[0].size())
		for _, run := range group {
			if len(run.Delays) == 0 {
				continue
			}
			heading := run.Phase
			if i := slices.Index(phaseNames(), run.Phase); i >= 0 {
				heading += ": " + phases[i].about
			}
			d.line("### %s", heading)
			var g grid
			for _, each := range run.Delays {
				name := label(each.Name, each.Role)
				each.Get.put(&g, name, "Get")
				each.Set.put(&g, name, "Set")
				if each.Event > 0 {
					g.put(name, run.Phase+" took", duration(each.Event))
				}
			}
			d.table(g)
		}
	}
}

func (p percentiles) put(g *grid, row, call string) {
	if p.Calls > 0 {
		g.put(row, call+" p50", duration(p.P50))
		g.put(row, call+" p99", duration(p.P99))
		g.put(row, call+" p99.9", duration(p.P999))
		g.put(row, call+" max", duration(p.Max))
	}
}

// duration keeps about as many figures as the histogram does.
func duration(d time.Duration) string {
	x, units := float64(d), []string{"ns", "µs", "ms", "s"}
	for ; x >= 999.5 && len(units) > 1; x /= 1000 {
		units = units[1:]
	}
	if x < 9.95 {
		return fmt.Sprintf("%.1f %s", x, units[0])
	}
	return fmt.Sprintf("%.0f %s", x, units[0])
}

func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
