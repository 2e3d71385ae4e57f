package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// frames builds a stream as docs/formats.md defines it, without the Writer. The
// end frame is included, and comes last.
func frames(payloads ...[]byte) [][]byte {
	parts := [][]byte{[]byte("WINNOWSS\x01\x00\x00\x00")}
	summed := bytes.Clone(parts[0])
	for _, payload := range append(payloads, nil) {
		frame := append(binary.LittleEndian.AppendUint32(nil, uint32(len(payload))), payload...)
		summed = append(summed, frame...)
		parts = append(parts, binary.LittleEndian.AppendUint64(frame, xxhash.Sum64(summed)))
	}
	return parts
}

func framed(payloads ...[]byte) []byte { return slices.Concat(frames(payloads...)...) }

func write(t testing.TB, codec string, records ...Record) []byte {
	var out bytes.Buffer
	w, err := NewWriter(&out, codec, slices.ContainsFunc(records, func(r Record) bool { return r.Tags != nil }))
	require.NoError(t, err)
	for _, record := range records {
		require.NoError(t, w.Write(record))
	}
	require.NoError(t, w.Close())
	return out.Bytes()
}

func read(stream []byte) (records []Record, err error) {
	r, err := NewReader(bytes.NewReader(stream))
	for err == nil {
		var record Record
		if record, err = r.Next(); err == nil {
			record.Key, record.Value = append([]byte{}, record.Key...), append([]byte{}, record.Value...)
			records = append(records, record)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return records, err
}

var (
	fullRecord = Record{
		Key: []byte("k"), Value: []byte("vv"), Cost: 2, Pinned: true,
		Deadline: time.Unix(1, 2), LastUse: time.Unix(-2, 3), Refresh: time.Unix(64, 128),
	}
	fullPayload = []byte("\x01c" + "\x1f" + "\x02\x02" + "\x03\x03" + "\x80\x01\x80\x01" + "\x00\x00\x00\x00\x00\x00\x00\x40" + "\x01\x02kvv")
)

func TestVersion2AddsDurationsAndTags(t *testing.T) {
	record := Record{Key: []byte("k"), Value: []byte("v"), TTL: 5, RefreshAfter: 128, Tags: []string{"", "ab"}}
	stream := write(t, "c", record)
	assert.Equal(t, "WINNOWSS\x02\x00\x00\x00", string(stream[:12]))
	assert.Contains(t, string(stream), "\x01c"+"\xe0"+"\x05"+"\x80\x01"+"\x02\x00\x02ab"+"\x01\x01kv")
	records, err := read(stream)
	require.NoError(t, err)
	assert.Equal(t, []Record{record}, records)
}

func TestTheFormatIsTheDocumentedOne(t *testing.T) {
	assert.Equal(t, framed(fullPayload), write(t, "c", fullRecord))
	for cut := 1; cut < len(fullPayload); cut++ { // A frame may end anywhere.
		records, err := read(framed(fullPayload[:cut], fullPayload[cut:]))
		require.NoError(t, err)
		require.Equal(t, []Record{fullRecord}, records)
	}
}

func TestRecordsRoundTripAroundAFramesEnd(t *testing.T) {
	for size := frameSize - 40; size < frameSize+2; size++ {
		want := []Record{{Key: []byte{}, Value: bytes.Repeat([]byte{7}, size)}, fullRecord}
		for _, want := range [][]Record{want, want[:1]} {
			got, err := read(write(t, "c", want...))
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	}
}

func TestFramesCannotBeDroppedRepeatedOrSwapped(t *testing.T) {
	f := frames([]byte("\x00"), []byte("\x00\x01\x00a"), []byte("\x00\x01\x00b"))
	for _, order := range [][]int{{0, 1, 2, 3}, {0, 1, 2, 4}, {0, 1, 3, 4}, {0, 1, 3, 2, 4}, {0, 1, 2, 2, 3, 4}} {
		var stream []byte
		for _, i := range order {
			stream = append(stream, f[i]...)
		}
		_, err := read(stream)
		assert.ErrorIs(t, err, ErrBad, order)
	}
}

func TestABadStreamIsExplainedAndAllocatesLittle(t *testing.T) {
	record := func(parts ...[]byte) []byte { return framed(append([]byte{0}, slices.Concat(parts...)...)) }
	number := func(n uint64) []byte { return binary.AppendUvarint(nil, n) }
	cost := func(c float64) []byte { return binary.LittleEndian.AppendUint64([]byte{hasCost}, math.Float64bits(c)) }
	for want, streams := range map[string][][]byte{
		"cut short":            {nil, framed(fullPayload)[:20]},
		"does not start with":  {[]byte("something else entirely")},
		"version 3":            {[]byte("WINNOWSS\x03\x00\x00\x00")},
		"a frame claims":       {[]byte("WINNOWSS\x01\x00\x00\x00\xff\xff\xff\xff")},
		"unknown flags":        {record([]byte{0x20, 0, 0})},
		"the cost":             {record(cost(0)), record(cost(-1)), record(cost(math.NaN())), record(cost(math.Inf(1)))},
		"time is out of range": {record([]byte{hasDeadline}, number(1<<60), number(0)), record([]byte{hasRefresh, 0}, number(1e9))},
		"too long":             {record([]byte{0}, bytes.Repeat([]byte{0xff}, 11))},
		"a record claims":      {record([]byte{0}, number(math.MaxUint64), number(2)), record([]byte{0}, number(MaxRecord), number(1))},
		"inside a record":      {framed(), record([]byte{0}, number(1), number(MaxRecord-1), []byte("kv"))},
	} {
		for _, stream := range streams {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := read(stream)
			runtime.ReadMemStats(&after)
			assert.ErrorIs(t, err, ErrBad)
			assert.ErrorContains(t, err, want)
			assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(4*frameSize), want)
		}
	}
}

func TestALongCodecNameIsRefused(t *testing.T) {
	_, err := NewWriter(io.Discard, strings.Repeat("x", maxCodecName+1), true)
	assert.ErrorContains(t, err, "name")
}

// The payload is also given true checksums, so that the fuzzer gets past them.
func FuzzReader(f *testing.F) {
	f.Add(fullPayload)
	f.Add(framed(fullPayload))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, stream := range [][]byte{data, framed(data)} {
			records, err := read(stream)
			if err != nil {
				require.ErrorIs(t, err, ErrBad)
				continue
			}
			once := write(t, "", records...)
			again, err := read(once)
			require.NoError(t, err)
			require.Len(t, again, len(records))
			require.Equal(t, once, write(t, "", again...))
		}
	})
}
