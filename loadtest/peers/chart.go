package main

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// A chart is a grid of panels, each of bars that start at zero. It is
// written directly, in a few kilobytes that diff well.
type chart struct {
	title  string
	panels []panel
}

type panel struct {
	title string
	bars  []bar
}

type bar struct {
	name  string
	role  role
	value float64
	text  string
}

// Sizes in pixels.
const (
	margin     = 12
	rowHeight  = 18
	nameWidth  = 118
	barWidth   = 200
	panelWidth = nameWidth + barWidth + 62
	columns    = 2
)

var colours = map[role]string{ours: "#0072b2", coarse: "#56b4e9", peer: "#8a8f98", stale: "#d0d3d8", reference: "#d0d3d8"}

func charts(r *results) map[string]chart {
	all := map[string]chart{}
	for _, row := range groupBy(r.Service, cell.row) {
		c := chart{title: "Millions of requests a second, with a TTL and statistics: " + row[0].row()}
		for _, each := range row {
			c.panels = append(c.panels, each.panel(each.Workload))
		}
		all[fmt.Sprintf("service-%d-%d", row[0].Goroutines, row[0].Entries)] = c
	}
	for _, row := range groupBy(r.Throughput, cell.row) {
		c := chart{title: "Millions of requests a second: " + row[0].row()}
		for _, each := range row {
			c.panels = append(c.panels, each.panel(each.Workload))
		}
		all[fmt.Sprintf("throughput-%s-%d-%d", row[0].Keys, row[0].Goroutines, row[0].Entries)] = c
	}
	if len(r.TTL) > 0 {
		c := chart{title: "Millions of requests a second with a TTL († can serve an expired value)"}
		for _, each := range r.TTL {
			c.panels = append(c.panels, each.panel(each.Workload+": "+each.row()))
		}
		all["ttl"] = c
	}
	for _, uses := range groupBy(r.Memory, heapUse.size) {
		filled, churned := panel{title: "filled"}, panel{title: "after churn"}
		for _, u := range uses {
			filled.bars = append(filled.bars, bar{u.Name, u.Role, u.Filled, fmt.Sprintf("%.1f", u.Filled)})
			if u.Role != reference {
				churned.bars = append(churned.bars, bar{u.Name, u.Role, u.Churned, fmt.Sprintf("%.1f", u.Churned)})
			}
		}
		name := fmt.Sprintf("memory-%d", uses[0].Entries)
		if uses[0].Service {
			name += "-service"
		}
		all[name] = chart{
			"Heap bytes for each entry at " + uses[0].size() + " (less is better)", []panel{filled, churned},
		}
	}
	for _, runs := range groupBy(r.Latency, phaseRun.size) {
		c := chart{title: "99.9th percentile at " + runs[0].size() + " (less is better)"}
		for _, run := range runs {
			c.panels = append(c.panels,
				run.panel("Get", func(d delay) time.Duration { return d.Get.P999 }),
				run.panel("Set", func(d delay) time.Duration { return d.Set.P999 }))
		}
		all[fmt.Sprintf("latency-%d-%d", runs[0].Goroutines, runs[0].Entries)] = c
	}
	return all
}

func (c cell) panel(title string) panel {
	p := panel{title: title}
	for _, s := range c.Speeds {
		p.bars = append(p.bars, bar{s.Name, s.Role, s.Median, fmt.Sprintf("%.1f", s.Median/1e6)})
	}
	return p
}

func (r phaseRun) panel(call string, pick func(delay) time.Duration) panel {
	p := panel{title: r.Phase + ": " + call}
	for _, d := range r.Delays {
		if took := pick(d); took > 0 {
			p.bars = append(p.bars, bar{d.Name, d.Role, float64(took), duration(took)})
		}
	}
	return p
}

func writeCharts(folder string, r *results) error {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	for name, c := range charts(r) {
		if err := os.WriteFile(filepath.Join(folder, filepath.Base(name)+".svg"), c.svg(), 0o666); err != nil {
			return err
		}
	}
	return nil
}

func (c chart) svg() []byte {
	var body bytes.Buffer
	top := margin + 2*rowHeight
	for row := range slices.Chunk(c.panels, columns) {
		bars := 0
		for i, p := range row {
			p.draw(&body, margin+i*panelWidth, top)
			bars = max(bars, len(p.bars))
		}
		top += (bars + 2) * rowHeight
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" font-size="12" fill="#222" role="img">
<title>%[3]s</title>
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%[4]d" y="%[5]d" font-size="14" font-weight="bold">%[3]s</text>
%[6]s</svg>
`, 2*margin+columns*panelWidth, top-margin, html.EscapeString(c.title), margin, 2*margin, body.Bytes())
}

func (p panel) draw(b *bytes.Buffer, x, y int) {
	x += nameWidth
	fmt.Fprintf(b, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y, html.EscapeString(p.title))
	if len(p.bars) == 0 {
		return
	}
	longest := slices.MaxFunc(p.bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) }).value
	for _, each := range p.bars {
		y += rowHeight
		width := 1
		if each.value > 0 {
			width = max(1, int(barWidth*each.value/longest))
		}
		fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, x-6, y, html.EscapeString(label(each.name, each.role)))
		fmt.Fprintf(b, `<rect x="%d" y="%d" width="%d" height="13" fill="%s"/>`, x, y-11, width, colours[each.role])
		fmt.Fprintf(b, `<text x="%d" y="%d">%s</text>`+"\n", x+width+4, y, each.text)
	}
}
