package sim

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/bits"
	"os"
	"time"
)

// exactKeys is the most distinct keys that are counted exactly.
const exactKeys = 1 << 20

// distinct counts keys in bounded memory. Whenever it holds too many, it keeps
// only the half whose hashes have one more leading zero. Its standard error is
// then below 0.15% with exactKeys, and grows as the root of a smaller bound.
type distinct struct {
	sizes map[uint64]uint32 // by hash; the largest seen
	most  int
	zeros int
}

func newDistinct(most int) *distinct { return &distinct{sizes: map[uint64]uint32{}, most: most} }

func (d *distinct) add(r *Request) {
	hash := scramble(r.Key)
	if bits.LeadingZeros64(hash) < d.zeros || r.Op == Clear {
		return
	}
	if size, ok := d.sizes[hash]; ok && size >= r.Size {
		return
	}
	if d.sizes[hash] = r.Size; len(d.sizes) > d.most {
		d.zeros++
		maps.DeleteFunc(d.sizes, func(hash uint64, _ uint32) bool { return bits.LeadingZeros64(hash) < d.zeros })
	}
}

func (d *distinct) count() int64 { return int64(len(d.sizes)) << d.zeros }

func (d *distinct) meanSize() float64 {
	var sum float64
	for _, size := range d.sizes {
		sum += float64(size)
	}
	return max(1, sum/float64(max(1, len(d.sizes))))
}

// survey reads t to count its keys, and returns another trace of the same
// requests. A stream is kept in a temporary file for that.
func survey(ctx context.Context, t *Trace, progress func(Progress)) (keys *distinct, again *Trace, err error) {
	var kept *spool
	if t.again == nil {
		if kept, err = newSpool(); err != nil {
			return nil, nil, err
		}
		defer func() {
			if err != nil {
				err = errors.Join(err, kept.Close())
			}
		}()
	}
	keys = newDistinct(exactKeys)
	err = eachBatch(ctx, t, func(batch []Request, read int64) error {
		for i := range batch {
			keys.add(&batch[i])
		}
		progress(Progress{Stage: "counting keys", Done: read})
		if kept != nil {
			return kept.write(batch)
		}
		return nil
	})
	switch {
	case err != nil:
	case kept != nil:
		again, err = kept.trace(t)
	default:
		if again, err = t.again(); err == nil && t.info.Timed {
			if err = again.readTimes(); err != nil {
				err = errors.Join(err, again.Close())
			}
		}
	}
	return keys, again, err
}

// spool is a temporary file of requests, as varints.
type spool struct {
	file   *os.File
	linked bool
	buffer []byte
}

// opBits is the room for an Op beside a size.
const opBits = 4

func newSpool() (*spool, error) {
	f, err := os.CreateTemp("", "winnow-trace-*")
	if err != nil {
		return nil, spoolError(err)
	}
	// Where an open file can be removed, not even a killed process leaves it behind.
	return &spool{file: f, linked: os.Remove(f.Name()) != nil}, nil
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("a stream needs a temporary file so that its keys can be counted first: %w", err)
}

func (s *spool) write(batch []Request) error {
	s.buffer = s.buffer[:0]
	for _, r := range batch {
		for _, n := range [...]uint64{r.Key, uint64(r.Time), uint64(r.TTL), uint64(r.Size)<<opBits | uint64(r.Op)} {
			s.buffer = binary.AppendUvarint(s.buffer, n)
		}
	}
	_, err := s.file.Write(s.buffer)
	return spoolError(err)
}

// trace returns what was written as a trace like the original, which owns s.
func (s *spool) trace(original *Trace) (*Trace, error) {
	_, err := s.file.Seek(0, io.SeekStart)
	in := bufio.NewReader(s.file)
	return &Trace{name: original.name, info: original.info, closers: []io.Closer{s}, next: func(r *Request) (err error) {
		var n [4]uint64
		for i := 0; i < len(n) && err == nil; i++ {
			n[i], err = binary.ReadUvarint(in)
		}
		*r = Request{Key: n[0], Time: time.Duration(n[1]), TTL: time.Duration(n[2]), Size: uint32(n[3] >> opBits), Op: Op(n[3] % (1 << opBits))}
		return err
	}}, spoolError(err)
}

func (s *spool) Close() error {
	err := s.file.Close()
	if s.linked {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}
