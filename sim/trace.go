// Package sim replays access traces through the cache.
package sim

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"
)

// Request is one access of a trace.
type Request struct {
	// Key stands for the trace's key.
	Key uint64
}

// Format is the layout of a trace.
type Format string

// ReadOptions say how to read a trace. The zero value recognises the format.
type ReadOptions struct {
	Format    Format
	KeyColumn string
}

// Trace is a stream of requests that can be read once.
type Trace struct {
	name string
	next func() (Request, error)
	file io.Closer
}

// Open opens a trace file.
func Open(path string, options ReadOptions) (*Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	t, err := NewTrace(f, path, options)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	t.file = f
	return t, nil
}

// NewTrace reads a key a line from r, plain or gzip. Errors begin with name.
func NewTrace(r io.Reader, name string, _ ReadOptions) (*Trace, error) {
	b := bufio.NewReader(r)
	r = b
	if magic, _ := b.Peek(2); string(magic) == "\x1f\x8b" {
		z, err := gzip.NewReader(b)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		r = z
	}
	lines := bufio.NewScanner(r)
	return &Trace{name: name, next: func() (Request, error) {
		if lines.Scan() {
			return Request{Key: xxhash.Sum64(lines.Bytes())}, nil
		}
		if err := lines.Err(); err != nil {
			return Request{}, fmt.Errorf("%s: %w", name, err)
		}
		return Request{}, io.EOF
	}}, nil
}

// Name returns the trace's name in messages.
func (t *Trace) Name() string { return t.name }

// Read stores the next requests in dst and returns how many. Like an io.Reader it
// may return some with an error, which is io.EOF at the end.
func (t *Trace) Read(dst []Request) (n int, err error) {
	for ; n < len(dst); n++ {
		if dst[n], err = t.next(); err != nil {
			break
		}
	}
	return n, err
}

// Close releases the trace's file.
func (t *Trace) Close() error {
	if t.file == nil {
		return nil
	}
	return t.file.Close()
}
