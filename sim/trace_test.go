package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func readAll(t *Trace) (all []Request, err error) {
	for batch := make([]Request, 100); err == nil; {
		var n int
		n, err = t.Read(batch)
		all = append(all, batch[:n]...)
	}
	if isEnd(err) {
		err = nil
	}
	return all, errors.Join(err, t.Close())
}

func parse(text string, o ReadOptions) (*Trace, []Request, error) {
	t, err := NewTrace(strings.NewReader(text), "f", o)
	if err != nil {
		return nil, nil, err
	}
	requests, err := readAll(t)
	return t, requests, err
}

func open(t testing.TB, text string) *Trace {
	t.Helper()
	trace, err := NewTrace(strings.NewReader(text), "f", ReadOptions{})
	require.NoError(t, err)
	return trace
}

func key(text string) uint64 {
	k, _ := keyOf([]byte(text))
	return k
}

func keysOf(requests []Request) (keys []uint64) {
	for _, r := range requests {
		keys = append(keys, r.Key)
	}
	return keys
}

func oracle(keys ...uint64) string {
	var b []byte
	for _, k := range keys {
		b = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(b, 0xfeff), k)
		b = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(b, 512), math.MaxUint64)
	}
	return string(b)
}

func packed[W io.WriteCloser](t testing.TB, text string, open func(io.Writer) W) string {
	var b bytes.Buffer
	w := open(&b)
	_, err := io.WriteString(w, text)
	require.NoError(t, errors.Join(err, w.Close()))
	return b.String()
}

func gzipped(t testing.TB, text string) string { return packed(t, text, gzip.NewWriter) }

func zstded(t testing.TB, text string) string {
	return packed(t, text, func(w io.Writer) *zstd.Encoder {
		z, err := zstd.NewWriter(w, zstd.WithWindowSize(1<<16), zstd.WithEncoderConcurrency(1))
		require.NoError(t, err)
		return z
	})
}

var goodFiles = []struct {
	name, text string
	options    ReadOptions
	format     Format
	keys       string // separated by |
	note       string
}{
	{name: "numbers", text: "1\n2\n1", format: Keys, keys: "1|2|1"},
	{name: "words", text: "a\n b \n\n\"a\"\n007\n\"\"\n", format: Keys, keys: "a|b|a|007"},
	{name: "keys with spaces", text: "GET /a\nGET /b\n", format: Keys, keys: "GET /a|GET /b"},
	{name: "a key with a comma", text: "/a\n/b?x=1,2\n/c\n", format: Keys, keys: "/a|/b?x=1,2|/c"},
	{name: "a heading", text: "Key\nx\ny\n", format: Keys, keys: "x|y", note: `line 1: skipped "Key"`},
	{name: "a key called key", text: "key\nx\nkey\n", format: Keys, keys: "key|x|key"},
	{name: "a title", text: "My trace\n\npage\n1\n2\n3\n4\n", format: Keys, keys: "1|2|3|4", note: `line 3: skipped "page"`},
	{name: "a word among numbers", text: "1\n2\nx\n3\n", format: Keys, keys: "1|2|x|3", note: "line 3: read as a key"},
	{name: "every line a key", text: "key\n1,2\n*\n", options: ReadOptions{Format: Keys}, format: Keys, keys: "key|1,2|*"},
	{name: "lirs", text: "*\n1\n*\n*\n2\n", format: LIRS, keys: "1|2", note: "line 1 and 2 more: skipped the LIRS marker"},
	{name: "arc", text: "5 3 0 0\n1  1 0 1 \n", format: ARC, keys: "5|6|7|1"},
	{name: "arc with a header", text: "start count x n\n5 2 0 0\n", format: ARC, keys: "5|6", note: "line 1: skipped"},
	{name: "csv", text: "time,KEY,id\n1,a,7\n2,b,8\n", format: CSV, keys: "a|b"},
	{name: "a usual name", text: "time,Object ID\n1,a\n", format: CSV, keys: "a", note: `column 2 ("Object ID")`},
	{name: "semicolons", text: "time;key\n1,5;a\n2,5;b\n", format: CSV, keys: "a|b"},
	{name: "tsv", text: "key\tn\na,b\t1\n", format: TSV, keys: "a,b"},
	{name: "spaces", text: "time  key\n1 a\n2   b\n", format: CSV, keys: "a|b"},
	{name: "quotes", text: "\"key\", \"n\"\n \"a,\"\"b\" ,1\nc\"d,\"x\ny\"\ne,3\n", format: CSV, keys: `a,"b|c"d|e`},
	{name: "a spreadsheet", text: "Export,,\n,,\ntime,key,\n1,a,\n,,\n2,b\n", format: CSV, keys: "a|b", note: `skipped "Export,,"`},
	{name: "one column of many", text: ",a,\n,b,\n", format: CSV, keys: "a|b", note: "as a request"},
	{name: "joined files", text: "key,n\na,1\n\ufeffkey,n\nb,2\n", format: CSV, keys: "a|b", note: "line 3: skipped a repeat"},
	{name: "by name", text: "id,Page\n1,a\n", options: ReadOptions{KeyColumn: "page"}, format: CSV, keys: "a"},
	{name: "by number", text: "1,a\n2,b\n", options: ReadOptions{KeyColumn: "2"}, format: CSV, keys: "a|b"},
	{name: "by number, with a header", text: "t,page\n1,a\n", options: ReadOptions{KeyColumn: "2"}, format: CSV, keys: "a", note: "as a header"},
	{name: "four columns", text: "1 7 9 0\n2 8 9 0\n", options: ReadOptions{KeyColumn: "2"}, format: CSV, keys: "7|8"},
	{name: "twitter", text: "0,a,1,9,4,get,0\n0,b,c,3,9,4,set,60\n", format: Twitter, keys: "a|b,c"},
	{name: "twitter with a header", text: "time,key,ks,vs,client,op,ttl\n0,a,1,9,4,GET,0\n", format: Twitter, keys: "a", note: "line 1: skipped"},
	{name: "oracle", text: oracle(3, 4, 3), format: OracleGeneral, keys: "3|4|3"},
}

// savings are ways of saving a text that must not change its meaning.
func savings(t *testing.T, text string) map[string]string {
	saved := map[string]string{
		"CRLF":      strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":        strings.ReplaceAll(text, "\n", "\r"),
		"UTF-8 BOM": "\ufeff" + text,
	}
	for name, e := range map[string]encoding.Encoding{
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"unmarked UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"unmarked UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32":            utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		var err error
		saved[name], err = e.NewEncoder().String(text)
		require.NoError(t, err)
	}
	return saved
}

func TestFormatsAreRecognisedHoweverSaved(t *testing.T) {
	for _, file := range goodFiles {
		t.Run(file.name, func(t *testing.T) {
			var want []uint64
			for text := range strings.SplitSeq(file.keys, "|") {
				want = append(want, key(text))
			}
			saved := map[string]string{}
			if file.format != OracleGeneral {
				saved = savings(t, file.text)
			}
			saved["plain"], saved["gzip"], saved["zstd"] = file.text, gzipped(t, file.text), zstded(t, file.text)
			for how, text := range saved {
				trace, err := NewTrace(iotest.OneByteReader(strings.NewReader(text)), "f", file.options)
				require.NoError(t, err, how)
				requests, err := readAll(trace)
				require.NoError(t, err, how)
				require.Equal(t, want, keysOf(requests), how)
				require.Equal(t, file.format, trace.Info().Format, how)
				if file.note == "" {
					require.Empty(t, trace.Notes(), how)
				} else {
					require.Contains(t, strings.Join(trace.Notes(), "\n"), file.note, how)
				}
			}
		})
	}
}

func TestBrokenFilesNameTheLineAndTheCause(t *testing.T) {
	var long strings.Builder
	for i := range 100_000 {
		fmt.Fprintln(&long, scramble(uint64(i)))
	}
	gz, zst := gzipped(t, long.String()), zstded(t, long.String())
	const header = "winnow-recording version=1 share=1 capacity=5\n"
	const header2 = `winnow-recording version=2 share=1 capacity=5 weighted=false limit=5 policy="lru" ttl=0 idle=0 refresh=0` + "\n"
	for _, file := range []struct {
		text    string
		options ReadOptions
		want    string
	}{
		{text: "", want: "no requests"},
		{text: " \n\r\n", want: "no requests"},
		{text: "key,size\n", want: "no requests"},
		{text: "1,2\n3,4\n", want: `line 1: "1,2" has 2 columns.*--key-column`},
		{text: "1 7 512\n2 8 512\n", want: "line 1: .* 3 columns"},
		{text: "id,url\n1,a\n", want: `line 1: .*columns 1 \("id"\) and 2 \("url"\) could both be the key`},
		{text: "a,b\n1,2\n", options: ReadOptions{KeyColumn: "c"}, want: `line 1: "a,b": no column is named "c"`},
		{text: "a,b\n1,2\n", options: ReadOptions{KeyColumn: "0"}, want: "numbered 1 to 2"},
		{text: "key,n\na,1\n\nb\nc,3\n", want: "line 4: 1 field, where the table has 2"},
		{text: "key,n\na,1\nb,2,3\nc,3\n", want: "line 3: 3 fields"},
		{text: "key,n\na,1\n,2\n", want: "line 3: the key.* is empty"},
		{text: "key,n\na,1\n\"b,2\nc,3\n", want: "line 3: a quote is never closed"},
		{text: "key,n\na,1\n\"b\"c,2\n", want: "line 3: text follows a closing quote"},
		{text: "key,n\n1.23457E+15,1\n", want: "line 2: .*rounded"},
		{text: "n,key\n1,5\n2,6\nTotal,11\n", want: "line 4: .*row of totals"},
		{text: "n/a,a,1,9,4,get,0\n0,a,1,9,4,get,0\n", want: `line 1: the time "n/a"`},
		{text: "key;size\na;1.000\n", want: `line 2: the size "1.000"`},
		{text: "key,size\na,4294967296\n", want: "line 2: the size"},
		{text: "key,time,ttl\na,1/2/2024,5\n", want: "line 2: the time"},
		{text: "key,time,ttl\na,170000000000,5\n", want: "line 2: .*time_ms"},
		{text: "key,time,ttl\na,1,-5\n", want: "line 2: the TTL"},
		{text: "1 1 0 0\n2 1\n3 1 0 0\n", want: `line 2: "2 1" is not the four`},
		{text: "2 1\n1 1 0 0\n3 1 0 0\n", want: `line 1: "2 1" is not the four`},
		{text: "1 0 0 0\n", want: "line 1: a run of 0"},
		{text: "1 99999999999 0 0\n", want: "line 1: a run of"},
		{text: "1\n*\nx\n2\n", want: `line 3: "x" is neither`},
		{text: "0,a,1,9,4,get,0\n0,a,1,9,4,fetch,0\n", want: `line 2: unknown operation "fetch"`},
		{text: "0,a,1,9,4,get,0\n0,a,1\n", want: "line 2: 3 fields"},
		{text: oracle(1, 2)[:30], want: "record 2: cut short at 6"},
		{text: oracle(1), options: ReadOptions{KeyColumn: "1"}, want: "only in csv and tsv"},
		{text: "1\n2\x003\n", want: "line 2: binary data"},
		{text: "\xff\xfe1\x00\n\x002", want: "line 2: the UTF-16"},
		{text: "1\n" + strings.Repeat("x", maxLine+1) + "\n", want: "line 2: longer than the limit of 1 MiB"},
		{text: "1\n" + strings.Repeat("x", 2*maxLine), want: "line 2: longer than"},
		{text: gz[:len(gz)/2], want: `line \d+: the gzip data is cut short`},
		{text: gz[:len(gz)-8] + "12345678", want: "gzip.*checksum"},
		{text: zst[:len(zst)/2], want: `line \d+: the zstd data is cut short`},
		{text: "\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00", want: "window is above the limit of 128 MiB"},
		{text: "PK\x03\x04\x14\x00", want: "zip archive"},
		{text: `[{"key":1}]`, want: "line 1: .*JSON"},
		{text: "1\n", options: ReadOptions{Format: "xml"}, want: "unknown format"},
		{text: "winnow-recording version=3 other=1\n", want: "line 1: the recording is of version 3"},
		{text: "winnow-recording version=2 share=1 capacity=5\n", want: "line 1: .*not the header"},
		{text: header2 + "h 0123456789abcdef 0 1 -5\nend\n", want: "line 2: .*neither a request nor a tally"},
		{text: header2 + "0123456789abcdef\nend\n", want: "line 2: .*neither a request nor a tally"},
		{text: header2 + strings.Repeat("m 0123456789abcdef 9223372036854775807 0 0\n", 2), want: "line 3: the times add up"},
		{text: header2 + "tally recorded=0 dropped=0 requests=0 changes=1 lost=0\n", want: "line 2: 1 changes were recorded"},
		{text: "winnow-recording version=1 share=0 capacity=5\n", want: "line 1: .*not the header"},
		{text: header + "0123\n0123456789abcdef\n", want: "line 2: .*neither a request"},
		{text: header + "0123456789abcdef\ntally recorded=2 dropped=0 requests=2\n", want: "line 3: 2 requests were recorded"},
		{text: header + "0123456789abcdef\nend\n" + header, want: "line 4: .*cannot be joined"},
	} {
		_, _, err := parse(file.text, file.options)
		if assert.Error(t, err, file.want) {
			assert.Regexp(t, "^f: .*"+file.want, err.Error())
		}
	}
}

func TestSizesTimesAndTTLs(t *testing.T) {
	a, b := key("a"), key("b")
	for text, want := range map[string][]Request{
		"time,key,size,ttl\n10.5,a,512.0,60\n12,b,0E+00,\n11,a,1,90s\n": {
			{Key: a, Size: 512, TTL: time.Minute},
			{Key: b, Time: 1500 * time.Millisecond},
			{Key: a, Size: 1, Time: 1500 * time.Millisecond, TTL: 90 * time.Second},
		},
		"Time (ms),key,ttl_ms\n1700000000000,a,5\n1700000000007,a,-1\n": {
			{Key: a, TTL: 5 * time.Millisecond}, {Key: a, Time: 7 * time.Millisecond},
		},
		"timestamp,key,ttl\n2024-12-31 23:59:59,a,0\n2025-01-01T01:00:01+01:00,a,0\n": {{Key: a}, {Key: a, Time: 2 * time.Second}},
		"time,key\nyesterday 5,a\n": {{Key: a}},
		// A read takes what it lacks from its key's last write.
		"5,a,1,9,0,set,60\n6,a,1,0,0,get,0\n6,b,1,0,0,gets,0\n7,b,1,2,0,incr,0\n7,b,1,0,0,delete,0\n": {
			{Key: a, Size: 10, TTL: time.Minute, Op: Set},
			{Key: a, Size: 10, TTL: time.Minute, Time: time.Second},
			{Key: b, Size: 1, Time: time.Second},
			{Key: b, Size: 3, Time: 2 * time.Second, Op: Update},
			{Key: b, Size: 1, Time: 2 * time.Second, Op: Delete},
		},
	} {
		_, got, err := parse(text, ReadOptions{})
		require.NoError(t, err)
		assert.Equal(t, want, got, text)
	}
}

func TestDifferentSpellingsAreDifferentKeys(t *testing.T) {
	seen := map[uint64]bool{}
	spellings := []string{"0", "00", "7", "007", "+7", "18446744073709551615", "18446744073709551616", "18446744073709551623"}
	for _, text := range spellings {
		seen[key(text)] = true
	}
	assert.Len(t, seen, len(spellings))
}

func FuzzTrace(f *testing.F) {
	for _, file := range goodFiles {
		f.Add(file.text, uint8(len(formats)), file.options.KeyColumn)
	}
	for _, log := range goodLogs {
		f.Add(log.text, uint8(len(formats)), log.options.KeyColumn)
	}
	f.Add(gzipped(f, "1\n2\n"), uint8(0), "")
	f.Add(zstded(f, "time,key,size,ttl\n1,a,2,3\n"), uint8(1), "")
	f.Add("winnow-recording version=1 share=0.5 capacity=5\n0123456789abcdef\ntally recorded=1 dropped=0 requests=2\nend\n", uint8(7), "")
	f.Fuzz(func(t *testing.T, text string, format uint8, column string) {
		o := ReadOptions{KeyColumn: column}
		if int(format) < len(formats) {
			o.Format = formats[format]
		}
		trace, err := NewTrace(strings.NewReader(text), "f", o)
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "f: "), err)
			return
		}
		batch := make([]Request, 300)
		n, err := trace.Read(batch)
		require.True(t, n > 0 || err != nil && !isEnd(err), "no requests and no error")
		var last time.Duration
		for _, r := range batch[:n] {
			require.True(t, r.Time >= last && r.TTL >= 0, "%+v", r)
			last = r.Time
		}
		require.NoError(t, trace.Close())
	})
}
