package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const anomalyTrace = "1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n"

// runLine runs a command line whose words are separated by spaces.
func runLine(t *testing.T, stdin, line string, more ...string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = run(t.Context(), append(strings.Fields(line), more...), strings.NewReader(stdin), &out, &errs)
	return code, out.String(), errs.String()
}

func TestSimOutputs(t *testing.T) {
	code, out, errs := runLine(t, anomalyTrace, "sim - --policy FIFO,lru,belady,lru --capacity 4,60%")
	assert.Zero(t, code)
	assert.Equal(t, `standard input (keys): 12 requests, shards: 1

capacity  policy  misses  miss ratio
       3  fifo         9      75.00%  best
       3  lru         10      83.33%
       3  belady       7      58.33%  offline optimum

       4  fifo        10      83.33%
       4  lru          8      66.67%  best
       4  belady       6      50.00%  offline optimum
`, out)
	assert.Equal(t, "note: standard input: percentages are of 5 distinct keys\n", errs)

	_, out, _ = runLine(t, anomalyTrace, "sim - -p fifo -c 3 -o csv")
	assert.Equal(t, "trace,policy,capacity,capacity_unit,shards,requests,misses,miss_ratio\nstandard input,fifo,3,entries,1,12,9,0.750000\n", out)

	_, out, _ = runLine(t, "page;size\na;10\nb;30\nb;30\na;10\n", "sim - -p lru -c 35B -o json --key-column page")
	assert.JSONEq(t, `[{"trace": "standard input", "policy": "lru", "capacity": 35, "capacity_unit": "bytes", "shards": 1,
		"requests": 4, "misses": 3, "miss_ratio": 0.75, "bytes": 80, "missed_bytes": 50, "byte_miss_ratio": 0.625}]`, out)
}

func TestSimDefaults(t *testing.T) {
	policiesIn := func(stdin, line string) (names []string) {
		code, out, errs := runLine(t, stdin, line+" -o json")
		require.Zero(t, code, errs)
		var records []struct{ Policy string }
		require.NoError(t, json.Unmarshal([]byte(out), &records))
		for _, r := range records {
			names = append(names, r.Policy)
		}
		return names
	}
	assert.Equal(t, append(slices.Clone(simPolicies), "belady"), policiesIn(anomalyTrace, "sim - -c 3"))
	assert.Equal(t, simPolicies, policiesIn("key,size\na,1\n", "sim - -c 1KB"))
	_, listed, _ := runLine(t, "", "policies")
	assert.Equal(t, strings.Fields(listed), policiesIn(anomalyTrace, "sim - -c 3 -p all"))

	code, out, errs := runLine(t, "", "sim -p fifo -c 100")
	assert.Zero(t, code)
	assert.Contains(t, out, "synthetic")
	assert.Contains(t, errs, "built-in synthetic")
}

func TestSimReportKeepsTraceTextAsText(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sim.html")
	code, _, errs := runLine(t, "Title <script>\x1b[2J\nkey,size\na,1\n", "sim - -c 1,2 --report", path)
	require.Zero(t, code, errs)
	assert.NotContains(t, errs, "\x1b")
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Contains(t, string(page), "Title &lt;script&gt;")
	assert.Equal(t, 2, strings.Count(string(page), "<figure>"))
}

func TestSimFailures(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("broken.csv", []byte("key,size\na,1\nb,x\n"), 0o600))
	for line, want := range map[string]struct {
		code    int
		message string
	}{
		"sim broken.csv":                       {exitFailure, `broken.csv: line 3: the size "x"`},
		"sim absent.csv":                       {exitFailure, "absent.csv"},
		"sim -":                                {exitFailure, "standard input: the trace has no requests"},
		"sim -p best":                          {exitUsage, `unknown policy "best"`},
		"sim --ttl 60":                         {exitUsage, `the TTL "60"`},
		"sim --ttl 1m1d":                       {exitUsage, `the TTL "1m1d"`},
		"sim --ttl 1m":                         {exitFailure, "--ttl needs times"},
		"sim --memory 1MB":                     {exitUsage, "128MiB or more"},
		"sim -c 0":                             {exitUsage, `capacity "0"`},
		"sim --capacity=":                      {exitUsage, "--capacity is empty"},
		"sim --shards 0":                       {exitUsage, "--shards is 0"},
		"sim -o xml":                           {exitUsage, "table, json or csv"},
		"sim - --format xml":                   {exitUsage, "unknown format"},
		"sim --key-column 2":                   {exitUsage, "name a file"},
		"sim --report absent/r.html":           {exitUsage, "no folder"},
		"sim broken.csv --report ./broken.csv": {exitUsage, "overwrite the trace"},
		"sim a b":                              {exitUsage, "at most 1"},
		"simulate":                             {exitUsage, "unknown command"},
	} {
		code, out, errs := runLine(t, "", line)
		assert.Equal(t, want.code, code, line)
		assert.Contains(t, errs, want.message, line)
		assert.Empty(t, out, line)
	}
}

func TestInterruptEndsAWaitForInput(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	stdin, feed := io.Pipe()
	go func() {
		_, _ = io.WriteString(feed, strings.Repeat(anomalyTrace, 10_000))
		interrupt()
	}()
	var out, errs strings.Builder
	assert.Equal(t, exitInterrupted, run(ctx, []string{"sim", "-"}, stdin, &out, &errs))
	assert.Empty(t, out.String())
	assert.Equal(t, "winnow: interrupted\n", errs.String())
	require.NoError(t, feed.Close())
}

func TestProgressRewritesOneLine(t *testing.T) {
	var out strings.Builder
	newProgress(&out).show("not a terminal")
	p := &progress{out: &out, width: 5}
	p.show("too long")
	p.clear()
	assert.Equal(t, "\rtoo l\r     \r", out.String())
}

func TestSimTriesOtherTTLs(t *testing.T) {
	const log = "ts=0 key=a\nts=90 key=a\nts=100 key=a\nts=90000 key=a\n"
	page := filepath.Join(t.TempDir(), "sim.html")
	code, out, errs := runLine(t, log, "sim - -p lru -c 5 --ttl 10m,1m,never,1.5d --report", page)
	require.Zero(t, code, errs)
	assert.Equal(t, `standard input (logfmt): 4 requests, shards: 1

capacity  ttl    policy  misses  miss ratio
       5  1m     lru          3      75.00%
       5  10m    lru          2      50.00%
       5  36h    lru          1      25.00%
       5  never  lru          1      25.00%
`, out)
	assert.Contains(t, errs, `note: standard input: took the field "key" as the key`)
	html, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Equal(t, 4, strings.Count(string(html), "<h2>Miss ratio, TTL "))

	_, out, _ = runLine(t, log, "sim - -p lru -c 5 --ttl 1m,0 -o csv")
	assert.Regexp(t, `miss_ratio,ttl_seconds\n.*,0.750000,60\n.*,0.250000,0\n$`, out)
	_, out, _ = runLine(t, log, "sim - -c 5 --ttl 1m -o json")
	assert.Equal(t, len(simPolicies), strings.Count(out, `"ttl_seconds": 60`))
}

func TestSimNamesTheKeyOnce(t *testing.T) {
	for _, c := range [][3]string{
		{"n,key\n1,a\n", "", `column 2 ("key")`},
		{"n,url\n1,a\n", "", `column 2 ("url")`},
		{"1:a\n", "--delimiter : --key-column 2", "column 2"},
		{"saw <a>\n", "--key-pattern <(.)>", `the field "key"`},
	} {
		code, _, errs := runLine(t, c[0], "sim - -c 1 "+c[1])
		require.Zero(t, code, errs)
		assert.Equal(t, 1, strings.Count(errs, "took "+c[2]+" as the key"), errs)
	}
}

func TestAReportReplacesOnlyAReport(t *testing.T) {
	path := filepath.Join(t.TempDir(), "service.rec")
	require.NoError(t, os.WriteFile(path, []byte(anomalyTrace), 0o600))
	for _, command := range []string{"sim", "tune", "bench"} {
		code, _, errs := runLine(t, "", command+" --report", path)
		assert.Equal(t, exitUsage, code)
		assert.Contains(t, errs, "not a report")
	}
	kept, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, anomalyTrace, string(kept))
	for range 2 {
		code, _, errs := runLine(t, anomalyTrace, "sim - -c 3 --report", path+".html")
		assert.Zero(t, code, errs)
	}
}
