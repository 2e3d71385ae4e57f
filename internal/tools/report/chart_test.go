package report

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAxesPlaceValues(t *testing.T) {
	x := measuredAxis("", []float64{1000, 10, 100, 100, 101}, true)
	assert.InDelta(t, 0.5, x.fraction(100), 1e-9)
	assert.Equal(t, []tick{{10, "10"}, {100, "100"}, {101, ""}, {1000, "1000"}}, x.ticks)
	assert.InDelta(t, 0.25, measuredAxis("", []float64{2, 6}, false).fraction(3), 1e-9)
	assert.Equal(t, []tick{{-20, "-20"}, {0, "0"}, {20, "20"}, {40, "40"}, {60, "60"}}, valueAxis("", []float64{-25, 70}).ticks)
}

func TestChartsDrawTheirValues(t *testing.T) {
	// The y axis ends at 105, and is 268 high from its foot at 276.
	html, err := LineChart{Series: []Series{{Points: []Point{{0, 0}, {1, 52.5}, {2, 100}}}}}.html()
	require.NoError(t, err)
	assert.Contains(t, html, `points="62.0,276.0 351.0,142.0 640.0,20.8"`)

	html, err = BarChart{Labels: []string{"a"}, Series: []Bars{{Values: []float64{52.5}}, {Values: []float64{100}}}}.html()
	require.NoError(t, err)
	assert.Contains(t, html, `x="311.0" y="142.0" width="40.0" height="134.0"`)
	assert.Contains(t, html, `x="351.0" y="20.8" width="40.0" height="255.2"`)

	_, err = BarChart{Title: "bars", Series: []Bars{{Values: []float64{math.Inf(1)}}}}.html()
	assert.ErrorContains(t, err, `chart "bars"`)
}
