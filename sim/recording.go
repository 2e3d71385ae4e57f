package sim

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/winnowcache/winnow"
)

// A recording is text: the header, then a line for each event with a tally after each
// batch, then the end. Version 1 has only reads. Version 2 adds to its header and tally.
const (
	recordingMagic   = "winnow-recording"
	recordingVersion = 2
	recordingHeader  = recordingMagic + " version=%d share=%g capacity=%d"
	recordingHeader2 = " weighted=%t limit=%d policy=%q ttl=%d idle=%d refresh=%d"
	recordingTally   = "tally recorded=%d dropped=%d requests=%d"
	recordingTally2  = " changes=%d lost=%d"
	recordingResized = "resized"
	recordingEnd     = "end"

	// minShare is still thousands of the values that Cache.Sample tells apart.
	minShare = 1e-6
)

// tally is a recording's running totals. Reads were recorded or dropped, and other
// events are changes or were lost. requests counts the reads of all keys.
type tally struct{ recorded, dropped, requests, changes, lost int64 }

// recordingReader is the state of reading a recording.
type recordingReader struct {
	*Trace
	in          *lines
	interpreter *interpreter // nil for version 1

	tally                  tally // the last one
	reads, changes, misses int64
	now                    time.Duration
	resized                bool
	heavy                  repeated
}

func (t *Trace) readRecording(in *lines) error {
	ln, _ := in.next() // The sample has one.
	r := &recordingReader{Trace: t, in: in}
	if err := r.readHeader(ln); err != nil {
		return err
	}
	if t.info.Share < 1 {
		t.notef("the recording holds %.3g%% of the keys: caches are scaled down to match, and results up", 100*t.info.Share)
	}
	if t.next = r.request; t.info.Sized {
		t.next = sizeMisses(r.request)
	}
	return nil
}

func (t *recordingReader) readHeader(ln line) error {
	info, text := &t.info, string(trim(ln.text))
	info.Format = Recording
	var version int
	var limit int64
	n, err := fmt.Sscanf(text, recordingHeader+recordingHeader2,
		&version, &info.Share, &info.Capacity, &info.Sized, &limit, &info.Policy, &info.TTL, &info.IdleTTL, &info.RefreshAfter)
	whole := version == 1 && n == 3 && info.Capacity > 0 || version == 2 && err == nil && info.Policy != ""
	switch {
	case n > 0 && (version < 1 || version > recordingVersion):
		return ln.errorf("the recording is of version %d, and this program reads up to version %d", version, recordingVersion)
	case !whole || !(info.Share >= minShare && info.Share <= 1) || min(info.Capacity, limit) < 0 || min(info.TTL, info.IdleTTL, info.RefreshAfter) < 0:
		return ln.errorf("%s is not the header of a recording", excerpt(ln.text))
	case version == 1:
		t.notef("a recording of version 1 holds only reads, with no writes, deletes, TTLs or weights, " +
			"so the results are wrong for a service that has those")
		return nil
	}
	if info.Timed = true; info.Sized {
		info.MaxWeight = limit
	}
	settings := winnow.Settings{Weighted: info.Sized, TTL: info.TTL, IdleTTL: info.IdleTTL, RefreshAfter: info.RefreshAfter}
	t.interpreter = newInterpreter(settings, scale(cmp.Or(info.Capacity, maxCapacity), info.Share))
	return nil
}

func (t *recordingReader) request(r *Request) error {
	for {
		ln, err := t.in.next()
		if isEnd(err) {
			return t.end("the recording has no end mark: it was cut short, or is still being written")
		} else if err != nil {
			return err
		}
		text := trim(ln.text)
		if t.interpreter == nil {
			if key, ok := parsePseudonym(text); ok {
				r.Key = key
				t.reads++
				return nil
			}
		} else if e, ok := parseEvent(text); ok {
			return t.event(ln, &e, r)
		}
		if err := t.remark(line{ln.number, []byte(string(text))}); err != nil {
			return err
		}
	}
}

func (t *recordingReader) event(ln line, e *winnow.Event, r *Request) error {
	if t.now += e.At; t.now < 0 {
		return ln.errorf("the times add up to more than %v", winnow.Forever)
	}
	if e.At = t.now; isRead(e.Kind) {
		t.reads++
	} else {
		t.changes++
	}
	if e.Kind == winnow.EventMiss {
		t.misses++
	}
	if t.info.Sized && e.Weight > math.MaxUint32 {
		t.heavy.add(ln.number)
	}
	*r, _ = t.interpreter.request(e) // What needs no request is not recorded.
	t.info.LiveMissRatio = t.liveMissRatio()
	return nil
}

// liveMissRatio scales the recorded misses up as a replay's are.
func (t *recordingReader) liveMissRatio() float64 {
	requests := float64(t.reads) * cmp.Or(t.info.Scale, 1/t.info.Share)
	return min(1, float64(t.misses)/t.info.Share/max(1, requests))
}

func (t *recordingReader) parseTally(text string) (n tally, ok bool) {
	var err error
	if t.interpreter == nil {
		_, err = fmt.Sscanf(text, recordingTally, &n.recorded, &n.dropped, &n.requests)
	} else {
		_, err = fmt.Sscanf(text, recordingTally+recordingTally2, &n.recorded, &n.dropped, &n.requests, &n.changes, &n.lost)
	}
	return n, err == nil && min(n.dropped, n.lost) >= 0 && n.requests >= n.dropped && n.requests-n.dropped >= n.recorded
}

// remark handles a line that is not an event. It returns io.EOF at the end.
func (t *recordingReader) remark(ln line) error {
	if n, ok := t.parseTally(string(ln.text)); ok {
		if t.info.Share < 1 && n.recorded > 0 {
			t.info.Scale = float64(n.requests) / (float64(n.recorded) + float64(n.dropped))
		}
		switch t.tally = n; {
		case n.recorded != t.reads:
			return ln.errorf("%d requests were recorded up to here, but the file has %d", n.recorded, t.reads)
		case n.changes != t.changes:
			return ln.errorf("%d changes were recorded up to here, but the file has %d", n.changes, t.changes)
		}
		t.info.LiveMissRatio = t.liveMissRatio()
		return nil
	}
	if t.interpreter != nil && string(ln.text) == recordingResized {
		t.resized = true
		return nil
	}
	after, err := t.in.next()
	switch ended := string(ln.text) == recordingEnd; {
	case err != nil && !isEnd(err):
		return err
	case ended && err == nil:
		return after.errorf("text follows the end of the recording; recordings cannot be joined, as each has its own pseudonyms")
	case ended:
		return t.end("")
	case err == nil:
		return ln.errorf("%s is neither a request nor a tally", excerpt(ln.text))
	}
	return t.end(fmt.Sprintf("line %d: skipped %s, where the recording was cut short", ln.number, excerpt(ln.text)))
}

func (t *recordingReader) end(note string) error {
	if note != "" {
		t.notef("%s", note)
	}
	if n := t.tally; n.dropped > 0 {
		t.notef("the recorder dropped %d of %d requests, so misses may be overstated; record a smaller share",
			n.dropped, n.recorded+n.dropped)
	}
	if t.tally.lost > 0 {
		t.notef("the recorder dropped %d writes and deletes; record a smaller share", t.tally.lost)
	}
	if t.resized {
		t.notef("the cache was resized while it was recorded, so its misses are not those of one size")
	}
	t.heavy.note(t.Trace, fmt.Sprintf("the weight is replayed as %d, which is the most; weigh in a larger unit", uint32(math.MaxUint32)))
	return io.EOF
}
