package sim

import (
	"bytes"
	"slices"
)

// maxTitle is the most lines that may come before the first request.
const maxTitle = 20

// grid is the sampled lines, cut at one delimiter. A line that cannot be cut so
// has no fields.
type grid struct {
	delimiter byte
	rows      [][][]byte
}

func newGrid(sample []line, delimiter byte) grid {
	g := grid{delimiter: delimiter}
	for _, ln := range sample {
		fields, _ := (&splitter{delimiter: delimiter}).split(ln.text)
		g.rows = append(g.rows, fields)
	}
	return g
}

// mostly reports whether half or more of the rows from the first match on match.
// Going by the majority lets a broken line be an error, and not another format.
func (g grid) mostly(match func([][]byte) bool) bool {
	first := slices.IndexFunc(g.rows, match)
	if first < 0 || first > maxTitle {
		return false
	}
	matches, others := 0, 0
	for i, row := range g.rows {
		if match(row) {
			matches++
		} else if i > first && (row == nil || filled(row) > 0) || hasNumber(row[:min(1, len(row))]) {
			others++
		}
	}
	return matches >= others
}

// width returns the commonest number of fields, and how many rows have it.
func (g grid) width() (width, rows int) {
	counts := map[int]int{}
	for _, row := range g.rows {
		n := len(row)
		if counts[n]++; counts[n] > rows || counts[n] == rows && n > width {
			width, rows = n, counts[n]
		}
	}
	return width, rows
}

// readText recognises the format of text, and sets t.next.
func (t *Trace) readText(in *lines, o ReadOptions) error {
	if err := in.sample(); err != nil {
		return err
	}
	first := in.ahead[0]
	guess := o.Format == "" && o.Delimiter == "" && !o.numbersColumns()
	may := func(f Format, looksRight func() bool) bool {
		return o.Format == f || guess && !o.namesColumns() && looksRight()
	}
	if may(Recording, func() bool { return bytes.HasPrefix(trim(first.text), []byte(recordingMagic)) }) {
		return t.readRecording(in)
	}
	if o.Format == Pattern {
		return t.readPattern(in, o)
	}
	g, isTable := findGrid(in.ahead, o)
	// A table's cells may hold lines of a log.
	guessLog := guess && (!isTable || g.delimiter == ' ' || g.namedHeader(o) < 0)
	if o.Format == RedisMonitor || guessLog && looksLikeMonitor(in.ahead) {
		t.readMonitor(in)
		return nil
	}
	for _, l := range logLayouts() {
		if o.Format == l.format || guessLog && l.fits(in.ahead, o) {
			return t.readLog(in, l, o)
		}
	}
	if o.Format == "" {
		if err := refuseNonTrace(in.ahead); err != nil {
			return err
		}
	}
	words := newGrid(in.ahead, ' ')
	switch {
	case may(Twitter, func() bool { return g.mostly(isTwitterRow) }):
		t.skipTitle(in, g.titleBefore(isTwitterRow))
		t.readTwitter(in, g.delimiter)
	case may(ARC, func() bool { return g.delimiter != '\t' && words.mostly(isARCRow) && !words.headsKeys() }):
		if o.Format == "" && !couldBeARC(words.rows) {
			return first.errorf("%s begins four columns of numbers that are unlike an ARC trace; "+
				"choose the key with --key-column, or pass --format arc", excerpt(first.text))
		}
		t.skipTitle(in, words.titleBefore(isARCRow))
		t.readARC(in)
	case o.Format == CSV, o.Format == TSV, o.Format == "" && (isTable || o.namesColumns()):
		return t.readTable(in, g, o)
	default:
		return t.readKeys(in, o.Format)
	}
	return nil
}

// refuseNonTrace stops what would otherwise pass for a key a line.
func refuseNonTrace(sample []line) error {
	first := trim(sample[0].text)
	for _, prefix := range []string{`{"`, `[{`, `<?xml`, `<!doctype`, `<html`} {
		if bytes.HasPrefix(bytes.ToLower(first), []byte(prefix)) || string(first) == "[" || string(first) == "{" {
			return sample[0].errorf("%s looks like markup, or JSON that is not an object a line; "+
				"--key-pattern finds keys in any text, and --format keys makes each line one", excerpt(first))
		}
	}
	for _, ln := range sample {
		if slices.ContainsFunc(ln.text, func(c byte) bool { return c < '\t' }) {
			return ln.errorf("control characters in %s; if each line is a key, pass --format keys", excerpt(ln.text))
		}
	}
	return nil
}

// findGrid chooses the delimiter, and reports whether the text has columns.
func findGrid(sample []line, o ReadOptions) (best grid, isTable bool) {
	if o.Delimiter != "" {
		return newGrid(sample, o.Delimiter[0]), true
	}
	if o.Format == TSV {
		return newGrid(sample, '\t'), true
	}
	best, bestScore := newGrid(sample, ','), 0
	for _, delimiter := range []byte("\t;,| ") {
		g := newGrid(sample, delimiter)
		width, score := g.width()
		header := g.namedHeader(o)
		switch {
		case header >= 0 && len(g.rows[header]) > 1 && width > 1:
			score += len(sample)
		case width < 2 || 2*score <= len(sample):
			continue
		case o.namesColumns():
		// Keys often hold these two, so they need better evidence.
		case delimiter == '|', delimiter == ' ' && !g.mostly(func(row [][]byte) bool { return len(row) > 1 && startsWithDigit(row[0]) }):
			continue
		}
		if score > bestScore && (delimiter != ' ' || bestScore == 0) {
			best, bestScore = g, score
		}
	}
	return best, bestScore > 0
}

// titleBefore returns the number of rows before the first match, unless one of them
// may be a broken request, which is then left to be reported.
func (g grid) titleBefore(match func([][]byte) bool) int {
	n := max(0, slices.IndexFunc(g.rows, match))
	if n > maxTitle || slices.ContainsFunc(g.rows[:n], mayBeRequest) {
		return 0
	}
	return n
}

func mayBeRequest(row [][]byte) bool {
	numbers := 0
	for _, field := range row {
		if isUint(field) {
			numbers++
		}
	}
	return len(row) == 0 || isUint(row[0]) || 2*numbers > len(row)
}

// skipTitle drops the first n lines, with a note of each.
func (t *Trace) skipTitle(in *lines, n int) {
	for _, ln := range in.ahead[:n] {
		if len(bytes.Trim(ln.text, ",;\t\" ")) > 0 {
			t.notef("line %d: skipped %s as a title or header", ln.number, excerpt(ln.text))
		}
	}
	in.ahead = in.ahead[n:]
}
