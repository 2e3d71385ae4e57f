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
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
)

// recordedEntries is the size that a cache is scaled down to by the default share.
const recordedEntries = 1 << 12

// RecordOptions are the settings of a recording.
type RecordOptions struct {
	// Share is the share of the keys to record, above 0 and at most 1. Zero
	// chooses one that scales the cache down to about 4,096 entries, or 1 for an
	// empty cache whose limit is not a number of entries.
	Share float64
}

// Recorder writes a trace of a live cache's traffic. Its methods are safe for
// concurrent use.
type Recorder struct {
	queue  queue
	census *census // nil if every request is sampled
	stop   func()
	closed sync.Once

	// Of reads, and of other events.
	recorded, dropped, changes, lost atomic.Int64

	cache     Live
	readsOnly bool // the cache is not observable, so the recording is of version 1

	// The queue's consumer owns these.
	out    io.Writer
	secret cipher.Block
	buffer []byte
	err    error
	limit  int64
	last   time.Duration // the time of the last line, or negative
}

// Record starts writing what happens to a share of the cache's keys to w, until Close:
// the entries that are there, and then reads, writes and deletes, with their times,
// weights and TTLs. It returns once it has gone through those entries.
//
// In place of each key it writes a pseudonym, made from the key's hash with a
// random secret that is never stored. So a recording shows when a key recurs, but
// not the key, whatever Config.Hash is.
//
// Writing happens in the background. If w cannot keep up, events are dropped
// from the recording and counted; the cache's callers never wait for it.
func Record(cache Live, w io.Writer, options RecordOptions) (*Recorder, error) {
	var key [16]byte
	_, _ = rand.Read(key[:]) // It never fails.
	return recordUnder(key, cache, w, options)
}

func recordUnder(key [16]byte, cache Live, w io.Writer, options RecordOptions) (*Recorder, error) {
	share := cmp.Or(options.Share, defaultShare(cache))
	if !(share >= minShare && share <= 1) && options.Share != 0 {
		return nil, fmt.Errorf("sim: RecordOptions.Share is %v; it must be from %v to 1", share, minShare)
	}
	share = max(share, minShare)
	secret, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	_, observed := settingsOf(cache)
	r := &Recorder{cache: cache, readsOnly: !observed, out: w, secret: secret, limit: cache.Limit(), last: -1}
	r.queue.consume = r.consume
	if r.write(r.header(share)); r.err != nil {
		return nil, r.err
	}
	if share < 1 {
		r.census = new(census)
		if err := r.census.start(cache, &r.queue, share, func() bool { return false }); err != nil {
			return nil, err
		}
	}
	if r.stop, err = watch(cache, share, r.see); err != nil {
		return nil, err
	}
	return r, nil
}

// defaultShare goes by the entries that are there if the limit does not tell their number.
func defaultShare(cache Live) float64 {
	entries, held := entriesOf(cache), int64(cache.Stats().Entries)
	if settings, _ := settingsOf(cache); cache.Limit() == math.MaxInt64 || settings.Weighted && held == 0 {
		entries = max(1, held)
	}
	return min(1, recordedEntries/float64(entries))
}

func (r *Recorder) header(share float64) []byte {
	entries, limit := entriesOf(r.cache), r.limit
	if r.readsOnly {
		return fmt.Appendf(nil, recordingHeader+"\n", 1, share, entries)
	}
	if limit == math.MaxInt64 {
		entries, limit = 0, 0
	}
	s, _ := settingsOf(r.cache)
	return fmt.Appendf(nil, recordingHeader+recordingHeader2+"\n",
		recordingVersion, share, entries, s.Weighted, limit, r.cache.Policy(), s.TTL, s.IdleTTL, s.RefreshAfter)
}

func (r *Recorder) see(e winnow.Event) {
	if e.Kind == winnow.EventChange && !e.OwnTTL { // A pin, which no replay keeps.
		return
	}
	// Held entries come on Record's goroutine, which can wait so that none is dropped.
	if r.queue.add(e) >= queueSize/4 && e.Kind == winnow.EventHeld {
		r.queue.flush(nil)
	}
}

func (r *Recorder) consume(batch []winnow.Event, dropped eventCount) {
	// AES under a secret key, cut to half its width, is a pseudorandom function.
	var block [aes.BlockSize]byte
	var pending eventCount
	text := r.buffer[:0]
	for _, e := range batch {
		clear(block[:])
		binary.LittleEndian.PutUint64(block[:], e.Hash)
		r.secret.Encrypt(block[:], block[:])
		if pending.add(e.Kind); r.readsOnly {
			text = append(hex.AppendEncode(text, block[:8]), '\n')
			continue
		}
		e.At = r.advance(e.At)
		text = appendEvent(text, &e, block[:8])
	}
	if limit := r.cache.Limit(); limit != r.limit && !r.readsOnly {
		r.limit, text = limit, append(text, recordingResized+"\n"...)
	}
	r.dropped.Add(dropped.reads)
	r.lost.Add(dropped.changes)
	r.buffer = r.appendTally(text, pending)
	if r.write(r.buffer); r.err == nil {
		r.recorded.Add(pending.reads)
		r.changes.Add(pending.changes)
	} else {
		r.dropped.Add(pending.reads)
		r.lost.Add(pending.changes)
	}
}

// advance returns the time since the last line. Events of different goroutines may be
// queued a little out of order, and time never goes back.
func (r *Recorder) advance(at time.Duration) (step time.Duration) {
	if r.last >= 0 {
		step = max(0, at-r.last)
	}
	r.last = max(r.last, at)
	return step
}

func (r *Recorder) appendTally(text []byte, pending eventCount) []byte {
	recorded, dropped := r.recorded.Load()+pending.reads, r.dropped.Load()
	requests := recorded + dropped
	if r.census != nil {
		requests = max(requests, int64(r.census.total()))
	}
	if text = fmt.Appendf(text, recordingTally, recorded, dropped, requests); !r.readsOnly {
		text = fmt.Appendf(text, recordingTally2, r.changes.Load()+pending.changes, r.lost.Load())
	}
	return append(text, '\n')
}

func (r *Recorder) write(text []byte) {
	if r.err != nil {
		return
	}
	if _, err := r.out.Write(text); err != nil {
		r.err = fmt.Errorf("sim: writing the recording: %w", err)
	}
}

// Recorded returns how many reads have been written.
func (r *Recorder) Recorded() int64 { return r.recorded.Load() }

// Dropped returns how many sampled reads, writes and deletes were lost because the
// writer was slow or failed. The count is final after Close.
func (r *Recorder) Dropped() int64 { return r.dropped.Load() + r.lost.Load() }

// Close ends the recording, waits for it to be written, and returns the first
// error in writing. It does not close the writer, and may be called again.
func (r *Recorder) Close() error {
	r.closed.Do(func() {
		if r.stop(); r.census != nil {
			r.census.tap.close()
		}
		r.queue.close()
		r.queue.flush(func() { r.write(append(r.appendTally(nil, eventCount{}), recordingEnd+"\n"...)) })
	})
	return r.err
}
