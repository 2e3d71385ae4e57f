package arena_test

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/arena"
)

func assertHashesFollowEquality[K comparable](t *testing.T, keys ...K) {
	t.Helper()
	h, other := arena.NewHasher[K](nil), arena.NewHasher[K](nil)
	for _, a := range keys {
		for _, b := range keys {
			assert.Equal(t, a == b, h.Hash(a) == h.Hash(b), "%#v and %#v", a, b)
		}
	}
	last := keys[len(keys)-1]
	assert.NotEqual(t, h.Hash(last), other.Hash(last), "the hash of a %T is not seeded", last)
}

func TestHashesFollowEquality(t *testing.T) {
	type (
		name  string
		blank struct {
			a int8
			_ int32
			f float32
		}
	)
	minusZero, text := math.Copysign(0, -1), strings.Repeat("x", 100)
	assertHashesFollowEquality(t, false, true)
	assertHashesFollowEquality[int8](t, 0, -1, 127)
	assertHashesFollowEquality[uint16](t, 0, 1, 256)
	assertHashesFollowEquality[int32](t, 0, -1, math.MinInt32)
	assertHashesFollowEquality[uint64](t, 0, 1, 1<<32, 1<<63)
	assertHashesFollowEquality(t, 0, minusZero, 1.5)
	assertHashesFollowEquality(t, 0, float32(minusZero), 1.5)
	assertHashesFollowEquality(t, 0, complex(minusZero, minusZero), 1i)
	assertHashesFollowEquality(t, "", text, strings.Clone(text), text[:99], text[1:])
	assertHashesFollowEquality[name](t, "", "a", name(strings.Clone("a")))
	assertHashesFollowEquality(t, nil, new(int), new(int))
	assertHashesFollowEquality(t, nil, make(chan int), make(chan int))
	assertHashesFollowEquality(t, blank{a: 1}, blank{a: 1, f: float32(minusZero)}, blank{f: 1})
	assertHashesFollowEquality(t, [2]string{"a", "b"}, [2]string{"ab", ""}, [2]string{"a", strings.Clone("b")})
	assertHashesFollowEquality[any](t, 1, "1", 2.0, text, strings.Clone(text))
}

// assertSpread checks each byte that picks a tag, a bucket or a shard. The bound is
// ten standard deviations above the mean of the chi-squared statistic.
func assertSpread(t *testing.T, pattern string, hash func(i uint64) uint64) {
	t.Helper()
	const keys, bins = 1 << 14, 256
	for _, shift := range []int{0, 8, 16, 48, 56} {
		var counts [bins]float64
		for i := range uint64(keys) {
			counts[uint8(hash(i)>>shift)]++
		}
		chi := 0.0
		for _, n := range counts {
			chi += (n - keys/bins) * (n - keys/bins) / (keys / bins)
		}
		assert.Less(t, chi, bins+10*math.Sqrt(2*bins), "%s, bits from %d", pattern, shift)
	}
}

func TestPatternedKeysAreSpread(t *testing.T) {
	words, texts := arena.NewHasher[uint64](nil), arena.NewHasher[string](nil)
	identity := arena.NewHasher(func(key uint64) uint64 { return key })
	for shift := 0; shift <= 50; shift += 5 {
		assertSpread(t, "multiples of 2^"+strconv.Itoa(shift), func(i uint64) uint64 { return words.Hash(i << shift) })
		assertSpread(t, "custom, multiples of 2^"+strconv.Itoa(shift), func(i uint64) uint64 { return identity.Hash(i << shift) })
	}
	assertSpread(t, "strings", func(i uint64) uint64 { return texts.Hash("user:" + strconv.FormatUint(i, 10)) })
}

func TestACustomHashIsNotSeeded(t *testing.T) {
	length := func(key string) uint64 { return uint64(len(key)) }
	a, b := arena.NewHasher(length), arena.NewHasher(length)
	assert.Equal(t, a.Hash("one"), b.Hash("two"))
	assert.NotEqual(t, a.Hash("one"), a.Hash("three"))
}
