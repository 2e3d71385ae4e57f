package sim

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
)

// A recording is text: the header, then a line of 16 hexadecimal digits for each
// request with a tally after each batch, then the end.
const (
	recordingMagic   = "winnow-recording"
	recordingVersion = 1
	recordingHeader  = recordingMagic + " version=%d share=%g capacity=%d"
	recordingTally   = "tally recorded=%d dropped=%d requests=%d"
	recordingEnd     = "end"

	// minShare is still thousands of the values that Cache.Sample tells apart.
	minShare = 1e-6
)

// tally is a recording's running totals. requests counts those of all keys.
type tally struct{ recorded, dropped, requests int64 }

func (t *Trace) readRecording(in *lines) error {
	ln, _ := in.next() // The sample has one.
	t.info.Format = Recording
	var version int
	n, err := fmt.Sscanf(string(trim(ln.text)), recordingHeader, &version, &t.info.Share, &t.info.Capacity)
	switch {
	case n > 0 && version != recordingVersion:
		return ln.errorf("the recording is of version %d, and this program reads version %d", version, recordingVersion)
	case err != nil || !(t.info.Share >= minShare && t.info.Share <= 1) || t.info.Capacity < 1:
		return ln.errorf("%s is not the header of a recording", excerpt(ln.text))
	}
	if t.info.Share < 1 {
		t.notef("the recording holds %.3g%% of the keys: caches are scaled down to match, and results up", 100*t.info.Share)
	}
	var recorded int64
	t.next = func(r *Request) error {
		for {
			ln, err := in.next()
			if isEnd(err) {
				return t.endRecording("the recording has no end mark: it was cut short, or is still being written")
			} else if err != nil {
				return err
			}
			var key [8]byte
			text := trim(ln.text)
			if len(text) == hex.EncodedLen(len(key)) {
				if _, err := hex.Decode(key[:], text); err == nil {
					r.Key = binary.BigEndian.Uint64(key[:])
					recorded++
					return nil
				}
			}
			if err := t.readRemark(line{ln.number, []byte(string(text))}, in, recorded); err != nil {
				return err
			}
		}
	}
	return nil
}

// readRemark handles a line that is not a request. It returns io.EOF at the end.
func (t *Trace) readRemark(ln line, in *lines, recorded int64) error {
	var n tally
	_, err := fmt.Sscanf(string(ln.text), recordingTally, &n.recorded, &n.dropped, &n.requests)
	if err == nil && n.dropped >= 0 && n.requests >= n.dropped && n.requests-n.dropped >= n.recorded {
		if t.info.Share < 1 && n.recorded > 0 {
			t.info.Scale = float64(n.requests) / (float64(n.recorded) + float64(n.dropped))
		}
		if t.tally = n; n.recorded != recorded {
			return ln.errorf("%d requests were recorded up to here, but the file has %d", n.recorded, recorded)
		}
		return nil
	}
	after, err := in.next()
	switch ended := string(ln.text) == recordingEnd; {
	case err != nil && !isEnd(err):
		return err
	case ended && err == nil:
		return after.errorf("text follows the end of the recording; recordings cannot be joined, as each has its own pseudonyms")
	case ended:
		return t.endRecording("")
	case err == nil:
		return ln.errorf("%s is neither a request nor a tally", excerpt(ln.text))
	}
	return t.endRecording(fmt.Sprintf("line %d: skipped %s, where the recording was cut short", ln.number, excerpt(ln.text)))
}

func (t *Trace) endRecording(note string) error {
	if note != "" {
		t.notef("%s", note)
	}
	if n := t.tally; n.dropped > 0 {
		t.notef("the recorder dropped %d of %d requests, so misses may be overstated; record a smaller share",
			n.dropped, n.recorded+n.dropped)
	}
	return io.EOF
}
