package sim

import (
	"bytes"
	"math"
	"time"
)

// A row of Twitter's traces is: time, key, key size, value size, client, operation,
// TTL. Some keys hold commas, so the fields after the key are counted from the end.
const twitterFields = 7

func twitterOp(name []byte) (op Op, ok bool) {
	switch string(name) {
	case "get", "gets":
		return Get, true
	case "set", "add", "replace", "cas":
		return Set, true
	case "append", "prepend", "incr", "decr":
		return Update, true
	case "delete":
		return Delete, true
	}
	if lower := bytes.ToLower(name); !bytes.Equal(lower, name) {
		return twitterOp(lower)
	}
	return 0, false
}

func isTwitterRow(row [][]byte) bool {
	if row = row[:filled(row)]; len(row) < twitterFields || !startsWithDigit(row[0]) {
		return false
	}
	_, isOp := twitterOp(row[len(row)-2])
	_, isSize := parseSize(row[len(row)-5])
	return isOp && isSize
}

// complete is fill for a trace whose sizes include the key, and so are never zero.
func (l *lastWrites) complete(r *Request, hasValue bool) {
	last := l.slot(r.Key)
	switch {
	case r.Op == Set:
		last.key, last.ttl, last.size = r.Key, r.TTL, r.Size
	case last.key == r.Key:
		if r.TTL == 0 {
			r.TTL = last.ttl
		}
		if !hasValue {
			r.Size = max(r.Size, last.size)
		}
	}
}

func (t *Trace) readTwitter(in *lines, delimiter byte) {
	t.info = Info{Format: Twitter, Sized: true, Timed: true, Share: 1}
	rows, clock, writes := splitter{delimiter: delimiter}, traceClock{}, new(lastWrites)
	t.next = func(r *Request) error {
		ln, row, err := rows.record(in)
		if err != nil {
			return clock.end(t, err)
		}
		if row = row[:filled(row)]; len(row) < twitterFields {
			return ln.errorf("%s, where a Twitter trace has %d", plural(len(row), "field"), twitterFields)
		}
		key, tail := row[1], row[len(row)-5:]
		if len(row) > twitterFields {
			key = bytes.Join(row[1:len(row)-5], []byte{delimiter})
		}
		if len(key) == 0 {
			return ln.errorf("the key is empty")
		}
		r.Key, _ = keyOf(key)
		t.lastKey = key
		var ok bool
		if r.Op, ok = twitterOp(tail[3]); !ok {
			return ln.errorf("unknown operation %s", excerpt(tail[3]))
		}
		keySize, keyOK := parseSize(tail[0])
		valueSize, valueOK := parseSize(tail[1])
		if !keyOK || !valueOK || keySize > math.MaxUint32-valueSize {
			return ln.errorf("the sizes %s and %s are not whole numbers of bytes below 4 GiB", excerpt(tail[0]), excerpt(tail[1]))
		}
		r.Size = keySize + valueSize
		if r.Time, err = clock.read(ln, row[0]); err != nil {
			return err
		}
		if r.TTL, err = parseTTL(ln, tail[4], time.Second); err != nil {
			return err
		}
		writes.complete(r, valueSize > 0)
		return nil
	}
}
