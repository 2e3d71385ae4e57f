package snapshot

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Writer writes a snapshot. The stream is not valid until Close returns nil.
type Writer struct {
	out   io.Writer
	sum   *xxhash.Digest // of everything written so far
	frame []byte         // room for the length, then the payload
	head  []byte
	err   error
}

// NewWriter starts a snapshot whose keys and values are in the named encoding.
// Unless it is extended, its records must have nothing from version 2.
func NewWriter(out io.Writer, codec string, extended bool) (*Writer, error) {
	if len(codec) > maxCodecName {
		return nil, fmt.Errorf("winnow: the codec's name is longer than %d bytes", maxCodecName)
	}
	w := &Writer{out: out, sum: xxhash.New(), frame: make([]byte, 4, 4+frameSize+8)}
	version := uint32(1)
	if extended {
		version = newest
	}
	w.emit(binary.LittleEndian.AppendUint32([]byte(magic), version))
	w.put(append([]byte{byte(len(codec))}, codec...))
	return w, w.err
}

// Write adds a record.
func (w *Writer) Write(r Record) error {
	if size := uint64(len(r.Key)) + uint64(len(r.Value)); size > MaxRecord {
		return fmt.Errorf("winnow: an entry of %d bytes is too large for a snapshot", size)
	}
	w.head = append(w.head[:0], 0)
	w.appendTime(hasDeadline, r.Deadline)
	w.appendTime(hasLastUse, r.LastUse)
	w.appendTime(hasRefresh, r.Refresh)
	if r.Cost != 0 {
		w.head[0] |= hasCost
		w.head = binary.LittleEndian.AppendUint64(w.head, math.Float64bits(r.Cost))
	}
	w.appendDuration(hasTTL, r.TTL)
	w.appendDuration(hasRefreshAfter, r.RefreshAfter)
	if len(r.Tags) > 0 {
		w.head[0] |= hasTags
		w.head = binary.AppendUvarint(w.head, uint64(len(r.Tags)))
	}
	for _, tag := range r.Tags {
		w.head = append(binary.AppendUvarint(w.head, uint64(len(tag))), tag...)
	}
	if r.Pinned {
		w.head[0] |= pinned
	}
	w.head = binary.AppendUvarint(w.head, uint64(len(r.Key)))
	w.head = binary.AppendUvarint(w.head, uint64(len(r.Value)))
	w.put(w.head)
	w.put(r.Key)
	w.put(r.Value)
	return w.err
}

// Close ends the snapshot. It does not close the underlying writer.
func (w *Writer) Close() error {
	if len(w.frame) > 4 {
		w.flush()
	}
	w.flush() // An empty frame marks the end.
	return w.err
}

func (w *Writer) appendTime(flag byte, t time.Time) {
	if !t.IsZero() {
		w.head[0] |= flag
		w.head = binary.AppendUvarint(binary.AppendVarint(w.head, t.Unix()), uint64(t.Nanosecond()))
	}
}

func (w *Writer) appendDuration(flag byte, d time.Duration) {
	if d != 0 {
		w.head[0] |= flag
		w.head = binary.AppendUvarint(w.head, uint64(d))
	}
}

func (w *Writer) put(p []byte) {
	for len(p) > 0 && w.err == nil {
		n := min(len(p), 4+frameSize-len(w.frame))
		if w.frame, p = append(w.frame, p[:n]...), p[n:]; len(w.frame) == 4+frameSize {
			w.flush()
		}
	}
}

func (w *Writer) flush() {
	binary.LittleEndian.PutUint32(w.frame, uint32(len(w.frame)-4))
	w.emit(w.frame)
	if w.err == nil {
		_, w.err = w.out.Write(binary.LittleEndian.AppendUint64(w.frame[:0], w.sum.Sum64()))
	}
	w.frame = w.frame[:4]
}

func (w *Writer) emit(p []byte) {
	if w.err == nil {
		_, _ = w.sum.Write(p) // A hash does not fail.
		_, w.err = w.out.Write(p)
	}
}
