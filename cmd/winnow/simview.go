package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/sim"
)

// simView presents the results of sim, of which there is at least one.
type simView struct {
	trace   *sim.Trace
	results []sim.Result
	inBytes bool
}

// simRecord is a result in JSON. Fields may be added, and never changed.
type simRecord struct {
	Trace        string  `json:"trace"`
	Policy       string  `json:"policy"`
	Capacity     int64   `json:"capacity"`
	CapacityUnit string  `json:"capacity_unit"`
	Shards       int     `json:"shards"`
	Requests     int64   `json:"requests"`
	Misses       int64   `json:"misses"`
	MissRatio    float64 `json:"miss_ratio"`
	*simBytes
	// TTL is in seconds, where zero is never. It is there only with --ttl.
	TTL    *float64 `json:"ttl_seconds,omitempty"`
	Sample float64  `json:"sample,omitempty"`
	// LiveMissRatio is there for the result that stands for a recorded cache.
	LiveMissRatio *float64 `json:"live_miss_ratio,omitempty"`
}

type simBytes struct {
	Bytes         uint64  `json:"bytes"`
	MissedBytes   uint64  `json:"missed_bytes"`
	ByteMissRatio float64 `json:"byte_miss_ratio"`
}

func (v simView) write(w io.Writer, format outputFormat) error {
	switch format {
	case outputJSON:
		return writeJSON(w, v.records())
	case outputCSV:
		return v.csv().WriteCSV(w)
	}
	fmt.Fprintf(w, "%s\n\n", report.Printable(v.summary()))
	return v.table().WriteText(w)
}

func (v simView) sized() bool { return v.trace.Info().Sized && v.results[0].Bytes > 0 }

func (v simView) byTTL() bool { return v.results[0].TTL != 0 }

func (v simView) unit() string {
	if v.inBytes {
		return "bytes"
	}
	return "entries"
}

func (v simView) records() (records []simRecord) {
	for _, r := range v.results {
		record := simRecord{
			Trace: v.trace.Name(), Policy: r.Policy, Capacity: r.Capacity, CapacityUnit: v.unit(), Shards: r.Shards,
			Requests: r.Requests, Misses: r.Misses, MissRatio: r.MissRatio(), Sample: r.Sample,
		}
		if info := v.trace.Info(); v.isLive(r) {
			record.LiveMissRatio = &info.LiveMissRatio
		}
		if v.byTTL() {
			record.TTL = new(float64)
			if r.TTL != winnow.Forever {
				*record.TTL = r.TTL.Seconds()
			}
		}
		if v.sized() {
			record.simBytes = &simBytes{r.Bytes, r.MissedBytes, r.ByteMissRatio()}
		}
		records = append(records, record)
	}
	return records
}

func (v simView) csv() report.Table {
	t := report.Table{Header: []string{"trace", "policy", "capacity", "capacity_unit", "shards", "requests", "misses", "miss_ratio"}}
	if v.sized() {
		t.Header = append(t.Header, "bytes", "missed_bytes", "byte_miss_ratio")
	}
	if v.byTTL() {
		t.Header = append(t.Header, "ttl_seconds")
	}
	ratio := func(x float64) string { return strconv.FormatFloat(x, 'f', 6, 64) }
	for _, r := range v.records() {
		row := []string{
			r.Trace, r.Policy, fmt.Sprint(r.Capacity), r.CapacityUnit,
			fmt.Sprint(r.Shards), fmt.Sprint(r.Requests), fmt.Sprint(r.Misses), ratio(r.MissRatio),
		}
		if v.sized() {
			row = append(row, fmt.Sprint(r.Bytes), fmt.Sprint(r.MissedBytes), ratio(r.ByteMissRatio))
		}
		if v.byTTL() {
			row = append(row, strconv.FormatFloat(*r.TTL, 'f', -1, 64))
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (v simView) summary() string {
	info, first := v.trace.Info(), v.results[0]
	s := fmt.Sprintf("%s (%s): %s requests, shards: %d", v.trace.Name(), info.Format, grouped(first.Requests), first.Shards)
	if info.Timed && !v.byTTL() && info.Format != sim.Recording {
		s += ", with TTLs"
	}
	if info.MaxWeight > 0 {
		s += ", recorded at a weight of " + grouped(info.MaxWeight)
	} else if info.Capacity > 0 {
		s += ", recorded at capacity " + grouped(info.Capacity)
	}
	return s + v.liveSummary()
}

func (v simView) table() report.Table {
	t := report.Table{Header: []string{"capacity", "policy", "misses", "miss ratio"}}
	if v.inBytes {
		t.Header[0] += " (bytes)"
	}
	if v.sized() {
		t.Header = append(t.Header, "byte miss ratio")
	}
	if v.byTTL() {
		t.Header = slices.Insert(t.Header, 1, "ttl")
	}
	for i, r := range v.results {
		// A gap follows each group of policies, or with one policy, each group of TTLs.
		if i > 0 && (!rivals(r, v.results[i-1]) && rivals(v.results[0], v.results[1]) ||
			r.Capacity != v.results[i-1].Capacity && v.results[0].Capacity == v.results[1].Capacity) {
			t.Rows = append(t.Rows, nil)
		}
		row := []string{fmt.Sprint(r.Capacity), r.Policy, fmt.Sprint(r.Misses), asPercent(r.MissRatio())}
		if v.sized() {
			row = append(row, asPercent(r.ByteMissRatio()))
		}
		if v.byTTL() {
			row = slices.Insert(row, 1, formatTTL(r.TTL))
		}
		t.Rows = append(t.Rows, append(row, v.besideLive(v.remark(r), r)))
	}
	return t
}

// rivals are results that differ only in their policy.
func rivals(a, b sim.Result) bool { return a.Capacity == b.Capacity && a.TTL == b.TTL }

// remark marks the bound, and the best of the real policies if they differ.
func (v simView) remark(r sim.Result) (remark string) {
	if r.Policy == sim.Belady {
		return "offline optimum"
	}
	for _, other := range v.results {
		switch {
		case !rivals(other, r) || other.Policy == sim.Belady:
		case other.Misses < r.Misses:
			return ""
		case other.Misses > r.Misses:
			remark = "best"
		}
	}
	return remark
}

func (v simView) page() report.Page {
	about := report.Section{Blocks: []report.Block{report.Text(v.summary() + ".")}}
	for _, note := range traceNotes(v.trace) {
		about.Blocks = append(about.Blocks, report.Text("Note: "+note+"."))
	}
	for _, warning := range v.warnings() {
		about.Blocks = append(about.Blocks, report.Text("Warning: "+warning+"."))
	}
	sections := append([]report.Section{about}, v.curvesByTTL("Miss ratio", "requests", sim.Result.MissRatio)...)
	if v.sized() {
		sections = append(sections, v.curvesByTTL("Byte miss ratio", "bytes", sim.Result.ByteMissRatio)...)
	}
	all := report.Section{Heading: "Every result", Blocks: []report.Block{v.table()}}
	return report.Page{Title: "winnow sim", Sections: append(sections, all)}
}

// curvesByTTL is curves for each TTL, or for the trace's own.
func (v simView) curvesByTTL(heading, of string, measure func(sim.Result) float64) (sections []report.Section) {
	for _, first := range v.results {
		if first.Capacity != v.results[0].Capacity || first.Policy != v.results[0].Policy {
			continue
		}
		part, title := v, heading
		part.results = slices.DeleteFunc(slices.Clone(v.results), func(r sim.Result) bool { return r.TTL != first.TTL })
		if v.byTTL() {
			title += ", TTL " + formatTTL(first.TTL)
		}
		sections = append(sections, part.curves(title, of, measure))
	}
	return sections
}

// curves draws one measure against capacity, and tabulates it by policy.
func (v simView) curves(heading, of string, measure func(sim.Result) float64) report.Section {
	chart := report.LineChart{
		Title:  "Share of the " + of + " that miss; lower is better",
		XLabel: "capacity (" + v.unit() + ")", YLabel: "%", LogX: true,
	}
	table := report.Table{Header: []string{"policy"}}
	for _, r := range v.results {
		i := slices.IndexFunc(chart.Series, func(s report.Series) bool { return s.Name == r.Policy })
		if i < 0 {
			i = len(chart.Series)
			chart.Series = append(chart.Series, report.Series{Name: r.Policy, Dashed: r.Policy == sim.Belady})
			table.Rows = append(table.Rows, []string{r.Policy})
		}
		if i == 0 {
			table.Header = append(table.Header, grouped(r.Capacity))
		}
		chart.Series[i].Points = append(chart.Series[i].Points, report.Point{X: float64(r.Capacity), Y: 100 * measure(r)})
		table.Rows[i] = append(table.Rows[i], asPercent(measure(r)))
	}
	return report.Section{Heading: heading, Blocks: []report.Block{chart, table}}
}

func asPercent(ratio float64) string { return fmt.Sprintf("%.2f%%", 100*ratio) }

// grouped writes a number with commas between its thousands.
func grouped(n int64) string { return message.NewPrinter(language.English).Sprint(n) }
