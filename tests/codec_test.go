//go:build go1.26

package tests

import (
	"encoding/hex"
	"math"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

type codecNode struct {
	Name string
	Next *codecNode
}

type codecInner struct{ N int8 }

type codecRecord struct {
	codecInner
	Flag   *bool
	Count  uint16
	Ratio  float32
	Raw    []byte
	Tags   []string
	Grid   [2][0]int
	Set    map[string]struct{}
	Addr   netip.Addr
	Node   codecNode
	Signal complex64
}

type codecStamped struct {
	time.Time
	Note string
}

func codecRoundTrip[T any](t *testing.T, values ...T) {
	t.Helper()
	codec := winnow.DefaultCodec[T]()
	for _, v := range values {
		data, err := codec.Append([]byte("x"), v)
		require.NoError(t, err)
		got, err := codec.Decode(data[1:])
		require.NoError(t, err)
		clear(data)
		assert.Equal(t, v, got)
	}
}

func sampleCodecRecord() codecRecord {
	return codecRecord{
		codecInner{-3}, new(false), 300, 0.5, []byte{}, []string{"", "a"}, [2][0]int{},
		map[string]struct{}{"k": {}}, netip.MustParseAddr("192.0.2.1"), codecNode{"a", &codecNode{}}, 1i,
	}
}

func TestDefaultCodecRestoresValuesExactly(t *testing.T) {
	type id string
	codecRoundTrip(t, "", "\xff\x00")
	codecRoundTrip(t, id("a"))
	codecRoundTrip(t, []byte{1, 2})
	codecRoundTrip[int64](t, 0, -1, math.MinInt64, math.MaxInt64)
	codecRoundTrip[uint64](t, 0, math.MaxUint64)
	codecRoundTrip(t, math.Inf(-1), math.SmallestNonzeroFloat64)
	codecRoundTrip(t, true, false)
	codecRoundTrip(t, struct{}{})
	codecRoundTrip(t, nil, new(0))
	codecRoundTrip(t, nil, []int{}, make([]int, 100))
	codecRoundTrip(t, nil, map[int][]int{}, map[int][]int{1: {1}, 2: nil})
	codecRoundTrip(t, big.NewInt(-7))
	codecRoundTrip[any](t, nil, 1, "a", []string{"b"})
	codecRoundTrip(t, codecRecord{}, sampleCodecRecord())
	codecRoundTrip(t, codecStamped{time.Unix(1, 2).UTC(), "kept beside the embedded time"})
}

// Stored snapshots and Redis values depend on these bytes and names.
func TestDefaultCodecEncodingIsFrozen(t *testing.T) {
	codec := winnow.DefaultCodec[codecRecord]()
	data, err := codec.Append(nil, sampleCodecRecord())
	require.NoError(t, err)
	assert.Equal(t, "05"+"0100"+"ac02"+"000000000000e03f"+"01"+"03000161"+"0000"+"02016b00"+"04c0000201"+
		"0161010000"+"0000000000000000000000000000f03f", hex.EncodeToString(data))
	assert.Equal(t, "#a2381a75e83bc389", codec.Name())
	assert.Equal(t, "{Name:string;Next:*^0;}", winnow.DefaultCodec[codecNode]().Name())
	assert.Equal(t, "bytes", winnow.DefaultCodec[string]().Name())
	assert.Equal(t, "int", winnow.DefaultCodec[time.Duration]().Name())
}

func TestDefaultCodecRefusesWhatItWouldLose(t *testing.T) {
	type private struct{ Shown, hidden int }
	_, err := winnow.DefaultCodec[[]private]().Append(nil, []private{{1, 2}})
	require.ErrorContains(t, err, "field hidden")
	_, err = winnow.DefaultCodec[func()]().Decode(nil)
	require.ErrorContains(t, err, "is not data")
	_, err = winnow.DefaultCodec[any]().Append(nil, codecNode{})
	require.ErrorContains(t, err, "not registered")
	_, err = winnow.DefaultCodec[any]().Append(nil, new(1))
	require.ErrorContains(t, err, "would change")

	loop := &codecNode{}
	loop.Next = loop
	_, err = winnow.DefaultCodec[*codecNode]().Append(nil, loop)
	require.ErrorContains(t, err, "cyclic")
}

func TestDefaultCodecRejectsBadData(t *testing.T) {
	codec := winnow.DefaultCodec[codecRecord]()
	data, err := codec.Append(nil, sampleCodecRecord())
	require.NoError(t, err)
	for n := range data {
		_, err := codec.Decode(data[:n])
		require.Error(t, err, "cut to %d bytes", n)
	}
	_, err = codec.Decode(append(data, 0))
	require.ErrorContains(t, err, "left over")
	_, err = winnow.DefaultCodec[uint8]().Decode([]byte{0x80, 0x02})
	require.ErrorContains(t, err, "does not fit")
	_, err = winnow.DefaultCodec[[]int]().Decode([]byte{0xff, 0xff, 0xff, 0xff, 0x7f})
	require.ErrorContains(t, err, "ends too soon")
}

func FuzzDefaultCodec(f *testing.F) {
	codec := winnow.DefaultCodec[codecRecord]()
	seed, err := codec.Append(nil, sampleCodecRecord())
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := codec.Decode(data); err == nil {
			again, err := codec.Append(nil, v)
			require.NoError(t, err)
			require.LessOrEqual(t, len(again), len(data))
		}
	})
}
