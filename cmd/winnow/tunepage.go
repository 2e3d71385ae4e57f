package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/winnowcache/winnow/internal/tools/report"
)

func (v tuneView) page() report.Page {
	advice := []report.Block{report.Text(v.summary()), report.Code(v.config())}
	for _, s := range append([]string{strings.Join(v.Reasons, " ")}, v.warnings()...) {
		advice = append(advice, report.Text(s))
	}
	byShards := func(title, axis string, y func(trialRecord) float64) report.LineChart {
		chart := report.LineChart{Title: title, XLabel: "shards", YLabel: axis, LogX: true}
		for _, r := range v.trials() {
			addPoint(&chart, r.Policy, r.Shards, y(r))
		}
		return chart
	}
	curve := report.LineChart{Title: "Miss ratio of the chosen configuration", XLabel: "capacity", YLabel: "misses, %", LogX: true}
	if v.options.MaxWeight > 0 {
		curve.XLabel = "MaxWeight"
	}
	curve.Series = []report.Series{{Name: v.Best.Policy}}
	for _, p := range v.Curve {
		point := report.Point{X: float64(cmp.Or(p.MaxWeight, int64(p.Capacity))), Y: 100 * (1 - p.HitRatio)}
		curve.Series[0].Points = append(curve.Series[0].Points, point)
	}
	page := report.Page{Title: "winnow tune", Sections: []report.Section{
		{Blocks: advice},
		{Heading: "Shard sweep", Blocks: []report.Block{
			byShards("Throughput", throughputAxis, func(r trialRecord) float64 { return r.Throughput / 1e6 }),
			pickColumns(v.table(), 0, 1, 2, 3, 4, 5, 11),
			byShards("Lock contention", "time spent waiting, %", func(r trialRecord) float64 { return 100 * r.Waiting }),
			byShards("Hits lost to sharding", "points of hit ratio", func(r trialRecord) float64 { return 100 * r.HitsLost }),
			pickColumns(v.table(), 0, 1, 6, 7, 8, 9, 10, 11),
		}},
		{Heading: "Throughput against cores", Blocks: v.scaling()},
	}}
	if v.Best.Load.Get.Calls > 0 {
		page.Sections = append(page.Sections, report.Section{Heading: "Other capacities", Blocks: []report.Block{curve}})
	}
	return page
}

func (v tuneView) scaling() []report.Block {
	measured := report.LineChart{Title: "Measured, for " + v.Best.Policy, XLabel: "cores", YLabel: throughputAxis, LogX: true}
	for _, s := range v.Scaling {
		addPoint(&measured, fmt.Sprintf("shards: %d", s.Shards), s.Cores, s.Throughput/1e6)
	}
	if v.Projection == nil {
		return []report.Block{measured}
	}
	projected := report.LineChart{Title: "Projected by simulation", XLabel: "cores", YLabel: "projected " + throughputAxis, LogX: true}
	for _, p := range v.Projection.Points {
		addPoint(&projected, fmt.Sprintf("shards: %d", p.Shards), p.Cores, p.Throughput/1e6)
	}
	for i := range projected.Series {
		projected.Series[i].Dashed = true
	}
	return []report.Block{measured, report.Text(v.projectionSummary()), projected, v.projectionTable()}
}
