package sim

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	accessSample = `192.0.2.7 - ann [03/Mar/2026:10:00:00 +0000] "GET /a?x=1 HTTP/1.1" 200 512 "-" "curl/8.5 [en] \"x\""
2001:db8::7 - - [03/Mar/2026:11:00:02 +0100] "GET /a?x=1 HTTP/2.0" 304 -
192.0.2.7 - - [03/Mar/2026:10:00:03 +0000] "\x16\x03\x01" 400 157 "-" "-"
192.0.2.7 - - [03/Mar/2026:10:00:03 +0000] "POST /a?x=1 HTTP/1.1" 403 9
192.0.2.7 - - [03/Mar/2026:10:00:04 +0000] "PUT /b HTTP/1.1" 204 0
example.com:443 192.0.2.7 - - [03/Mar/2026:10:00:05 +0000] "HEAD /b HTTP/1.1" 200 90
`
	monitorSample = `OK
1772532000.000000 [0 [::1]:50112] "SET" "a \"b" "x\ny\xff" "NX" "ex" "10"
1772532001.000000 [0 unix:/run/redis.sock] "mget" "a \"b" "c"
1772532001.000000 [0 192.0.2.7:1] "ping"
1772532002.000000 [0 lua] "del" "c" "d"
`
	jsonSample = `{"time":"2026-03-03T10:00:00Z","msg":"started, with \"key\": none"}
{"time":"2026-03-03T10:00:01Z","op":"set","key":"\u0061","ttl":"1m","size":7,"tags":["}",{"key":"x"}]}
panic: not JSON
{ "size" : null, "key" : "a", "user": {"id": 5, "key": "u"}, "time" : "2026-03-03T10:00:02Z" }
{"time":"2026-03-03T10:00:03Z","op":"DEL","key":7}
`
	logfmtSample = `time=2026-03-03T10:00:00Z level=INFO msg="a \"key=x\" read" key="a b" count=2
time=2026-03-03T10:00:01Z level=INFO msg=idle
time=2026-03-03T10:00:02Z level=INFO key=c= cached
`
)

// describe writes requests as "op key time ttl size", leaving out zeros at the end.
func describe(t *testing.T, trace *Trace) string {
	var lines []string
	for batch := make([]Request, 1); ; {
		n, err := trace.Read(batch)
		if n == 0 {
			require.True(t, isEnd(err), err)
			return strings.Join(lines, "; ")
		}
		r := batch[0]
		op := strings.Fields("get set update delete lookup expire clear")[r.Op]
		text := fmt.Sprint(op, " ", trace.LastKey(), " ", r.Time.Seconds(), r.TTL.Seconds(), r.Size)
		for range 3 {
			text = strings.TrimSuffix(text, " 0")
		}
		lines = append(lines, strings.TrimSpace(text))
	}
}

var goodLogs = []struct {
	name, text string
	options    ReadOptions
	format     Format
	times      bool
	want       string
	key, notes string
}{
	{
		name: "access", text: accessSample, format: AccessLog, times: true, key: `the field "url"`,
		want:  "get /a?x=1 0 0 512; get /a?x=1 2 0 512; delete /b 4; get example.com:443/b 5",
		notes: "line 6: no size is known|line 3 and 1 more: skipped",
	},
	{
		name: "access by path", text: accessSample, options: ReadOptions{KeyColumn: "path", SizeColumn: "none"}, format: AccessLog,
		want: "get /a; get /a; delete /b; get example.com:443/b", key: `the field "path"`,
	},
	{
		name: "access by number", text: strings.Repeat(`h - - [03/Mar/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5`+"\n", 2),
		options: ReadOptions{KeyColumn: "6"}, format: CSV, want: "get GET /a HTTP/1.1; get GET /a HTTP/1.1", key: "column 6",
	},
	{
		name: "monitor", text: monitorSample, format: RedisMonitor, key: "each key that a command names",
		want: `set a \"b 0 10; get a \"b 1 10; get c 1; delete c 2; delete d 2`, notes: `line 4: skipped commands.*"ping"`,
	},
	{
		name: "JSON", text: jsonSample, format: JSONLines, key: `the field "key"`,
		want: "set a 0 60 7; get a 1 60 7; delete 7 2", notes: `"op" as the operation|line 1: .*no key|line 3: skipped "panic`,
	},
	{
		name: "nested JSON", text: `{"ts":1772532000000,"req":{"method":"GET","url":"/a"}}` + "\n" + `{"ts":1772532000500,"req":{"method":"POST","url":"/a"}}`,
		format: JSONLines, times: true, want: "get /a; delete /a 0.5", key: `the field "req.url"`, notes: "units of 1ms",
	},
	{
		name: "a Go duration", text: `{"time":1,"op":" set ","key":" a","ttl":90000000000}`, format: JSONLines,
		want: "set  a 0 90", key: `the field "key"`, notes: "as nanoseconds",
	},
	{
		name: "a long start", text: strings.Repeat(`{"msg":"starting"}`+"\n", 2*sampleLines) + `{"key":"a"}`,
		format: JSONLines, want: "get a", key: `the field "key"`, notes: "line 1 and 399 more",
	},
	{
		name: "logfmt", text: logfmtSample, format: Logfmt, times: true, want: "get a b; get a b; get c= 2",
		key: `the field "key"`, notes: `"count" as a count of repeats`,
	},
	{
		name: "Go's default logger", text: "2026/03/03 10:00:00 INFO key read key=a\n2026/03/03 10:00:09 INFO key read key=b\n",
		format: Logfmt, times: true, want: "get a; get b 9", key: `the field "key"`,
	},
	{name: "pairs that are keys", text: "id=1 lang=en\nid=1 lang=de\n", format: Keys, want: "get id=1 lang=en; get id=1 lang=de", key: "the whole line"},
	{
		name: "operations and counts", text: "key,op,size,op_count\na,SET,9,1\na,GET,0,2\nb,GET,1,0\na,evict,,\na,Delete,,\n", format: CSV,
		want: "set a 0 0 9; get a 0 0 9; get a 0 0 9; delete a 0 0 9", key: `column 1 ("key")`, notes: "line 5: skipped",
	},
	{
		name: "both turned off", text: "key,op,count\na,set,2\n", options: ReadOptions{OpColumn: "none", CountColumn: "none"},
		format: CSV, want: "get a", key: `column 1 ("key")`,
	},
	{name: "a count that is the key", text: "n,count\n1,3\n", options: ReadOptions{KeyColumn: "count"}, format: CSV, want: "get 3", key: `column 2 ("count")`},
	{name: "codes for operations", text: "op,key\n2a,a\n", format: CSV, want: "get a", key: `column 2 ("key")`, notes: `"2a" is not a known operation`},
	{name: "a type that is no operation", text: "type,key\nimage,a\nset,b\n", format: CSV, want: "get a; get b", key: `column 2 ("key")`},
	{
		name: "unnamed operations", text: "1,get,a\n2,set,b\n", options: ReadOptions{KeyColumn: "3"}, format: CSV,
		want: "get a; get b", key: "column 3", notes: "column 2 seems to hold operations",
	},
	{name: "a delimiter", text: "key:n\na,b:1\n", options: ReadOptions{Delimiter: ":"}, format: CSV, want: "get a,b", key: `column 1 ("key")`},
	{name: "a named delimiter", text: "1,2\t3\n", options: ReadOptions{Delimiter: "Tab", KeyColumn: "1"}, format: TSV, want: "get 1,2", key: "column 1"},
	{
		name: "a pattern", text: "saw item:1 again\nidle\nsaw item:2\n", options: ReadOptions{KeyPattern: `saw (\S+)`},
		format: Pattern, want: "get item:1; get item:2", key: `the field "key"`, notes: "line 2: skipped",
	},
	{name: "a pattern with no group", text: "saw item:1 again\n", options: ReadOptions{KeyPattern: `item:\d+`}, format: Pattern, want: "get item:1", key: `the field "key"`},
	{
		name: "a pattern with names", text: "5 set a for 9\n7 <b>\n", format: Pattern, want: "set a 0 9; get b 2", key: `the field "key"`,
		options: ReadOptions{KeyPattern: `(?P<time>\d+) (?:(?P<op>\w+) (?P<key>\w+) for (?P<ttl>\d+)|<(?P<key>\w+)>)`},
	},
	{name: "a header over four numbers", text: "time key size n\n1 7 0 0\n", format: CSV, want: "get 7", key: `column 2 ("key")`},
	{name: "oracle times", text: oracle(1) + "\x02\xff" + oracle(1)[2:], format: OracleGeneral, times: true, want: "get  0 0 512; get  3 0 512"},
}

func TestLogsAreReadHoweverSaved(t *testing.T) {
	for _, log := range goodLogs {
		t.Run(log.name, func(t *testing.T) {
			saved := map[string]string{}
			if log.format != OracleGeneral {
				saved = savings(t, log.text)
			}
			saved["plain"], saved["gzip"] = log.text, gzipped(t, log.text)
			for how, text := range saved {
				trace, err := NewTrace(strings.NewReader(text), "f", log.options)
				require.NoError(t, err, how)
				if log.times {
					require.NoError(t, trace.readTimes(), how)
				}
				require.Equal(t, log.want, describe(t, trace), how)
				require.Equal(t, log.format, trace.Info().Format, how)
				require.Equal(t, log.key, trace.KeyField(), how)
				for note := range strings.SplitSeq(log.notes, "|") {
					require.Regexp(t, note, strings.Join(trace.Notes(), "\n"), how)
				}
			}
		})
	}
}

func TestRedisCommands(t *testing.T) {
	for commands, want := range map[string]string{
		"setex a 9 v; psetex b 500 v; set c v PX 250":   "set a 0 9; set b 0 0.5; set c 0 0.25",
		"set a v exat 1060; set b v pxat 1000500":       "set a 0 60; set b 0 0.5",
		"set a ex; set a v get keepttl":                 "set a; lookup a; update a",
		"hset h f v; expire h 30; hgetall h; persist h": "update h; expire h 0 30; get h 0 30; expire h",
		"expire a -1; expireat a 999; pexpire a 1500":   "delete a; delete a; expire a 0 1.5",
		"getex a; getex a ex 5; getex a persist":        "get a; get a; expire a 0 5; get a 0 5; expire a",
		"mset a 1 b 2; exists a b; getdel a":            "set a; set b; lookup a; lookup b; lookup a; delete a",
		"setex a 5 v; rename a b; flushdb":              "set a 0 5; delete a 0 5; set b 0 5; clear",
		"setex a 0 v; set a v ex x; get; get b":         "get b",
	} {
		var text strings.Builder
		for command := range strings.SplitSeq(commands, "; ") {
			fmt.Fprintf(&text, "+1000.000000 [0 lua] \"%s\"\n", strings.ReplaceAll(command, " ", `" "`))
		}
		assert.Equal(t, want, describe(t, open(t, text.String())), commands)
	}

	_, requests, err := parse("1.0 [0 lua] \"get\" \"a\"\n1.0 [1 lua] \"get\" \"a\"\n1.0 [1 lua] \"flushdb\"\n", ReadOptions{})
	require.NoError(t, err)
	require.Len(t, requests, 2, "one database of several cannot be cleared")
	assert.NotEqual(t, requests[0].Key, requests[1].Key)
}

// logOf writes 300 lines for 50 keys.
func logOf(line func(i, key int) string) string {
	var b strings.Builder
	for i := range 300 {
		b.WriteString(line(i, int(scramble(uint64(i))%50)) + "\n")
	}
	return b.String()
}

// formatted is logOf a format, whose arguments are the line's number, the key, a Unix
// time, a time of day and a latency.
func formatted(format string) string {
	return logOf(func(i, key int) string {
		return fmt.Sprintf(format+"%.0[6]s", i, key, 1772532000+i/3, time.Unix(int64(i/3), 0).UTC().Format(time.TimeOnly), i%9, "")
	})
}

func TestGuessesAreRefusedWithTheFlagThatHelps(t *testing.T) {
	for format, want := range map[string]string{
		"%[3]d %[2]d 512 %[5]d":                     "unlike an ARC trace.*--key-column.*--format arc",
		"%[3]d 1%[2]d 0 0":                          "unlike an ARC trace",
		"Mar 3 %[4]s host app: saw item:%[2]d":      "timestamps.*--key-pattern.*--format keys",
		"[03/Mar/2026:%[4]s] item:%[2]d":            "timestamps",
		"item:%[2]d|%[3]d":                          "timestamps",
		"2026-03-03T%[4]s.%03[1]dZ/item:%[2]d":      "timestamps",
		"INFO saw item:%[2]d":                       "levels or latencies",
		"saw item:%[2]d in %[5]dms":                 "levels or latencies",
		"request #%[1]d for item:%[2]d":             "the whole line was taken as the key, but hardly recurs in 300.*--key-pattern",
		`{"id":"r%[1]d","page":"%[2]d"}`:            `"id" was taken as the key, but hardly recurs.*--key-column`,
		`{"n":%[1]d,"page":"%[2]d"}`:                `no field is named as the key; give --key-column one of \["n" "page"\]`,
		`time=%[4]s id=%[1]d path=/%[2]d`:           "could both be the key; choose with --key-column",
		`{"key":["a","b"]}`:                         "line 1: the key is a list",
		"2026/03/03 %[4]s looked up item:%[2]d now": "--key-column.*--key-pattern",
	} {
		_, _, err := parse(formatted(format), ReadOptions{})
		if assert.Error(t, err, format) {
			assert.Regexp(t, want, err.Error())
		}
		_, requests, err := parse(formatted(format), ReadOptions{Format: Keys})
		assert.NoError(t, err, format)
		assert.Len(t, requests, 300)
	}
	_, _, err := parse(logOf(func(i, key int) string { return fmt.Sprint([]string{"GET", "SET"}[i%2], " k", key) }), ReadOptions{})
	assert.ErrorContains(t, err, "--op-column 1")
	_, _, err = parse(formatted("%[3]d 1%[2]d 512 %[5]d"), ReadOptions{Format: ARC})
	assert.NoError(t, err)
}

func TestKeysThatOnlyResembleLogsAreStillKeys(t *testing.T) {
	for _, format := range []string{
		"%[3]d", "scan:%[1]d", "GET /items/%[2]d", "select * from t where id = %[2]d", "user:1772532000:%[2]d",
		"sales 2026-03-03 10:%02[2]d:00", "rates:2026-03-03T00:00:00Z:%[2]d", "/search?q=%[2]d&page=1", "user|17725320%02[2]d",
	} {
		trace, requests, err := parse(formatted(format), ReadOptions{})
		require.NoError(t, err, format)
		assert.Equal(t, Keys, trace.Info().Format, format)
		assert.Len(t, requests, 300, format)
	}
	for _, format := range []string{"%[1]d 1 0 0", "%[1]d0 8 0 %[1]d", "%[2]d 64 0 %[1]d"} {
		assert.Equal(t, ARC, open(t, formatted(format)).Info().Format, format)
	}
}

func TestBrokenLogsNameTheCause(t *testing.T) {
	reads := strings.Repeat(`{"key":"a"}`+"\n", sampleLines)
	for _, log := range []struct {
		text    string
		options ReadOptions
		want    string
	}{
		{text: "key,op\na,get\nb,frob\n", want: `line 3: unknown operation "frob".*--op-column none`},
		{text: "key,count\na,-1\n", want: `line 2: the count "-1".*--count-column none`},
		{text: "key,count\na,9999999\n", want: "line 2: the count"},
		{text: reads + `{"key":"a","op":"set"}`, want: `line 201: the field "op" is in none of the first lines; pass --op-column`},
		{text: strings.ReplaceAll(reads, "key", "path") + `{"key":"a"}`, want: `line 201: the field "key" .* made "path" the key`},
		{text: reads + `{"count":1}` + "\n" + `{"key":"a","count":2}`, want: `line 202: the field "count"`},
		{text: "{" + strings.ReplaceAll(formatted(`"a%[1]d":1,"b%[1]d":1,"c%[1]d":1,"d%[1]d":1,`), "\n", "") + `"key":1}`, want: "first 1024 fields"},
		{text: reads, options: ReadOptions{OpColumn: "verb"}, want: `no line with a key has the field "verb"`},
		{text: reads, options: ReadOptions{KeyColumn: "page"}, want: `no line has the field "page".*\["key"\]`},
		{text: reads + strings.Repeat("text\n", 300), want: `line 201: "text" is not a JSON object, and nor are most`},
		{text: "a\n", options: ReadOptions{Format: AccessLog}, want: `line 1: "a" is not a line of an access log`},
		{text: "a\n", options: ReadOptions{Format: RedisMonitor}, want: "is not a line of Redis MONITOR"},
		{text: reads, options: ReadOptions{Format: JSONLines, KeyColumn: "1"}, want: "by name"},
		{text: monitorSample, options: ReadOptions{KeyColumn: "key"}, want: "the format is redis"},
		{text: "a\n", options: ReadOptions{KeyPattern: "("}, want: "--key-pattern: .*missing closing"},
		{text: "a\n", options: ReadOptions{KeyPattern: "b"}, want: "finds a key in no line"},
		{text: "a\n", options: ReadOptions{KeyPattern: "(?P<op>a)"}, want: "none is named key"},
		{text: "a\n", options: ReadOptions{KeyPattern: "a", Format: CSV}, want: "not both"},
		{text: "a\n", options: ReadOptions{Delimiter: "::"}, want: "one ASCII character"},
		{text: "a\n", options: ReadOptions{Delimiter: ":", Format: Keys}, want: "--delimiter is for tables"},
		{text: "key,time,ttl\n" + logOf(func(i, _ int) string { return fmt.Sprintf("a,%d,5", 1000-i) }), want: "oldest first"},
	} {
		_, _, err := parse(log.text, log.options)
		if assert.Error(t, err, log.want) {
			assert.Regexp(t, "^f: .*"+log.want, err.Error())
		}
	}
	_, requests, err := parse(reads+`{"key":"a","op":"set"}`, ReadOptions{OpColumn: "op"})
	require.NoError(t, err)
	assert.Equal(t, Set, requests[sampleLines].Op)
}

// fuzzReader checks that whatever a reader accepts can be replayed.
func fuzzReader(f *testing.F, format Format) {
	for _, log := range goodLogs {
		if log.format == format {
			f.Add(log.text, log.options.KeyPattern+log.options.Delimiter, log.times)
		}
	}
	f.Fuzz(func(t *testing.T, text, option string, times bool) {
		o := ReadOptions{Format: format}
		switch format {
		case Pattern:
			o.KeyPattern = option
		case CSV:
			o.Delimiter = option
		}
		trace, err := NewTrace(strings.NewReader(text), "f", o)
		if err == nil && times {
			err = trace.readTimes()
		}
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "f: "), err)
			return
		}
		batch := make([]Request, 300)
		n, err := trace.Read(batch)
		require.True(t, n > 0 || err != nil && !isEnd(err), "no requests and no error")
		var last time.Duration
		for _, r := range batch[:n] {
			require.True(t, r.Time >= last && r.TTL >= 0 && r.Op <= Clear, "%+v", r)
			last = r.Time
		}
	})
}

func FuzzAccessLog(f *testing.F) { fuzzReader(f, AccessLog) }
func FuzzMonitor(f *testing.F)   { fuzzReader(f, RedisMonitor) }
func FuzzJSONLines(f *testing.F) { fuzzReader(f, JSONLines) }
func FuzzLogfmt(f *testing.F)    { fuzzReader(f, Logfmt) }
func FuzzPattern(f *testing.F)   { fuzzReader(f, Pattern) }
func FuzzTable(f *testing.F)     { fuzzReader(f, CSV) }

func FuzzJSONAgreesWithTheStandardDecoder(f *testing.F) {
	for text := range strings.Lines(jsonSample) {
		f.Add(strings.TrimSpace(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "?")
		fields, ok := new(jsonLine).parse(nil, []byte(text))
		var object map[string]json.RawMessage
		require.Equal(t, strings.HasPrefix(text, "{") && json.Unmarshal([]byte(text), &object) == nil, ok)
		for name, raw := range object {
			var value string
			if raw[0] == '"' && json.Unmarshal(raw, &value) == nil {
				require.Contains(t, fields, field{[]byte(name), []byte(value)})
			}
		}
	})
}
