package report

import (
	"fmt"
	"html/template"
	"math"
	"slices"
	"strconv"
	"strings"
)

// mostTicks is as many labels as fit along the x axis.
const mostTicks = 13

// palette begins with Okabe and Ito's colours, which colour-blind readers can
// tell apart. Its length shares no factor with that of glyphs, so 40 series differ.
var palette = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5b3a96", "#444444"}

// glyphs are SVG paths from a point: a disc, a square, a triangle, a cross and a ring.
var glyphs = []struct {
	path   string
	filled bool
}{
	{circle, true}, {"m-2.5 -2.5h5v5h-5z", true}, {"m0 -3.3l3 5.3h-6z", true}, {"m-3 -3l6 6m0 -6l-6 6", false}, {circle, false},
}

const circle = "m-2.7 0a2.7 2.7 0 1 0 5.4 0a2.7 2.7 0 1 0 -5.4 0"

// Point is a point of a line.
type Point struct{ X, Y float64 }

// Series is one line. Dashed suits a bound or a projection.
type Series struct {
	Name   string
	Points []Point
	Dashed bool
}

// LineChart draws series against a y axis that includes zero.
type LineChart struct {
	Title, XLabel, YLabel string
	LogX                  bool
	Series                []Series
}

func (c LineChart) html() (template.HTML, error) {
	var xs, ys []float64
	for _, s := range c.Series {
		for _, p := range s.Points {
			if c.LogX && p.X <= 0 {
				return "", fmt.Errorf("chart %q: %v has no place on a logarithmic axis", c.Title, p.X)
			}
			xs, ys = append(xs, p.X), append(ys, p.Y)
		}
	}
	if err := checkFinite(c.Title, slices.Concat(xs, ys)); err != nil {
		return "", err
	}
	f := newFigure(c.Title, measuredAxis(c.XLabel, xs, c.LogX), valueAxis(c.YLabel, ys))
	for i, s := range c.Series {
		var places []Point
		for _, p := range s.Points {
			places = append(places, f.place(p))
		}
		var swatch drawing
		swatch.line(i, s.Dashed, Point{0, swatchHeight / 2}, Point{swatchWidth, swatchHeight / 2})
		swatch.marks(i, Point{swatchWidth / 2.0, swatchHeight / 2})
		f.addLegend(s.Name, &swatch)
		f.line(i, s.Dashed, places...)
		f.marks(i, places...)
	}
	return f.html()
}

func checkFinite(title string, values []float64) error {
	for _, v := range values {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return fmt.Errorf("chart %q: %v has no place on an axis", title, v)
		}
	}
	return nil
}

// Bars is one colour of bar: a value for each of the chart's labels.
type Bars struct {
	Name   string
	Values []float64
}

// BarChart draws a group of bars above each label.
type BarChart struct {
	Title, XLabel, YLabel string
	Labels                []string
	Series                []Bars
}

func (c BarChart) html() (template.HTML, error) {
	var ys []float64
	groups := max(1, len(c.Labels))
	for _, s := range c.Series {
		ys, groups = append(ys, s.Values...), max(groups, len(s.Values))
	}
	if err := checkFinite(c.Title, ys); err != nil {
		return "", err
	}
	x := axis{label: c.XLabel, low: -0.5, high: float64(groups) - 0.5}
	for i, label := range c.Labels {
		x.ticks = append(x.ticks, tick{float64(i), label})
	}
	f := newFigure(c.Title, x, valueAxis(c.YLabel, ys))
	width := min(40, 0.8*(plotRight-plotLeft)/float64(max(1, groups*len(c.Series))))
	for i, s := range c.Series {
		offset := width * (float64(i) - float64(len(c.Series))/2)
		for j, value := range s.Values {
			foot, head := f.place(Point{float64(j), 0}), f.place(Point{float64(j), value})
			f.bar(i, Point{foot.X + offset, foot.Y}, Point{head.X + offset + width, head.Y})
		}
		var swatch drawing
		swatch.bar(i, Point{0, 0}, Point{swatchWidth, swatchHeight})
		f.addLegend(s.Name, &swatch)
	}
	return f.html()
}

// axis is a range of values, which is never empty, and the marks along it.
type axis struct {
	label     string
	low, high float64
	log       bool
	ticks     []tick
}

type tick struct {
	value float64
	label string
}

// fraction returns how far along the axis a value is.
func (a axis) fraction(value float64) float64 {
	if a.log {
		return math.Log(value/a.low) / math.Log(a.high/a.low)
	}
	return (value - a.low) / (a.high - a.low)
}

// measuredAxis marks the given values, and labels those that have room.
func measuredAxis(label string, values []float64, log bool) axis {
	if values = slices.Compact(slices.Sorted(slices.Values(values))); len(values) == 0 {
		return axis{label: label, high: 1}
	}
	a := axis{label: label, low: values[0], high: values[len(values)-1], log: log}
	if log {
		a.low, a.high = a.low/1.1, a.high*1.1
	} else if len(values) == 1 {
		margin := max(1, math.Abs(a.low))
		a.low, a.high = a.low-margin, a.high+margin
	}
	last := math.Inf(-1)
	for _, value := range values {
		t := tick{value: value}
		if at := a.fraction(value); at-last >= 0.8/mostTicks {
			t.label, last = short(value), at
		}
		a.ticks = append(a.ticks, t)
	}
	return a
}

// valueAxis covers zero and the given values. It marks about eight multiples of 1, 2
// or 5 times a power of ten.
func valueAxis(label string, values []float64) axis {
	a := axis{label: label}
	for _, value := range values {
		a.low, a.high = min(a.low, value), max(a.high, value*1.05)
	}
	if a.low == a.high {
		a.high = 1
	}
	least := (a.high - a.low) / 8
	power := math.Pow(10, math.Floor(math.Log10(least)))
	step := 10 * power
	for _, m := range []float64{5, 2, 1} {
		if m*power >= least {
			step = m * power
		}
	}
	for i := math.Ceil(a.low / step); i*step <= a.high; i++ {
		a.ticks = append(a.ticks, tick{i * step, short(i * step)})
	}
	return a
}

// short writes whole numbers in full up to 99,999, and others to three digits.
func short(x float64) string {
	if x == math.Trunc(x) && math.Abs(x) < 1e5 {
		return strconv.Itoa(int(x))
	}
	units := []string{"", "k", "M", "G", "T", "P", "E"}
	for ; math.Abs(x) >= 999.5 && len(units) > 1; x /= 1000 {
		units = units[1:]
	}
	return strconv.FormatFloat(x, 'g', 3, 64) + units[0]
}

// Sizes and places are in the units of the SVG, where y grows downwards.
const (
	chartWidth, chartHeight   = 660, 320
	swatchWidth, swatchHeight = 27, 12

	plotLeft, plotRight = 62, chartWidth - 20
	plotTop, plotBottom = 8, chartHeight - 44
)

// figure is a plot with its legend. The legend is HTML, so that it wraps and
// never covers a line.
type figure struct {
	Title  string
	SVG    template.HTML
	Legend []legendEntry
	x, y   axis
	drawing
}

type legendEntry struct {
	Swatch template.HTML
	Name   string
}

// newFigure draws the grid and the axes.
func newFigure(title string, x, y axis) *figure {
	const ink, grid = "#1d232a", "#e0e0e0"
	f := &figure{Title: title, x: x, y: y}
	for _, t := range y.ticks {
		at := f.place(Point{x.low, t.value}).Y
		f.rule(grid, Point{plotLeft, at}, Point{plotRight, at})
		f.text(t.label, Point{plotLeft - 6, at + 3.5}, `font-size="10" text-anchor="end"`)
	}
	for _, t := range x.ticks {
		at := f.place(Point{t.value, 0}).X
		f.rule(ink, Point{at, plotBottom}, Point{at, plotBottom + 5})
		f.text(t.label, Point{at, plotBottom + 17}, `font-size="10" text-anchor="middle"`)
	}
	f.rule(ink, Point{plotLeft, plotTop}, Point{plotLeft, plotBottom}, Point{plotRight, plotBottom})
	const caption = `font-size="12" text-anchor="middle"`
	f.text(x.label, Point{(plotLeft + plotRight) / 2, chartHeight - 6}, caption)
	f.text(y.label, Point{-(plotTop + plotBottom) / 2, 12}, caption+` transform="rotate(-90)"`)
	return f
}

// place returns where a point of the data is drawn.
func (f *figure) place(p Point) Point {
	return Point{plotLeft + f.x.fraction(p.X)*(plotRight-plotLeft), plotBottom - f.y.fraction(p.Y)*(plotBottom-plotTop)}
}

func (f *figure) addLegend(name string, swatch *drawing) {
	if name != "" {
		f.Legend = append(f.Legend, legendEntry{Name: name, Swatch: swatch.svg(swatchWidth, swatchHeight)})
	}
}

func (f *figure) html() (template.HTML, error) {
	f.SVG = f.svg(chartWidth, chartHeight)
	return execute("chart", f)
}

// drawing is SVG elements. They are written here because gonum/plot calls a font
// parser whose fix for GO-2026-4962 needs a newer Go than the module does.
type drawing struct{ elements strings.Builder }

func (d *drawing) svg(width, height int) template.HTML {
	return template.HTML(fmt.Sprintf(`<svg viewBox="0 0 %d %d">%s</svg>`, width, height, d.elements.String()))
}

func (d *drawing) add(format string, args ...any) { fmt.Fprintf(&d.elements, format+"\n", args...) }

// text is the only way in for a caller's string, and escapes it.
func (d *drawing) text(s string, at Point, attributes string) {
	if s != "" {
		d.add(`<text x="%.1f" y="%.1f" %s>%s</text>`, at.X, at.Y, attributes, template.HTMLEscapeString(Printable(s)))
	}
}

func (d *drawing) rule(colour string, points ...Point) {
	d.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="0.5"/>`, coordinates(points), colour)
}

func (d *drawing) line(series int, dashed bool, points ...Point) {
	dashes := "none"
	if dashed {
		dashes = "5 3"
	}
	d.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5" stroke-dasharray="%s"/>`,
		coordinates(points), colourOf(series), dashes)
}

func (d *drawing) marks(series int, points ...Point) {
	glyph, fill := glyphs[series%len(glyphs)], "none"
	if glyph.filled {
		fill = colourOf(series)
	}
	for _, p := range points {
		d.add(`<path d="M%.1f %.1f%s" fill="%s" stroke="%s"/>`, p.X, p.Y, glyph.path, fill, colourOf(series))
	}
}

// bar fills the rectangle between two opposite corners.
func (d *drawing) bar(series int, a, b Point) {
	d.add(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s" stroke="#fff"/>`,
		min(a.X, b.X), min(a.Y, b.Y), math.Abs(a.X-b.X), math.Abs(a.Y-b.Y), colourOf(series))
}

func colourOf(series int) string { return palette[series%len(palette)] }

func coordinates(points []Point) string {
	pairs := make([]string, len(points))
	for i, p := range points {
		pairs[i] = fmt.Sprintf("%.1f,%.1f", p.X, p.Y)
	}
	return strings.Join(pairs, " ")
}
