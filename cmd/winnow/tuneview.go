package main

import (
	"fmt"
	"go/format"
	"io"
	"slices"
	"strings"

	"github.com/winnowcache/winnow/internal/tools/report"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/sim"
)

// tuneView presents the outcome of tune.
type tuneView struct {
	*loadtest.Tuning
	options loadtest.TuneOptions
	source  string
	trace   *loadedTrace // nil for a synthetic workload
}

// tuneRecord is the outcome in JSON. Fields may be added, and never changed.
type tuneRecord struct {
	Source     string            `json:"source"`
	Capacity   int               `json:"capacity"`
	MaxWeight  int64             `json:"max_weight,omitempty"`
	Goroutines int               `json:"goroutines"`
	Policy     string            `json:"policy"`
	Shards     int               `json:"shards"`
	Config     string            `json:"config"`
	Reasons    []string          `json:"reasons"`
	Warnings   []string          `json:"warnings,omitempty"`
	HotKeys    []hotKeyRecord    `json:"hot_keys,omitempty"`
	Trials     []trialRecord     `json:"trials"`
	Projection *projectionRecord `json:"projection,omitempty"`
}

type trialRecord struct {
	Policy     string  `json:"policy"`
	Shards     int     `json:"shards"`
	Throughput float64 `json:"requests_per_second"`
	Spread     float64 `json:"spread"`
	GetP99     int64   `json:"get_p99_ns"`
	SetP99     int64   `json:"set_p99_ns"`
	Contention float64 `json:"contention"`
	Waiting    float64 `json:"waiting"`
	Imbalance  float64 `json:"imbalance"`
	HitRatio   float64 `json:"hit_ratio"`
	HitsLost   float64 `json:"hits_lost"`
	Chosen     bool    `json:"chosen"`
}

type hotKeyRecord struct {
	Key   string  `json:"key"`
	Share float64 `json:"share"`
}

type projectionRecord struct {
	Cores       int              `json:"cores"`
	Checked     int              `json:"checked"`
	MedianError float64          `json:"median_error"`
	WorstError  float64          `json:"worst_error"`
	Points      []projectedPoint `json:"points"`
}

type projectedPoint struct {
	Shards    int     `json:"shards"`
	Cores     int     `json:"cores"`
	Projected float64 `json:"projected_requests_per_second"`
	Measured  float64 `json:"measured_requests_per_second,omitempty"`
}

func (v tuneView) trials() (records []trialRecord) {
	for _, t := range v.Trials {
		records = append(records, trialRecord{
			t.Policy, t.Shards, t.Load.Throughput, t.Load.Spread, int64(t.Load.Get.P99), int64(t.Load.Set.P99),
			t.Contention, t.Waiting, t.Imbalance, t.HitRatio, t.HitsLost, t.Policy == v.Best.Policy && t.Shards == v.Best.Shards,
		})
	}
	return records
}

func (v tuneView) points() (points []projectedPoint) {
	for _, p := range v.Projection.Points {
		point := projectedPoint{Shards: p.Shards, Cores: p.Cores, Projected: p.Throughput}
		for _, s := range v.Scaling {
			if s.Shards == p.Shards && s.Cores == p.Cores {
				point.Measured = s.Throughput
			}
		}
		points = append(points, point)
	}
	return points
}

func (v tuneView) record() tuneRecord {
	r := tuneRecord{
		Source: v.source, Capacity: v.options.Capacity, MaxWeight: v.options.MaxWeight,
		Goroutines: v.Goroutines, Policy: v.Best.Policy, Shards: v.Best.Shards,
		Config: v.config(), Reasons: v.Reasons, Warnings: v.warnings(), Trials: v.trials(),
	}
	for _, hot := range v.HotKeys {
		r.HotKeys = append(r.HotKeys, hotKeyRecord{v.keyName(hot), hot.Share})
	}
	if p := v.Projection; p != nil {
		r.Projection = &projectionRecord{p.Cores, p.Checked, p.MedianError, p.WorstError, v.points()}
	}
	return r
}

func (v tuneView) write(w io.Writer, output outputFormat) error {
	switch output {
	case outputJSON:
		return writeJSON(w, v.record())
	case outputCSV:
		return v.csv().WriteCSV(w)
	}
	var b strings.Builder
	say := func(sentences ...string) {
		for _, s := range sentences {
			b.WriteString(wrap(report.Printable(s)))
		}
	}
	say(v.summary())
	_ = v.table().WriteText(&b) // A Builder does not fail.
	b.WriteString("\n")
	if v.Projection != nil {
		say(v.projectionSummary())
		_ = v.projectionTable().WriteText(&b)
		b.WriteString("\n")
	}
	say(v.warnings()...)
	say("Why: " + strings.Join(v.Reasons, " "))
	_, err := fmt.Fprintln(w, b.String()+v.config())
	return err
}

// wrap makes a paragraph that fits a terminal.
func wrap(text string) string {
	const width = 100
	var b strings.Builder
	used := 0
	for word := range strings.SplitSeq(text, " ") {
		switch {
		case used > 0 && used+len(word) >= width:
			b.WriteString("\n")
			used = 0
		case used > 0:
			b.WriteString(" ")
		}
		b.WriteString(word)
		used += len(word) + 1
	}
	return b.String() + "\n\n"
}

func (v tuneView) summary() string {
	limit := "capacity " + grouped(int64(v.options.Capacity))
	if v.options.MaxWeight > 0 {
		limit = "a weight of " + grouped(v.options.MaxWeight)
	}
	return fmt.Sprintf("Tuned for %s at %s, with %d goroutines on %s. Hit ratios are from %s requests in order.",
		v.source, limit, v.Goroutines, machine(), grouped(int64(v.Replayed)))
}

func (v tuneView) table() report.Table {
	t := report.Table{Header: []string{
		"policy", "shards", "M req/s", "spread", "Get p99 ns", "Set p99 ns", "contention", "waiting", "imbalance", "hit ratio", "hits lost",
	}}
	for _, r := range v.trials() {
		row := []string{
			r.Policy, fmt.Sprint(r.Shards), millions(r.Throughput), plusMinus(r.Spread), nanoseconds(r.GetP99), nanoseconds(r.SetP99),
			fmt.Sprintf("%.1f%%", 100*r.Contention), fmt.Sprintf("%.1f%%", 100*r.Waiting),
			fmt.Sprintf("%.2f×", r.Imbalance), asPercent(r.HitRatio), asPercent(r.HitsLost),
		}
		if r.GetP99 == 0 { // no reads
			row[9], row[10] = "-", "-"
		}
		if r.Chosen {
			row = append(row, "chosen")
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (v tuneView) csv() report.Table {
	t := report.Table{Header: strings.Fields(
		"policy shards requests_per_second spread get_p99_ns set_p99_ns contention waiting imbalance hit_ratio hits_lost chosen")}
	for _, r := range v.trials() {
		t.Rows = append(t.Rows, append([]string{r.Policy}, strings.Fields(fmt.Sprintln(
			r.Shards, int64(r.Throughput), decimal(r.Spread), r.GetP99, r.SetP99,
			decimal(r.Contention), decimal(r.Waiting), decimal(r.Imbalance), decimal(r.HitRatio), decimal(r.HitsLost), r.Chosen))...))
	}
	return t
}

func (v tuneView) projectionSummary() string {
	p := v.Projection
	s := fmt.Sprintf("Projected to %d cores for %s, in millions of requests a second. These figures are simulated from "+
		"a measured lock hold of %v. They leave out memory bandwidth and sockets, so trust their order more than their size. ", p.Cores, v.Best.Policy, p.Hold)
	if p.Checked == 0 {
		return s + "The simulation is unchecked: that needs two cores and two shard counts."
	}
	return s + fmt.Sprintf("Checked against %d measurements that it was not fitted to, the simulation was off by %.0f%% "+
		"at the median and %.0f%% at worst.", p.Checked, 100*p.MedianError, 100*p.WorstError)
}

// projectionTable has a row for each shard count: the check on this machine's
// cores, and then the projection.
func (v tuneView) projectionTable() report.Table {
	here, there := loadtest.Cores(), v.Projection.Cores
	t := report.Table{Header: []string{
		"shards", fmt.Sprintf("measured on %d", here), fmt.Sprintf("projected to %d", here), "error", fmt.Sprintf("projected to %d", there),
	}}
	points := v.points()
	for _, p := range points {
		if p.Cores != here {
			continue
		}
		far := points[slices.IndexFunc(points, func(q projectedPoint) bool { return q.Shards == p.Shards && q.Cores == there })]
		t.Rows = append(t.Rows, []string{
			fmt.Sprint(p.Shards), millions(p.Measured), millions(p.Projected),
			fmt.Sprintf("%+.0f%%", 100*(p.Projected/p.Measured-1)), millions(far.Projected),
		})
	}
	return t
}

func (v tuneView) keyName(hot loadtest.HotKey) string {
	if v.trace == nil || v.trace.info.Format == sim.Recording {
		return fmt.Sprintf("%#x", hot.Key)
	}
	if text, ok := v.trace.texts[hot.Key]; ok {
		return text
	}
	return fmt.Sprint(hot.Key)
}

func (v tuneView) warnings() (warnings []string) {
	for _, hot := range v.HotKeys {
		warnings = append(warnings, fmt.Sprintf("Hot key: %q, first read in request %s, draws %.0f%% of all requests. No shard count "+
			"cures that, since a key lives in one shard. Its hits take no lock; but if it is often written, cores queue for it, "+
			"so write it less or split it into several keys.", v.keyName(hot), grouped(int64(hot.First)+1), 100*hot.Share))
	}
	if v.trace == nil {
		return warnings
	}
	if share := v.trace.info.Share; share < 1 {
		warnings = append(warnings, fmt.Sprintf("The recording holds %.3g%% of the keys, and was scaled up. A hot key outside it is not seen.", 100*share))
	}
	if warning := v.disagreement(); warning != "" {
		warnings = append(warnings, "Take care: "+warning+".")
	}
	if v.Replayed < v.trace.reads {
		warnings = append(warnings, fmt.Sprintf("The budget allowed hit ratios over only the first %s of %s requests. Raise --budget to use more.",
			grouped(int64(v.Replayed)), grouped(int64(v.trace.reads))))
	}
	if v.trace.neverFills(v.options) {
		warnings = append(warnings, "The cache never filled, so these requests cannot tell policies apart by their hits.")
	}
	return warnings
}

// constructors spells out the policies that tune is likely to choose.
var constructors = map[string]string{
	"adaptive": "adaptive.New()", "arc": "arc.New()", "clock": "clock.New()", "fifo": "fifo.New()", "lfu": "lfu.New()",
	"lru": "lru.New()", "s3fifo": "fifo.NewS3FIFO()", "sampled-lru": "sampledlru.New()", "sieve": "sieve.New()",
	"tinylfu": "lfu.NewTinyLFU()",
}

// config returns Go source.
func (v tuneView) config() string {
	const module = "github.com/winnowcache/winnow/"
	preamble := ""
	expression, known := constructors[v.Best.Policy]
	path, _, _ := strings.Cut(expression, ".")
	if !known {
		expression, path = "chosen", "policy/registry"
		preamble = fmt.Sprintf("chosen, err := registry.Lookup(%q)\n\n", v.Best.Policy)
	}
	shards := fmt.Sprintf("%d,", v.Best.Shards)
	if v.Projection != nil {
		shards += fmt.Sprintf(" // projected for %d cores", v.Projection.Cores)
	}
	limit := fmt.Sprintf("Capacity: %d,", v.options.Capacity)
	if v.options.MaxWeight > 0 {
		limit = fmt.Sprintf("MaxWeight: %d,\nWeigher: weigh, // func(K, V) int64, in the unit of the trace's sizes", v.options.MaxWeight)
	}
	literal := fmt.Appendf(nil, "winnow.Config[K, V]{\n%s\nShards: %s\nPolicy: %s,\n}", limit, shards, expression)
	if aligned, err := format.Source(literal); err == nil {
		literal = aligned
	}
	return fmt.Sprintf("// import %q\n%s%s", module+path, preamble, literal)
}
