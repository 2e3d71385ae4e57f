package sim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/winnowcache/winnow"
)

// eventLetters begin the lines of a recording, in the order of winnow.EventKind. The
// last is for a write of what a loader gave.
const eventLetters, loadedLetter = "hmwedcsl", 'l'

// appendEvent writes a line of version 2. The event's At is the time since the line before.
func appendEvent(text []byte, e *winnow.Event, pseudonym []byte) []byte {
	letter, ttl := eventLetters[e.Kind], e.TTL
	if e.Kind == winnow.EventWrite && e.Loaded {
		letter = loadedLetter
	}
	if ttl == winnow.Forever {
		ttl = 0
	}
	text = hex.AppendEncode(append(text, letter, ' '), pseudonym)
	for _, n := range [...]int64{int64(e.At), e.Weight, int64(ttl)} {
		text = strconv.AppendInt(append(text, ' '), n, 10)
	}
	return append(text, '\n')
}

// parseEvent is the reverse of appendEvent.
func parseEvent(text []byte) (e winnow.Event, ok bool) {
	if len(text) < 2 || text[1] != ' ' {
		return e, false
	}
	switch kind := strings.IndexByte(eventLetters, text[0]); {
	case kind < 0:
		return e, false
	case text[0] == loadedLetter:
		e.Kind, e.Loaded = winnow.EventWrite, true
	default:
		e.Kind = winnow.EventKind(kind)
	}
	word, rest, _ := bytes.Cut(text[2:], []byte(" "))
	if e.Hash, ok = parsePseudonym(word); !ok {
		return e, false
	}
	var numbers [3]int64
	for i := range numbers {
		word, rest, _ = bytes.Cut(rest, []byte(" "))
		n, err := strconv.ParseUint(string(word), 10, 64)
		if err != nil || n > math.MaxInt64 {
			return e, false
		}
		numbers[i] = int64(n)
	}
	e.At, e.Weight, e.TTL = time.Duration(numbers[0]), numbers[1], time.Duration(numbers[2])
	e.OwnTTL = e.Kind == winnow.EventChange
	return e, len(rest) == 0
}

func parsePseudonym(text []byte) (uint64, bool) {
	var key [8]byte
	if len(text) != hex.EncodedLen(len(key)) {
		return 0, false
	}
	_, err := hex.Decode(key[:], text)
	return binary.BigEndian.Uint64(key[:]), err == nil
}

// sizeMisses gives each Lookup the size that its key is next filled with, which was not
// known when it missed. It looks no further ahead than the end of a batch.
func sizeMisses(next func(*Request) error) func(*Request) error {
	const batchLength = 1 << 12
	var (
		buffer, batch []Request
		err           error
		sizes         = map[uint64]uint32{}
	)
	return func(r *Request) error {
		if len(batch) == 0 {
			for buffer = buffer[:0]; err == nil && len(buffer) < batchLength; {
				*r = Request{}
				if err = next(r); err == nil {
					buffer = append(buffer, *r)
				}
			}
			clear(sizes)
			for i := len(buffer) - 1; i >= 0; i-- {
				switch at := &buffer[i]; at.Op {
				case Fill:
					sizes[at.Key] = at.Size
				case Lookup:
					if size, ok := sizes[at.Key]; ok {
						at.Size = size
					}
				default:
					delete(sizes, at.Key)
				}
			}
			if batch = buffer; len(batch) == 0 {
				return err
			}
		}
		*r, batch = batch[0], batch[1:]
		return nil
	}
}
