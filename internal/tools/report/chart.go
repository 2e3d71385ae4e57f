package report

import (
	"fmt"
	"html/template"
	"image/color"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	chartWidth, chartHeight   vg.Length = 660, 320
	swatchWidth, swatchHeight vg.Length = 27, 12

	// mostTicks is as many labels as fit along the x axis.
	mostTicks = 13
)

// palette begins with Okabe and Ito's colours, which colour-blind readers can
// tell apart. Its length shares no factor with that of glyphs, so 40 series differ.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x5b, 0x3a, 0x96, 0xff}, {0x44, 0x44, 0x44, 0xff},
}

var glyphs = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}, draw.RingGlyph{}}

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
	f := newFigure(c.Title, c.XLabel, c.YLabel)
	var xs []float64
	for i, s := range c.Series {
		xys := make(plotter.XYs, len(s.Points))
		for j, p := range s.Points {
			if c.LogX && p.X <= 0 {
				return "", fmt.Errorf("chart %q: %v has no place on a logarithmic axis", c.Title, p.X)
			}
			xys[j], xs = plotter.XY(p), append(xs, p.X)
		}
		line, points, err := plotter.NewLinePoints(xys)
		if err != nil {
			return "", fmt.Errorf("chart %q: %w", c.Title, err)
		}
		line.Color, line.Width = palette[i%len(palette)], 1.5
		points.Color, points.Shape, points.Radius = line.Color, glyphs[i%len(glyphs)], 3
		if s.Dashed {
			line.Dashes = []vg.Length{5, 3}
		}
		f.plot.Add(line, points)
		f.addLegend(s.Name, line, points)
	}
	slices.Sort(xs)
	if xs = slices.Compact(xs); len(xs) > 0 {
		x := &f.plot.X
		if c.LogX {
			x.Scale, x.Min, x.Max = plot.LogScale{}, x.Min/1.1, x.Max*1.1
		}
		x.Tick.Marker = ticksAt(xs, x)
	}
	return f.html()
}

// ticksAt marks the measured values, and labels those that have room.
func ticksAt(xs []float64, axis *plot.Axis) (ticks plot.ConstantTicks) {
	last := math.Inf(-1)
	for _, x := range xs {
		tick := plot.Tick{Value: x}
		if at := axis.Norm(x); len(xs) == 1 || at-last >= 0.8/mostTicks {
			tick.Label, last = short(x), at
		}
		ticks = append(ticks, tick)
	}
	return ticks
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
	f := newFigure(c.Title, c.XLabel, c.YLabel)
	width := min(40, 0.7*chartWidth/vg.Length(max(1, len(c.Labels)*len(c.Series))))
	for i, s := range c.Series {
		bars, err := plotter.NewBarChart(plotter.Values(s.Values), width)
		if err != nil {
			return "", fmt.Errorf("chart %q: %w", c.Title, err)
		}
		bars.Color, bars.LineStyle.Color = palette[i%len(palette)], color.White
		bars.Offset = width * (vg.Length(i) - vg.Length(len(c.Series)-1)/2)
		f.plot.Add(bars)
		f.addLegend(s.Name, bars)
	}
	var ticks plot.ConstantTicks
	for i, label := range c.Labels {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: Printable(label)})
	}
	x := &f.plot.X
	x.Tick.Marker, x.Min, x.Max = ticks, -0.5, float64(len(ticks))-0.5
	return f.html()
}

// figure is a plot with its legend. The legend is HTML, so that it wraps and
// never covers a line.
type figure struct {
	Title  string
	SVG    template.HTML
	Legend []legendEntry
	plot   *plot.Plot
}

type legendEntry struct {
	Swatch template.HTML
	Name   string
}

func newFigure(title, xLabel, yLabel string) *figure {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = Printable(xLabel), Printable(yLabel)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font.Variant, axis.Tick.Label.Font.Variant = "Sans", "Sans"
		axis.Label.Padding = 6
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe0}
	p.Add(grid)
	return &figure{Title: title, plot: p}
}

func (f *figure) addLegend(name string, parts ...plot.Thumbnailer) {
	if name == "" {
		return
	}
	f.Legend = append(f.Legend, legendEntry{Name: name, Swatch: svg(swatchWidth, swatchHeight, func(c draw.Canvas) {
		for _, part := range parts {
			part.Thumbnail(&c)
		}
	})})
}

func (f *figure) html() (template.HTML, error) {
	y := &f.plot.Y
	y.Min, y.Max = min(y.Min, 0), max(y.Max*1.05, 0)
	if y.Min == y.Max {
		y.Max = 1
	}
	y.Tick.Marker = plot.TickerFunc(roundTicks)
	f.SVG = svg(chartWidth, chartHeight, f.plot.Draw)
	return execute("chart", f)
}

// roundTicks marks up to eight multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	least := (high - low) / 8
	power := math.Pow(10, math.Floor(math.Log10(least)))
	step := 10 * power
	for _, m := range []float64{5, 2, 1} {
		if m*power >= least {
			step = m * power
		}
	}
	for i := math.Ceil(low / step); i*step <= high; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: short(i * step)})
	}
	return ticks
}

// svg returns a drawing as an element. The canvas escapes all text.
func svg(width, height vg.Length, paint func(draw.Canvas)) template.HTML {
	canvas := vgsvg.New(width, height)
	paint(draw.New(canvas))
	var b strings.Builder
	_, _ = canvas.WriteTo(&b) // A Builder does not fail.
	s := b.String()
	return template.HTML(s[strings.Index(s, "<svg"):])
}
