package sim

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
)

// recordedEntries is the size that a cache is scaled down to by the default share.
const recordedEntries = 1 << 12

// RecordOptions are the settings of a recording.
type RecordOptions struct {
	// Share is the share of the keys to record, above 0 and at most 1. Zero
	// chooses one that scales the cache down to about 4,096 entries.
	Share float64
}

// Recorder writes a trace of a live cache's reads. Its methods are safe for
// concurrent use.
type Recorder struct {
	queue  queue
	census *census // nil if every request is sampled
	stop   func()
	closed sync.Once

	recorded, dropped atomic.Int64

	// The queue's consumer owns these.
	out    io.Writer
	secret cipher.Block
	buffer []byte
	err    error
}

// Record starts writing the reads of a share of the cache's keys to w, until Close.
//
// In place of each key it writes a pseudonym, made from the key's hash with a
// random secret that is never stored. So a recording shows when a key recurs, but
// not the key, whatever Config.Hash is.
//
// Writing happens in the background. If w cannot keep up, requests are dropped
// from the recording and counted; the cache's callers never wait for it.
func Record(cache Live, w io.Writer, options RecordOptions) (*Recorder, error) {
	entries := entriesOf(cache)
	share := cmp.Or(options.Share, min(1, recordedEntries/float64(entries)))
	if !(share >= minShare && share <= 1) && options.Share != 0 {
		return nil, fmt.Errorf("sim: RecordOptions.Share is %v; it must be from %v to 1", share, minShare)
	}
	share = max(share, minShare)
	var key [16]byte
	_, _ = rand.Read(key[:]) // It never fails.
	secret, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	r := &Recorder{out: w, secret: secret}
	r.queue.consume = r.consume
	if r.write(fmt.Appendf(nil, recordingHeader+"\n", recordingVersion, share, entries)); r.err != nil {
		return nil, r.err
	}
	if share < 1 {
		r.census = new(census)
		if err := r.census.start(cache, &r.queue, share, func() bool { return false }); err != nil {
			return nil, err
		}
	}
	if r.stop, err = cache.Sample(share, func(hash uint64) { r.queue.add(hash) }); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Recorder) consume(batch []uint64, dropped int64) {
	// AES under a secret key, cut to half its width, is a pseudorandom function.
	var block [aes.BlockSize]byte
	text := r.buffer[:0]
	for _, hash := range batch {
		clear(block[:])
		binary.LittleEndian.PutUint64(block[:], hash)
		r.secret.Encrypt(block[:], block[:])
		text = append(hex.AppendEncode(text, block[:8]), '\n')
	}
	r.dropped.Add(dropped)
	r.buffer = r.appendTally(text, int64(len(batch)))
	if r.write(r.buffer); r.err == nil {
		r.recorded.Add(int64(len(batch)))
	} else {
		r.dropped.Add(int64(len(batch)))
	}
}

func (r *Recorder) appendTally(text []byte, pending int64) []byte {
	recorded, dropped := r.recorded.Load()+pending, r.dropped.Load()
	requests := recorded + dropped
	if r.census != nil {
		requests = max(requests, int64(r.census.total()))
	}
	return fmt.Appendf(text, recordingTally+"\n", recorded, dropped, requests)
}

func (r *Recorder) write(text []byte) {
	if r.err != nil {
		return
	}
	if _, err := r.out.Write(text); err != nil {
		r.err = fmt.Errorf("sim: writing the recording: %w", err)
	}
}

// Recorded returns how many requests have been written.
func (r *Recorder) Recorded() int64 { return r.recorded.Load() }

// Dropped returns how many sampled requests were lost because the writer was slow
// or failed. The count is final after Close.
func (r *Recorder) Dropped() int64 { return r.dropped.Load() }

// Close ends the recording, waits for it to be written, and returns the first
// error in writing. It does not close the writer, and may be called again.
func (r *Recorder) Close() error {
	r.closed.Do(func() {
		if r.stop(); r.census != nil {
			r.census.tap.close()
		}
		r.queue.close()
		r.queue.flush(func() { r.write(append(r.appendTally(nil, 0), recordingEnd+"\n"...)) })
	})
	return r.err
}
