package sim

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
)

// fewestToJudge is the fewest lines from which a trend in them counts as evidence.
const fewestToJudge = 10

// wordBreaks are what may lie between the fields of a log.
const wordBreaks = " \t|;,"

var (
	// A time of day, or a Unix time that is a word of its own.
	timestamp = regexp.MustCompile(`(?:^|[^\d:]|\d{4}:)(\d?\d:\d\d:\d\d(?:[.,]\d+)?)|(?:^|[\s|;,\[=])(1\d{9}(?:\d{3}){0,3}(?:\.\d+)?)(?:$|[\s|;,:\]])`)
	logWord   = regexp.MustCompile(`(?:^|[\s|\[])(?:TRACE|DEBUG|INFO|WARN|WARNING|ERROR|\d+(?:\.\d+)?(?:ms|µs|us|ns))(?:$|[\s|\]:])`)
)

// doubtKeys checks the guess that each line is a key, which is what remains when no
// format fits. The lines of a log would pass for keys that never recur.
func (t *Trace) doubtKeys(in *lines, sample [][]byte) error {
	const advice = "find the key with --key-pattern or --key-column, or pass --format keys if each line is one"
	most := func(match func([]byte) bool) bool {
		n := 0
		for _, text := range sample {
			if match(text) {
				n++
			}
		}
		return 2*n > len(sample)
	}
	wordy := most(func(text []byte) bool { return bytes.ContainsAny(text, wordBreaks) })
	unique := len(slices.CompactFunc(slices.SortedFunc(slices.Values(sample), bytes.Compare), bytes.Equal)) == len(sample)
	var sign string
	switch {
	case most(timestamp.Match) && (wordy || unique && len(sample) >= fewestToJudge) && inTimeOrder(sample):
		sign = "timestamps"
	case wordy && most(logWord.Match):
		sign = "levels or latencies"
	case wordy && countOps(newGrid(in.ahead, ' ').rows, 0).mixed():
		sign = "operations, which --op-column 1 would honour"
	}
	if sign != "" {
		return in.ahead[0].errorf("%s begins a log of an unknown layout, whose lines hold %s; %s", excerpt(in.ahead[0].text), sign, advice)
	}
	if wordy || most(timestamp.Match) {
		t.keyField = "the whole line"
		t.requireRepeats(advice)
	}
	return nil
}

// inTimeOrder reports whether the lines' first timestamps mostly run one way. Those
// that are a part of keys come in any order.
func inTimeOrder(sample [][]byte) bool {
	var last []byte
	var turns [3]int // back, still, forward
	for _, text := range sample {
		if match := timestamp.FindSubmatch(text); match != nil {
			stamp := slices.Concat(match[1], match[2])
			if last != nil {
				turns[1+bytes.Compare(stamp, last)]++
			}
			last = stamp
		}
	}
	return 5*min(turns[0], turns[2]) <= len(sample)
}

// requireRepeats makes a trace fail if what was guessed to be the key hardly ever
// recurs. Every cache would miss everything, so no answer is lost.
func (t *Trace) requireRepeats(advice string) {
	const (
		fewest, most = 100, 1 << 22 // requests to judge by
		// The count of keys has a standard error below 0.6%.
		counted, uniqueShare = 1 << 16, 0.98
	)
	next, keys, requests := t.next, newDistinct(counted), 0
	t.next = func(r *Request) error {
		err := next(r)
		if err == nil {
			keys.add(r)
			requests++
		}
		if !isEnd(err) && requests < most {
			return err
		}
		if requests >= fewest && float64(keys.count()) >= uniqueShare*float64(requests) {
			return fmt.Errorf("%s was taken as the key, but hardly recurs in %d requests; %s", t.keyField, requests, advice)
		}
		t.next = next
		return err
	}
}
