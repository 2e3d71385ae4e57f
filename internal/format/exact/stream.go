package exact

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// maxDepth stops a value that contains itself, and data that claims to.
const maxDepth = 10_000

var (
	errShort = errors.New("the data ends too soon")
	errRange = errors.New("a number does not fit its type")
	errDepth = fmt.Errorf("the value is cyclic, or nested more than %d deep", maxDepth)
)

// progress is the state that a writer and a reader share.
type progress struct {
	depth int
	err   error // the first one
}

func (p *progress) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

// descend reports whether to go into a pointer, slice or map. Follow it with ascend.
func (p *progress) descend() bool {
	if p.depth++; p.depth > maxDepth {
		p.fail(errDepth)
	}
	return p.err == nil
}

func (p *progress) ascend() { p.depth-- }

type writer struct {
	data []byte
	progress
}

func (w *writer) uint(n uint64)  { w.data = binary.AppendUvarint(w.data, n) }
func (w *writer) fixed(n uint64) { w.data = binary.LittleEndian.AppendUint64(w.data, n) }

// count writes 0 for nil, or else one more than the length.
func (w *writer) count(isNil bool, n int) {
	if isNil {
		w.uint(0)
	} else {
		w.uint(uint64(n) + 1)
	}
}

func (w *writer) bytes(p []byte) {
	w.uint(uint64(len(p)))
	w.data = append(w.data, p...)
}

type reader struct {
	data []byte
	progress
}

func (r *reader) uint() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.fail(errShort)
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) fixed() uint64 {
	if p := r.take(8); len(p) == 8 {
		return binary.LittleEndian.Uint64(p)
	}
	return 0
}

// count reads what writer.count wrote. Every element takes at least a byte, so a
// count cannot ask for memory out of proportion to the data.
func (r *reader) count() (n int, present bool) {
	c := r.uint()
	if c > uint64(len(r.data))+1 {
		r.fail(errShort)
	}
	return int(c - 1), c != 0 && r.err == nil
}

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.fail(errShort)
		return nil
	}
	p := r.data[:n]
	r.data = r.data[n:]
	return p
}

func (r *reader) bytes() []byte { return r.take(r.uint()) }
