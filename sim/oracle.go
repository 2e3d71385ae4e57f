package sim

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"
)

// oracleRecord is the length of libCacheSim's oracleGeneral record: a uint32
// time, a uint64 key, a uint32 size and the int64 index of the next access.
const oracleRecord = 24

// looksLikeOracle goes by the next access, whose top bytes no text would have,
// even in UTF-32.
func looksLikeOracle(head []byte) bool {
	whole := head[:len(head)-len(head)%oracleRecord]
	for record := range slices.Chunk(whole, oracleRecord) {
		if next := int64(binary.LittleEndian.Uint64(record[16:])); next < -2 || next >= 1<<35 && next != math.MaxInt64 {
			return false
		}
	}
	return slices.ContainsFunc(whole, func(b byte) bool { return b != 0 })
}

// readOracle ignores the next accesses, which are wrong in a part of a trace.
func (t *Trace) readOracle(in *bufio.Reader) {
	t.info.Format, t.info.Sized = OracleGeneral, true
	t.prepareTimes = func() error { return nil }
	var number int64
	var clock traceClock
	t.next = func(r *Request) error {
		number++
		record, err := in.Peek(oracleRecord)
		switch {
		case err == nil:
		case !isEnd(err):
			return fmt.Errorf("record %d: %w", number, err)
		case len(record) > 0:
			return fmt.Errorf("record %d: cut short at %d of its %d bytes", number, len(record), oracleRecord)
		default:
			return clock.end(t, err)
		}
		r.Key, r.Size = binary.LittleEndian.Uint64(record[4:]), binary.LittleEndian.Uint32(record[12:])
		if t.info.Timed {
			r.Time = clock.advance(number, time.Unix(int64(binary.LittleEndian.Uint32(record)), 0))
		}
		_, err = in.Discard(oracleRecord)
		return err
	}
}
