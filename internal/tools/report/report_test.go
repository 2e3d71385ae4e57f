package report

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTextStaysTextEverywhereOnAPage(t *testing.T) {
	const text = `</text><script>alert("x")</script>`
	var b strings.Builder
	require.NoError(t, Page{Title: text, Sections: []Section{{Heading: text, Blocks: []Block{
		Text(text), Code(text), Table{Header: []string{text}, Rows: [][]string{{text}}},
		LineChart{Title: text, XLabel: text, YLabel: text, Series: []Series{{Name: text, Points: []Point{{1, 2}}}}},
		BarChart{Title: text, XLabel: text, YLabel: text, Labels: []string{text}, Series: []Bars{{text, []float64{1}}}},
	}}}}.Write(&b))
	assert.NotContains(t, b.String(), "<script")
	assert.Equal(t, 16, strings.Count(b.String(), "&lt;script&gt;"))
	assert.NotRegexp(t, `(src|href)=|url\(|@import`, b.String(), "the page refers to another file")
}

func TestChartsOfLittleData(t *testing.T) {
	for _, block := range []Block{
		LineChart{}, LineChart{LogX: true}, BarChart{},
		LineChart{LogX: true, Series: []Series{{}, {Points: []Point{{1, 0}}}}},
		LineChart{Series: []Series{{Points: []Point{{0, 0}}}}},
		BarChart{Labels: []string{"a"}, Series: []Bars{{Values: []float64{0}}}},
	} {
		html, err := block.html()
		require.NoError(t, err)
		assert.Contains(t, html, "<svg")
		assert.NotRegexp(t, "NaN|Inf", html)
	}
}

func TestAChartThatCannotBeDrawnLeavesTheFileAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.html")
	require.NoError(t, os.WriteFile(path, []byte("old"), 0o600))
	for _, p := range []Point{{0, 1}, {1, math.NaN()}} {
		chart := LineChart{Title: "curve", LogX: true, Series: []Series{{Points: []Point{p}}}}
		assert.ErrorContains(t, Page{Sections: []Section{{Blocks: []Block{chart}}}}.WriteFile(path), `chart "curve"`)
	}
	kept, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "old", string(kept))
}

func TestTableAsTextAndCSV(t *testing.T) {
	table := Table{Header: []string{"name", "n"}, Rows: [][]string{{"2q", "-1.5"}, {"=A1\x1b", "10%"}, {"@b,c"}}}
	var text, csv strings.Builder
	require.NoError(t, table.WriteText(&text))
	assert.Equal(t, "name     n\n2q    -1.5\n=A1\ufffd   10%\n@b,c\n", text.String())
	require.NoError(t, table.WriteCSV(&csv))
	assert.Equal(t, "name,n\n2q,-1.5\n'=A1\ufffd,10%\n\"'@b,c\",\n", csv.String())
}

func TestOnlyAPageIsReplaced(t *testing.T) {
	// Pages that are already on disk begin so, whatever becomes of the template.
	const earlier = `<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>winnow sim</title>`
	for content, replaced := range map[string]bool{
		"": true, earlier: true, strings.ReplaceAll(earlier, "\n", "\r\n"): true,
		"a\nb\n": false, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<title>Home</title>": false,
	} {
		path := filepath.Join(t.TempDir(), "page.html")
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		assert.Equal(t, replaced, Page{Title: "new"}.WriteFile(path) == nil, content)
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, replaced, string(after) != content, content)
	}
}
