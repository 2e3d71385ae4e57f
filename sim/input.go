package sim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// headBytes is how much of a trace tells binary from text.
	headBytes = 4 << 10
	// maxWindow is the most memory that a zstd stream may ask for. It is what the
	// zstd command allows too, unless told otherwise.
	maxWindow = 128 << 20
	// maxLayers allows for a compressed file that was compressed again in transit.
	maxLayers = 2
)

// start unwraps r, recognises its format and sets t.next.
func (t *Trace) start(r io.Reader, o ReadOptions) (err error) {
	if err := o.normalize(); err != nil {
		return err
	}
	in, head, err := t.decompress(r)
	if err != nil {
		return err
	}
	if o.Format == OracleGeneral || o.Format == "" && looksLikeOracle(head) {
		t.readOracle(in)
	} else {
		if err := refuseForeign(head); err != nil {
			return err
		}
		if err := t.readText(newLines(in, wideEncoding(head)), o); err != nil {
			return err
		}
	}
	switch f := t.info.Format; {
	case o.namesColumns() && !slices.Contains([]Format{CSV, TSV, AccessLog, JSONLines, Logfmt, Pattern}, f):
		return fmt.Errorf("columns can be chosen only in csv and tsv, and in logs with named fields; the format is %s", f)
	case o.Delimiter != "" && f != CSV && f != TSV && f != Twitter:
		return fmt.Errorf("--delimiter is for tables, and the format is %s", f)
	}
	return nil
}

// normalize checks the options, and leaves Format and Delimiter in one spelling.
func (o *ReadOptions) normalize() (err error) {
	if o.Format != "" {
		if o.Format, err = ParseFormat(string(o.Format)); err != nil {
			return err
		}
	}
	switch fold(o.Delimiter) {
	case "tab":
		o.Delimiter = "\t"
	case "space":
		o.Delimiter = " "
	}
	switch d := o.Delimiter; {
	case d == `\t`:
		o.Delimiter = "\t"
	case len(d) > 1 || strings.ContainsAny(d, "\"\r\n\x00"):
		return fmt.Errorf("--delimiter is %q; give one ASCII character other than a quote, or tab or space; "+
			"--key-pattern reads any other layout", d)
	}
	switch {
	case o.KeyPattern == "" && o.Format == Pattern:
		return errors.New("--format pattern needs --key-pattern")
	case o.KeyPattern != "" && o.Format != "" && o.Format != Pattern:
		return fmt.Errorf("give --key-pattern or --format %s, not both", o.Format)
	case o.KeyPattern != "":
		o.Format = Pattern
	}
	return nil
}

// decompress returns the content of r, and its first bytes.
func (t *Trace) decompress(r io.Reader) (*bufio.Reader, []byte, error) {
	for layer := 0; ; layer++ {
		in := bufio.NewReaderSize(&sticky{r: r}, 16*headBytes)
		head, err := in.Peek(headBytes)
		if len(head) == 0 {
			if isEnd(err) {
				err = errEmpty
			}
			return nil, nil, err
		}
		switch {
		case layer == maxLayers:
			return in, head, nil
		case bytes.HasPrefix(head, []byte("\x1f\x8b\x08")):
			z, err := gzip.NewReader(in)
			if err != nil {
				return nil, nil, explain("gzip", err)
			}
			r = unpacker{"gzip", z}
		case isZstd(head):
			z, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1),
				zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow))
			if err != nil {
				return nil, nil, explain("zstd", err)
			}
			t.closers = append(t.closers, z.IOReadCloser())
			r = unpacker{"zstd", z}
		default:
			return in, head, nil
		}
	}
}

// isZstd accepts a frame, or a skippable frame such as pzstd begins with.
func isZstd(head []byte) bool {
	return len(head) >= 4 && (string(head[:4]) == "\x28\xb5\x2f\xfd" || head[0]>>4 == 5 && string(head[1:4]) == "\x2a\x4d\x18")
}

// sticky repeats a reader's error, which bufio.Reader.Peek would use up.
type sticky struct {
	r   io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, _ error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// unpacker words a decompressor's errors.
type unpacker struct {
	method string
	r      io.Reader
}

func (u unpacker) Read(p []byte) (int, error) {
	n, err := u.r.Read(p)
	if err != nil && !isEnd(err) {
		err = explain(u.method, err)
	}
	return n, err
}

func explain(method string, err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF), isEnd(err):
		return fmt.Errorf("the %s data is cut short", method)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the zstd window is above the limit of %d MiB; pipe it through zstd -dc --long=31", maxWindow>>20)
	}
	return fmt.Errorf("the %s data cannot be read: %w", method, err)
}

// refuseForeign names the kinds of file that are often taken for a trace.
func refuseForeign(head []byte) error {
	for _, f := range []struct {
		at          int
		magic, kind string
	}{
		{0, "PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"},
		{0, "\xfd7zXZ\x00", "compressed with xz; pipe it through xz -dc"},
		{4, "1AY&SY", "compressed with bzip2; pipe it through bzip2 -dc"},
		{0, "\x04\x22\x4d\x18", "compressed with lz4; pipe it through lz4 -dc"},
		{257, "ustar", "a tar archive; unpack it"},
	} {
		if len(head) > f.at && bytes.HasPrefix(head[f.at:], []byte(f.magic)) {
			return errors.New("the file is " + f.kind)
		}
	}
	return nil
}

// wideEncoding returns the encoding of UTF-16 or UTF-32 text, or nil. Without a
// byte-order mark, UTF-16 shows in that most characters have one zero byte.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(i int) bool { return zeros[i] > len(head)/4 && zeros[1-i] <= len(head)/32 }
	has := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case has("\xff\xfe"), has("\xfe\xff"), mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
