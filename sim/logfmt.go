package sim

import (
	"bytes"
	"slices"
	"strconv"
)

// logfmtLine reads name=value pairs. Words between them are passed over, except for a
// date and time at the start, as Go's default logger writes them.
type logfmtLine struct{}

var timeName = []byte("time")

func (logfmtLine) parse(dst []field, text []byte) ([]field, bool) {
	start, stamp := len(dst), leadingTime(text)
	for len(text) > 0 {
		n := 0
		for n < len(text) && text[n] > ' ' && text[n] != '=' && text[n] != '"' {
			n++
		}
		name := text[:n]
		isPair := n < len(text) && text[n] == '=' && isFieldName(name)
		if isPair {
			text = text[n+1:]
		}
		value, rest, ok := cutWord(text)
		if !ok {
			return dst[:start], false
		}
		if text = rest; isPair {
			dst = append(dst, field{name, value})
		}
	}
	if len(dst) == start {
		return dst, false
	}
	if stamp != nil && !slices.ContainsFunc(dst[start:], func(f field) bool { return bytes.Equal(f.name, timeName) }) {
		dst = append(dst, field{timeName, stamp})
	}
	return dst, true
}

// cutWord returns the bare or quoted word that begins text, and the next word on.
func cutWord(text []byte) (word, rest []byte, ok bool) {
	n := 0
	if len(text) > 0 && text[0] == '"' {
		if n = closingQuote(text) + 1; n == 0 {
			return nil, nil, false
		}
		word = unescape(text[:n])
	} else {
		for n < len(text) && text[n] != ' ' && text[n] != '\t' {
			n++
		}
		word = text[:n]
	}
	for n < len(text) && (text[n] == ' ' || text[n] == '\t') {
		n++
	}
	return word, text[n:], true
}

// unescape returns the content of a quoted string. One with escapes that Go does not
// know is left as it is, which still tells keys apart.
func unescape(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') >= 0 {
		if text, err := strconv.Unquote(string(quoted)); err == nil {
			return []byte(text)
		}
	}
	return quoted[1 : len(quoted)-1]
}

func isFieldName(name []byte) bool {
	for i, c := range name {
		isLetter := (c|' ')-'a' < 26 || c == '_' || c == '@' || c >= 0x80
		if !isLetter && (i == 0 || c-'0' > 9 && c != '.' && c != '-') {
			return false
		}
	}
	return len(name) > 0
}

// leadingTime returns the date and time that begin a line, or nil.
func leadingTime(text []byte) []byte {
	const date, dateTime = len("2006-01-02"), len("2006-01-02 15:04:05")
	if len(text) <= dateTime || !isUint(text[:4]) || text[date+3] != ':' || text[date+6] != ':' {
		return nil
	}
	if n := bytes.IndexAny(text[dateTime:], " \t"); n >= 0 {
		return text[:dateTime+n]
	}
	return nil
}

// confirmsLogfmt looks for a field that logs have, since "user=1 page=2" may be a key.
func confirmsLogfmt(fields []field, o ReadOptions) bool {
	return len(fields) > 1 && slices.ContainsFunc(fields, func(f field) bool {
		name := fold(string(f.name))
		return o.KeyColumn != "" && keyColumn.matches(f.name, o.KeyColumn) || timeColumn.isUsual(name) ||
			slices.Contains([]string{"key", "cachekey", "op", "method", "level", "lvl", "msg"}, name)
	})
}
