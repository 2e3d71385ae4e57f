package sim

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/cespare/xxhash/v2"
)

// splitter cuts lines into trimmed, unquoted fields. Unlike encoding/csv it
// allocates nothing, bounds a record's length and allows spaces around quotes.
type splitter struct {
	delimiter byte // a space stands for any run of spaces and tabs
	fields    [][]byte
	unquoted  []byte
	joined    []byte
}

var (
	errOpenQuote  = errors.New("a quote is never closed")
	errAfterQuote = errors.New("text follows a closing quote")
)

// split returns fields that are valid until the next call.
func (s *splitter) split(text []byte) ([][]byte, error) {
	s.fields, s.unquoted = s.fields[:0], s.unquoted[:0]
	for more := true; more; {
		if s.delimiter == ' ' {
			text = trim(text)
		}
		field, rest, found := s.cut(text)
		if field = trim(field); len(field) > 0 && field[0] == '"' {
			var err error
			if field, text, err = s.unquote(text[bytes.IndexByte(text, '"')+1:]); err != nil {
				return nil, err
			}
			var between []byte
			if between, rest, found = s.cut(text); len(trim(between)) > 0 {
				return nil, errAfterQuote
			}
		}
		s.fields, text, more = append(s.fields, field), rest, found
	}
	return s.fields, nil
}

func (s *splitter) cut(text []byte) (field, rest []byte, found bool) {
	for i, c := range text {
		if c == s.delimiter || c == '\t' && s.delimiter == ' ' {
			return text[:i], text[i+1:], true
		}
	}
	return text, nil, false
}

// unquote takes the text after an opening quote.
func (s *splitter) unquote(text []byte) (field, rest []byte, err error) {
	start := len(s.unquoted)
	for {
		i := bytes.IndexByte(text, '"')
		if i < 0 {
			return nil, nil, errOpenQuote
		}
		s.unquoted, text = append(s.unquoted, text[:i]...), text[i+1:]
		if len(text) == 0 || text[0] != '"' {
			return trim(s.unquoted[start:]), text, nil
		}
		s.unquoted, text = append(s.unquoted, '"'), text[1:]
	}
}

// record returns the next row that has a value. A quoted field may span lines.
func (s *splitter) record(in *lines) (line, [][]byte, error) {
	for {
		ln, err := in.next()
		if err != nil {
			return ln, nil, err
		}
		fields, err := s.split(ln.text)
		if errors.Is(err, errOpenQuote) {
			if err := s.join(ln, in); err != nil {
				return ln, nil, err
			}
			fields, err = s.split(s.joined)
		}
		if err != nil {
			return ln, nil, ln.errorf("%w", err)
		}
		if filled(fields) > 0 {
			return ln, fields, nil
		}
	}
}

// join adds lines to one that ends inside quotes, until they are closed.
func (s *splitter) join(first line, in *lines) error {
	s.joined = append(s.joined[:0], first.text...)
	for open := true; open; {
		ln, err := in.next()
		if isEnd(err) || len(s.joined)+len(ln.text) > maxLine {
			return first.errorf("%w", errOpenQuote)
		} else if err != nil {
			return err
		}
		s.joined = append(append(s.joined, '\n'), ln.text...)
		open = bytes.Count(ln.text, []byte{'"'})%2 == 0
	}
	return nil
}

// filled returns the number of fields up to the last that has a value.
func filled(fields [][]byte) int {
	n := len(fields)
	for n > 0 && len(fields[n-1]) == 0 {
		n--
	}
	return n
}

// parseUint is strconv.ParseUint for decimal bytes, at a third of the cost.
func parseUint(b []byte) (n uint64, ok bool) {
	for _, c := range b {
		digit := uint64(c - '0')
		if digit > 9 || n >= math.MaxUint64/10 && n > (math.MaxUint64-digit)/10 {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(b) > 0
}

func isUint(b []byte) bool {
	_, ok := parseUint(b)
	return ok
}

// startsWithDigit is true of numbers, dates and addresses, and seldom of a heading.
func startsWithDigit(b []byte) bool {
	b = bytes.TrimPrefix(b, []byte("-"))
	return len(b) > 0 && b[0]-'0' <= 9
}

func hasNumber(fields [][]byte) bool { return slices.ContainsFunc(fields, startsWithDigit) }

// keyOf keeps numbers as they are, so that a trace has the same keys in any format.
// As text, 007 is not 7.
func keyOf(b []byte) (key uint64, number bool) {
	n, ok := parseUint(b)
	if ok && (b[0] != '0' || len(b) == 1) {
		return n, true
	}
	return xxhash.Sum64(b), ok
}

// fold reduces a name to its letters and digits, in lower case.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// excerpt quotes text from a trace for a message.
func excerpt(b []byte) string {
	const most = 60
	if b = trim(b); len(b) > most {
		return strconv.Quote(string(b[:most])) + "..."
	}
	return strconv.Quote(string(b))
}
