package sim

import (
	"bytes"
	"cmp"
	"slices"
)

// readKeys reads a key a line. format is Keys, LIRS, or empty if not known.
func (t *Trace) readKeys(in *lines, format Format) error {
	var cells splitter // has no delimiter, as text has no zero byte
	unquote := func(text []byte) []byte {
		if text = trim(text); text[0] == '"' {
			if fields, err := cells.split(text); err == nil {
				return fields[0]
			}
		}
		return text
	}
	numbers := format == LIRS
	var sample [][]byte
	if format != Keys {
		for _, ln := range in.ahead {
			sample = append(sample, bytes.Clone(unquote(ln.text)))
		}
		title := keysTitle(sample)
		t.skipTitle(in, title)
		numbers = numbers || mostlyNumbers(sample[title:])
		if numbers && slices.ContainsFunc(sample, isMarker) {
			format = LIRS
		}
		sample = sample[title:]
	}
	t.info.Format = cmp.Or(format, Keys)

	var markers, words repeated
	t.next = func(r *Request) error {
		for {
			ln, err := in.next()
			if err != nil {
				markers.note(t, "skipped the LIRS marker *")
				words.note(t, "read as a key, though the other keys are numbers")
				return err
			}
			text, number := unquote(ln.text), false
			t.lastKey = text
			switch r.Key, number = keyOf(text); {
			case len(text) == 0: // A spreadsheet's blank row.
			case number || !numbers:
				return nil
			case isMarker(text):
				markers.add(ln.number)
			case format == LIRS:
				return ln.errorf("%s is neither a block number nor *; if it is a key, pass --format keys", excerpt(text))
			default:
				words.add(ln.number)
				return nil
			}
		}
	}
	if format == "" && !numbers {
		return t.doubtKeys(in, sample)
	}
	return nil
}

func isMarker(text []byte) bool { return string(text) == "*" }

func isBlock(text []byte) bool { return isUint(text) || isMarker(text) || len(text) == 0 }

func mostlyNumbers(sample [][]byte) bool {
	others := 0
	for _, text := range sample {
		if !isBlock(text) {
			others++
		}
	}
	return 4*others <= len(sample) && slices.ContainsFunc(sample, isUint)
}

// keysTitle returns how many lines come before the keys: those down to a heading
// such as "key", or else a few that are unlike all the rest.
func keysTitle(sample [][]byte) int {
	once := func(i int) bool {
		return !slices.ContainsFunc(sample[i+1:], func(text []byte) bool { return bytes.Equal(text, sample[i]) })
	}
	isProse := func(text []byte) bool { return bytes.ContainsRune(text, ' ') || bytes.HasPrefix(text, []byte("#")) }
	prose := 0
	for prose < len(sample) && (isProse(sample[prose]) || len(sample[prose]) == 0) {
		prose++
	}
	if prose < min(maxTitle, len(sample)) && namesKey(sample[prose], "") && once(prose) {
		return prose + 1
	}
	if n := slices.IndexFunc(sample, isUint); n > 0 && n <= min(maxTitle, prose+1) && 2*n <= len(sample) && once(n-1) &&
		!slices.ContainsFunc(sample[:n], isMarker) && !slices.ContainsFunc(sample[n:], func(text []byte) bool { return !isBlock(text) }) {
		return n
	}
	if prose <= maxTitle && 4*prose <= len(sample) && !slices.ContainsFunc(sample[prose:], isProse) {
		return prose
	}
	return 0
}
