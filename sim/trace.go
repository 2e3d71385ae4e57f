package sim

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// Format is the layout of a trace.
type Format string

// The formats, which docs/sim.md describes.
const (
	Keys          Format = "keys"
	CSV           Format = "csv"
	TSV           Format = "tsv"
	ARC           Format = "arc"
	LIRS          Format = "lirs"
	OracleGeneral Format = "oracleGeneral"
	Twitter       Format = "twitter"
	Recording     Format = "recording"
	AccessLog     Format = "access"
	RedisMonitor  Format = "redis"
	JSONLines     Format = "jsonl"
	Logfmt        Format = "logfmt"
	Pattern       Format = "pattern"
)

var formats = []Format{Keys, CSV, TSV, ARC, LIRS, OracleGeneral, Twitter, Recording, AccessLog, RedisMonitor, JSONLines, Logfmt, Pattern}

// ParseFormat returns the format of that name, in any case.
func ParseFormat(name string) (Format, error) {
	i := slices.IndexFunc(formats, func(f Format) bool { return fold(string(f)) == fold(name) })
	if i < 0 {
		return "", fmt.Errorf("unknown format %q; choose from %v", name, formats)
	}
	return formats[i], nil
}

// ReadOptions say how to read a trace. With the zero value, everything is
// recognised from its content. Errors name these fields as the command's flags.
type ReadOptions struct {
	Format Format
	// Each column of a table is given by its name, or by its number from 1, and each
	// field of a log by its name. All but the key may be "none".
	KeyColumn, SizeColumn, TimeColumn, TTLColumn string
	// OpColumn holds operations, such as GET and SET, and CountColumn how many times
	// a request is repeated.
	OpColumn, CountColumn string
	// Delimiter is the character between a table's columns, or "tab" or "space".
	Delimiter string
	// KeyPattern is a regular expression that finds the key in each line: its group
	// named key, or else its first unnamed group, or else all of it. Groups named op,
	// count, size, time and ttl are read as those columns.
	KeyPattern string
}

// Info describes a trace.
type Info struct {
	Format Format
	// Sized means that requests have sizes, and Timed that they have times and TTLs.
	// A trace that has times and no TTLs becomes Timed only when Options.TTLs need it.
	Sized, Timed bool
	// Share is the share of the keys that a recording holds. Otherwise it is 1.
	Share float64
	// Capacity is that of a recorded cache, in entries, or zero if it is unlimited.
	Capacity int64
	// MaxWeight is the limit of a recorded cache that is weighted, in the unit of
	// Request.Size.
	MaxWeight int64
	// Scale is how many reads of all keys each read of a recording stands for, by
	// what has been read so far. Zero is 1/Share.
	Scale float64

	// Policy is the name of a recorded cache's policy. It and the fields below are set
	// from version 2 of a recording on.
	Policy string
	// TTL, IdleTTL and RefreshAfter are as in the recorded cache's Config. A replay
	// applies the last two, and takes each entry's TTL from its request.
	TTL, IdleTTL, RefreshAfter time.Duration
	// LiveMissRatio is the recorded cache's own, over what has been read so far.
	LiveMissRatio float64
}

// Trace is a stream of requests that can be read once, by one goroutine.
type Trace struct {
	name string
	info Info
	// next fills in a zeroed request, or returns io.EOF.
	next func(*Request) error
	// again opens the trace anew. It is nil for a stream.
	again   func() (*Trace, error)
	closers []io.Closer
	// prepareTimes makes next ready to give times once info.Timed is set. It is nil
	// for a format that has none.
	prepareTimes func() error

	read     int64
	err      error
	notes    []string
	keyField string
	// lastKey is in the reader's buffer, and good until the next request is read.
	lastKey []byte
}

// Open opens a trace file, which may be compressed with gzip or zstd.
func Open(path string, options ReadOptions) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	t, err := NewTrace(f, path, options)
	if err != nil {
		_ = f.Close() // Nothing was written.
		return nil, err
	}
	t.closers = append(t.closers, f)
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		t.again = func() (*Trace, error) { return Open(path, options) }
	}
	return t, nil
}

// NewTrace is Open for a stream, which it does not close. It reads enough of r to
// recognise the format. Errors begin with name.
func NewTrace(r io.Reader, name string, options ReadOptions) (*Trace, error) {
	t := &Trace{name: name, info: Info{Share: 1}}
	if err := t.start(r, options); err != nil {
		_ = t.Close() // Only decompressors, which would repeat err.
		return nil, t.named(err)
	}
	return t, nil
}

// FromFunc returns a trace of n requests, which it gets from request in order. It
// may ask for them all twice. A zero info.Share is 1.
func FromFunc(name string, info Info, n int, request func(i int) Request) *Trace {
	info.Share = cmp.Or(info.Share, 1)
	t := &Trace{name: name, info: info, again: func() (*Trace, error) { return FromFunc(name, info, n, request), nil }}
	if !(info.Share > 0 && info.Share <= 1 && info.Scale >= 0) {
		t.info.Share, t.err = 1, t.named(errors.New("Info.Share must be from 0 to 1, and Info.Scale not negative"))
	}
	i := 0
	t.next = func(r *Request) error {
		if i >= n {
			return io.EOF
		}
		if *r = request(i); r.Op > Fill || r.TTL < 0 {
			return fmt.Errorf("request %d has an unknown Op or a negative TTL", i)
		}
		i++
		return nil
	}
	return t
}

// readTimes makes a trace that has not been read yet Timed. Times cost work and come
// in many spellings, so they are left alone unless something depends on them.
func (t *Trace) readTimes() error {
	if t.info.Timed {
		return nil
	}
	if t.prepareTimes == nil {
		return t.named(fmt.Errorf("--ttl needs times, and the format %s has none", t.info.Format))
	}
	if err := t.prepareTimes(); err != nil {
		return t.named(err)
	}
	t.info.Timed = true
	return nil
}

// Name returns the trace's name in messages.
func (t *Trace) Name() string { return t.name }

// Info describes the trace.
func (t *Trace) Info() Info { return t.info }

// KeyField says what is read as the key, such as column 2 ("url"). It is empty for a
// format that leaves no choice.
func (t *Trace) KeyField() string { return t.keyField }

// Notes lists what has been skipped or assumed so far, for the user to check.
func (t *Trace) Notes() []string { return slices.Clone(t.notes) }

// Read stores the next requests in dst and returns how many. Like an io.Reader it
// may return some with an error, which is io.EOF at the end. A trace without
// requests is an error.
func (t *Trace) Read(dst []Request) (n int, err error) {
	if t.err != nil {
		return 0, t.err
	}
	clear(dst)
	for ; n < len(dst); n++ {
		if err = t.next(&dst[n]); err != nil {
			break
		}
	}
	t.read += int64(n)
	switch {
	case err == nil:
	case !isEnd(err):
		t.err = t.named(err)
	case t.read == 0:
		t.err = t.named(errEmpty)
	default:
		t.err = io.EOF
	}
	return n, t.err
}

// LastKey returns the text of the last key that Read stored. It is empty after an
// error, and for formats whose keys are always numbers.
func (t *Trace) LastKey() string {
	if t.err != nil {
		return ""
	}
	return string(t.lastKey)
}

// Close releases the trace's file.
func (t *Trace) Close() (err error) {
	for _, c := range t.closers {
		err = errors.Join(err, c.Close())
	}
	t.closers, t.err = nil, cmp.Or(t.err, t.named(os.ErrClosed))
	return err
}

var errEmpty = errors.New("the trace has no requests")

func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // A wrapped EOF is a failure.

func (t *Trace) named(err error) error { return fmt.Errorf("%s: %w", t.name, err) }

func (t *Trace) notef(format string, args ...any) {
	t.notes = append(t.notes, fmt.Sprintf(format, args...))
}

// repeated counts lines of one kind, so that they make one note and not many.
type repeated struct{ first, count int64 }

func (r *repeated) add(line int64) {
	r.first = cmp.Or(r.first, line)
	r.count++
}

// note adds a note such as "line 7 and 2 more: what", if there were such lines.
func (r *repeated) note(t *Trace, what string) {
	switch {
	case r.count == 1:
		t.notef("line %d: %s", r.first, what)
	case r.count > 1:
		t.notef("line %d and %d more: %s", r.first, r.count-1, what)
	}
}
