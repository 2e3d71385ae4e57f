package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/loadtest"
)

func (b *bench) write(w io.Writer, format outputFormat) error {
	switch format {
	case outputJSON:
		return writeJSON(w, b.rows())
	case outputCSV:
		return b.csv().WriteCSV(w)
	}
	fmt.Fprintf(w, "%s\n\n", b.summary())
	return b.table(b.rows()).WriteText(w)
}

func machine() string {
	return fmt.Sprintf("%d cores, %s %s/%s", loadtest.Cores(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func (b *bench) summary() string {
	profile := "uint64 keys"
	if b.profile == "service" {
		profile = fmt.Sprintf("string keys, a TTL, statistics and a clock resolution of %v", b.resolution)
	}
	return fmt.Sprintf("Capacity %s, %s, %s. Medians of %d rounds, ± half their range.",
		grouped(int64(b.capacity)), profile, machine(), b.rounds)
}

func millions(perSecond float64) string { return fmt.Sprintf("%.1f", perSecond/1e6) }
func plusMinus(spread float64) string   { return fmt.Sprintf("±%.0f%%", 50*spread) }
func decimal(x float64) string          { return strconv.FormatFloat(x, 'f', 6, 64) }

// nanoseconds leaves out a time that was not measured.
func nanoseconds(ns int64) string {
	if ns == 0 {
		return "-"
	}
	return grouped(ns)
}

func (b *bench) table(rows []benchRow) report.Table {
	t := report.Table{Header: []string{"workload", "policy", "shards", "goroutines", "M req/s", "spread", "speed-up", "hit ratio"}}
	if b.latency {
		t.Header = append(t.Header, "Get p99 ns", "Set p99 ns")
	}
	for _, r := range rows {
		hits := asPercent(r.HitRatio)
		if r.Workload == "write" {
			hits = "-"
		}
		row := []string{
			r.Workload, r.Policy, fmt.Sprint(r.Shards), fmt.Sprint(r.Goroutines),
			millions(r.Throughput), plusMinus(r.Spread), fmt.Sprintf("%.2f×", r.Speedup), hits,
		}
		if b.latency {
			row = append(row, nanoseconds(r.GetP99), nanoseconds(r.SetP99))
		}
		if r.Oversubscribed {
			row = append(row, "more goroutines than cores")
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (b *bench) csv() report.Table {
	t := report.Table{Header: strings.Fields(
		"workload policy capacity shards goroutines oversubscribed requests_per_second spread speedup hit_ratio")}
	if b.latency {
		t.Header = append(t.Header, "get_p99_ns", "set_p99_ns")
	}
	for _, r := range b.rows() {
		row := append([]string{r.Workload, r.Policy}, strings.Fields(fmt.Sprintln(
			r.Capacity, r.Shards, r.Goroutines, r.Oversubscribed, int64(r.Throughput),
			decimal(r.Spread), decimal(r.Speedup), decimal(r.HitRatio), r.GetP99, r.SetP99))...)
		t.Rows = append(t.Rows, row[:len(t.Header)])
	}
	return t
}

// pickColumns narrows a table to fit a page.
func pickColumns(t report.Table, columns ...int) report.Table {
	pick := func(row []string) (picked []string) {
		for _, j := range columns {
			if j < len(row) {
				picked = append(picked, row[j])
			}
		}
		return picked
	}
	narrow := report.Table{Header: pick(t.Header)}
	for _, row := range t.Rows {
		narrow.Rows = append(narrow.Rows, pick(row))
	}
	return narrow
}

// addPoint adds a point to the chart's series of that name.
func addPoint(chart *report.LineChart, name string, x int, y float64) {
	i := slices.IndexFunc(chart.Series, func(s report.Series) bool { return s.Name == name })
	if i < 0 {
		i, chart.Series = len(chart.Series), append(chart.Series, report.Series{Name: name})
	}
	chart.Series[i].Points = append(chart.Series[i].Points, report.Point{X: float64(x), Y: y})
}

const throughputAxis = "million requests a second"

func (b *bench) page() report.Page {
	page := report.Page{Title: "winnow bench", Sections: []report.Section{{Blocks: []report.Block{report.Text(b.summary())}}}}
	// The shard sweep is drawn at the most goroutines that have a core each.
	busiest := b.goroutines[0]
	for _, n := range b.goroutines {
		if n <= loadtest.Cores() {
			busiest = n
		}
	}
	swept := len(sortedSet(b.shards)) > 1
	for _, rows := range b.byWorkload {
		scaling := report.LineChart{
			Title: "Throughput against cores", YLabel: throughputAxis, LogX: true,
			XLabel: fmt.Sprintf("goroutines (beyond %d, they share cores)", loadtest.Cores()),
		}
		sweep := report.LineChart{
			Title: fmt.Sprintf("Shard sweep, on %d goroutines", busiest), XLabel: "shards", YLabel: throughputAxis, LogX: true,
		}
		for _, r := range rows {
			name := r.Policy
			if swept {
				name += fmt.Sprintf(", shards: %d", r.Shards)
			}
			addPoint(&scaling, name, r.Goroutines, r.Throughput/1e6)
			if r.Goroutines == busiest {
				addPoint(&sweep, r.Policy, r.Shards, r.Throughput/1e6)
			}
		}
		blocks := []report.Block{scaling}
		if swept {
			blocks = append(blocks, sweep)
		}
		blocks = append(blocks, pickColumns(b.table(rows), 1, 2, 3, 4, 5, 6, 7, 8, 9, 10))
		page.Sections = append(page.Sections, report.Section{Heading: rows[0].Workload, Blocks: blocks})
	}
	return page
}
