package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Reader reads a snapshot, and no further than its end. It hands out only bytes
// whose checksum it has verified, and allocates only for bytes that it has read.
type Reader struct {
	// Codec names the encoding of the keys and values.
	Codec string

	in      io.Reader
	sum     *xxhash.Digest
	offset  int64  // bytes read from in
	frame   []byte // the buffer
	payload []byte // what is left of the present frame
	record  []byte
	version uint32
	ended   bool
	err     error // the first one; later reads return zeros
}

// NewReader reads the start of a snapshot.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: in, sum: xxhash.New(), frame: make([]byte, frameSize+8)}
	head := r.raw(len(magic) + 4)
	switch r.version = binary.LittleEndian.Uint32(head[len(magic):]); {
	case r.err != nil:
	case string(head[:len(magic)]) != magic:
		r.fail("it does not start with %q", magic)
	case r.version < 1 || r.version > newest:
		r.fail("its format is version %d, and this release reads versions 1 to %d", r.version, newest)
	}
	_, _ = r.sum.Write(head) // A hash does not fail.
	r.Codec = string(r.take(nil, uint64(r.byte())))
	return r, r.err
}

// Next returns the next record, whose bytes are valid until the following call,
// or io.EOF at the snapshot's verified end.
func (r *Reader) Next() (Record, error) {
	if !r.fill() && r.err == nil {
		return Record{}, io.EOF
	}
	flags := r.byte()
	if r.version == 1 && flags&^version1Flags != 0 {
		r.fail("a record has the unknown flags %#x", flags)
	}
	rec := Record{
		Deadline: r.time(flags & hasDeadline),
		LastUse:  r.time(flags & hasLastUse),
		Refresh:  r.time(flags & hasRefresh),
		Pinned:   flags&pinned != 0,
	}
	if flags&hasCost != 0 {
		var bits [8]byte
		r.take(bits[:0], 8)
		if rec.Cost = math.Float64frombits(binary.LittleEndian.Uint64(bits[:])); !(rec.Cost > 0) || math.IsInf(rec.Cost, 0) {
			r.fail("a record has the cost %v", rec.Cost)
		}
	}
	rec.TTL, rec.RefreshAfter = r.duration(flags&hasTTL), r.duration(flags&hasRefreshAfter)
	if flags&hasTags != 0 {
		for n := r.uvarint(); n > 0 && r.err == nil; n-- {
			rec.Tags = append(rec.Tags, string(r.take(nil, r.uvarint())))
		}
	}
	keyLen, valueLen := r.uvarint(), r.uvarint()
	if keyLen > MaxRecord || valueLen > MaxRecord-keyLen {
		r.fail("a record claims %d + %d bytes", keyLen, valueLen)
	}
	if r.record = r.take(r.record[:0], keyLen+valueLen); r.err != nil {
		return Record{}, r.err
	}
	rec.Key, rec.Value = r.record[:keyLen:keyLen], r.record[keyLen:]
	return rec, nil
}

func (r *Reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: before byte %d: %s", ErrBad, r.offset, fmt.Sprintf(format, args...))
	}
}

// raw reads n bytes from the stream into the buffer.
func (r *Reader) raw(n int) []byte {
	if r.err == nil {
		got, err := io.ReadFull(r.in, r.frame[:n])
		r.offset += int64(got)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			r.fail("it is cut short")
		} else if err != nil {
			r.err = fmt.Errorf("winnow: reading a snapshot: %w", err)
		}
	}
	return r.frame[:n]
}

// fill reports whether there is payload left, reading a frame if need be.
func (r *Reader) fill() bool {
	if len(r.payload) > 0 || r.ended || r.err != nil {
		return len(r.payload) > 0 && r.err == nil
	}
	head := r.raw(4)
	_, _ = r.sum.Write(head)
	size := binary.LittleEndian.Uint32(head)
	if size > frameSize {
		r.fail("a frame claims %d bytes, and the most is %d", size, frameSize)
		return false
	}
	frame := r.raw(int(size) + 8)
	_, _ = r.sum.Write(frame[:size])
	if binary.LittleEndian.Uint64(frame[size:]) != r.sum.Sum64() {
		r.fail("a checksum does not match")
	}
	r.payload, r.ended = frame[:size], size == 0
	return !r.ended && r.err == nil
}

// take appends n bytes of payload to dst.
func (r *Reader) take(dst []byte, n uint64) []byte {
	for n > 0 {
		if !r.fill() {
			r.fail("it ends inside a record")
			break
		}
		part := min(n, uint64(len(r.payload)))
		dst, r.payload, n = append(dst, r.payload[:part]...), r.payload[part:], n-part
	}
	return dst
}

func (r *Reader) byte() byte {
	var b [1]byte
	r.take(b[:0], 1)
	return b[0]
}

func (r *Reader) uvarint() uint64 {
	n, err := binary.ReadUvarint(byteReader{r})
	if err != nil {
		r.fail("a number is too long")
	}
	return n
}

func (r *Reader) duration(present byte) time.Duration {
	if present == 0 {
		return 0
	}
	d := time.Duration(r.uvarint())
	if d <= 0 {
		r.fail("a duration is out of range")
	}
	return d
}

// maxSeconds is far beyond any deadline, and far within what time.Time holds.
const maxSeconds = 1 << 48

func (r *Reader) time(present byte) time.Time {
	if present == 0 {
		return time.Time{}
	}
	seconds, err := binary.ReadVarint(byteReader{r})
	nanos := r.uvarint()
	if err != nil || seconds < -maxSeconds || seconds > maxSeconds || nanos >= uint64(time.Second) {
		r.fail("a time is out of range")
	}
	return time.Unix(seconds, int64(nanos))
}

type byteReader struct{ r *Reader }

func (b byteReader) ReadByte() (byte, error) { return b.r.byte(), b.r.err }
