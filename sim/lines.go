package sim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
)

const (
	maxLine = 1 << 20
	// A format is recognised from this many lines, or fewer if they are long.
	sampleLines, sampleBytes = 200, 256 << 10
)

// line is a line that is not blank, with its number in the file.
type line struct {
	number int64
	text   []byte
}

func (l line) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %w", l.number, fmt.Errorf(format, args...))
}

// lines reads text in any supported encoding, with LF, CRLF or CR after each line.
type lines struct {
	scanner *bufio.Scanner
	source  *sticky
	wide    bool // decoded from UTF-16 or UTF-32
	scanned int64
	ahead   []line // sampled, and not yet read
}

func newLines(r io.Reader, wide encoding.Encoding) *lines {
	if wide != nil {
		r = wide.NewDecoder().Reader(r)
	}
	l := &lines{source: &sticky{r: r}, wide: wide != nil}
	l.scanner = bufio.NewScanner(l.source)
	l.scanner.Buffer(make([]byte, 64<<10), maxLine+len("\r\n"))
	l.scanner.Split(l.split)
	return l
}

var errBinary = errors.New("binary data where text should be; if this is an oracleGeneral trace, pass --format oracleGeneral")

func (l *lines) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	for i, c := range data {
		switch {
		case c > '\r':
		case c == 0:
			return 0, nil, errBinary
		case c == '\r' && i+1 == len(data) && !atEOF:
			return 0, nil, nil
		case c == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		case c == '\r', c == '\n':
			return i + 1, data[:i], nil
		}
	}
	// What precedes a read error is only part of a line.
	if atEOF && len(data) > 0 && isEnd(l.source.err) {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// next returns the next line, whose text is valid until the next call.
func (l *lines) next() (line, error) {
	if len(l.ahead) > 0 {
		first := l.ahead[0]
		l.ahead = l.ahead[1:]
		return first, nil
	}
	return l.scan()
}

func (l *lines) scan() (line, error) {
	for l.scanner.Scan() {
		l.scanned++
		ln := line{l.scanned, l.scanner.Bytes()}
		switch {
		case len(ln.text) > maxLine:
			return ln, ln.errorf("%w", errLongLine)
		case l.wide && bytes.ContainsRune(ln.text, utf8.RuneError):
			return ln, ln.errorf("the UTF-16 or UTF-32 text is damaged or cut short")
		case len(trim(ln.text)) > 0:
			return ln, nil
		}
	}
	ln, err := line{number: l.scanned + 1}, l.scanner.Err()
	switch {
	case err == nil:
		return ln, io.EOF
	case errors.Is(err, bufio.ErrTooLong):
		err = errLongLine
	}
	return ln, ln.errorf("%w", err)
}

var errLongLine = fmt.Errorf("longer than the limit of %d MiB", maxLine>>20)

// sample reads the first lines into l.ahead.
func (l *lines) sample() error {
	for size := 0; len(l.ahead) < sampleLines && size < sampleBytes; {
		ln, err := l.scan()
		if isEnd(err) {
			break
		} else if err != nil {
			return err
		}
		ln.text = bytes.Clone(ln.text)
		l.ahead, size = append(l.ahead, ln), size+len(ln.text)
	}
	if len(l.ahead) == 0 {
		return errEmpty
	}
	return nil
}

// trim removes white space, byte-order marks, which joining files leaves inside
// them, and the end-of-file mark of DOS.
func trim(b []byte) []byte {
	if n := len(b); n > 0 && b[0]-'!' <= '~'-'!' && b[n-1]-'!' <= '~'-'!' {
		return b
	}
	return bytes.TrimFunc(b, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\x1a' })
}
