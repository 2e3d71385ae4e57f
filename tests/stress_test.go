//go:build go1.25

package tests

import (
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow"
)

// shape spreads a number over every word of a T, so that a mix of two shows.
type shape[T any] struct {
	of     func(n uint64) T
	number func(T) (n uint64, whole bool)
}

type (
	padded struct {
		a uint8
		n uint64
		b uint16
		c [3]byte
		_ struct{}
	}
	pointers struct {
		p     *uint64
		n     uint64
		text  string
		slice []uint64
		boxed any
	}
	textKey struct {
		text string
		n    uint32
		any  any
	}
)

func repeated[T [16]uint64 | [17]uint64]() shape[T] {
	return shape[T]{
		func(n uint64) (v T) {
			for i := range len(v) {
				v[i] = n
			}
			return v
		},
		func(v T) (uint64, bool) {
			for i := range len(v) {
				if v[i] != v[0] {
					return 0, false
				}
			}
			return v[0], true
		},
	}
}

var (
	wideShape  = repeated[[16]uint64]() // the largest that is kept in its slot
	boxedShape = repeated[[17]uint64]()
	// A uint64 is two words on a 32-bit platform.
	wordShape = shape[uint64]{
		func(n uint64) uint64 { return n<<32 | n },
		func(v uint64) (uint64, bool) { return v >> 32, v>>32 == v&(1<<32-1) },
	}
	paddedShape = shape[padded]{
		func(n uint64) padded { return padded{a: uint8(n), n: n, b: uint16(n), c: [3]byte{2: byte(n)}} },
		func(v padded) (uint64, bool) { return v.n, v.a == uint8(v.n) && v.b == uint16(v.n) && v.c[2] == v.a },
	}
	textShape = shape[string]{
		func(n uint64) string { return strings.Repeat("0", int(n%7)) + strconv.FormatUint(n, 10) },
		func(v string) (uint64, bool) {
			n, err := strconv.ParseUint(v, 10, 64)
			return n, err == nil && len(v) == int(n%7)+len(strconv.FormatUint(n, 10))
		},
	}
	textKeyShape = shape[textKey]{
		func(n uint64) textKey { return textKey{textShape.of(n), uint32(n), n} },
		func(v textKey) (uint64, bool) {
			n, whole := textShape.number(v.text)
			return n, whole && v.n == uint32(n) && v.any == n
		},
	}
	pointerShape = shape[pointers]{
		func(n uint64) pointers {
			v := pointers{p: &n, n: n, text: textShape.of(n), slice: make([]uint64, 1+n%3), boxed: n}
			if v.slice[n%3] = n; n%2 == 1 {
				v.boxed = v.text
			}
			return v
		},
		func(v pointers) (uint64, bool) {
			n, whole := textShape.number(v.text)
			return n, whole && v.n == n && v.p != nil && *v.p == n && len(v.slice) == int(1+n%3) &&
				v.slice[n%3] == n && (n%2 == 0 && v.boxed == n || n%2 == 1 && v.boxed == v.text)
		},
	}
)

// subject is a cache of any types, seen through numbers. A value's number is its
// key's in the low byte, and a version above that.
type subject struct {
	set    func(key, version uint64) bool
	delete func(key uint64) bool
	// get and scan fail the test on a value that is torn or is another key's.
	get  func(key uint64) (version uint64, ok bool)
	scan func(yield func(key uint64))
}

type subjectMaker func(t *testing.T, l layout, capacity int, ttl time.Duration) subject

func subjectOf[K comparable, V any](keys shape[K], values shape[V]) subjectMaker {
	return func(t *testing.T, l layout, capacity int, ttl time.Duration) subject {
		c := newCache(t, on(l, winnow.Config[K, V]{Capacity: capacity, TTL: ttl}))
		check := func(key uint64, value V) uint64 {
			n, whole := values.number(value)
			if (!whole || uint8(n) != uint8(key)) && !t.Failed() {
				t.Errorf("key %d gave the value %#x (whole: %v)", key, n, whole)
			}
			return n >> 8
		}
		return subject{
			set:    func(key, version uint64) bool { return c.Set(keys.of(key), values.of(version<<8|key&0xff)) },
			delete: func(key uint64) bool { return c.Delete(keys.of(key)) },
			get: func(key uint64) (uint64, bool) {
				value, ok := c.Get(keys.of(key))
				if !ok {
					return 0, false
				}
				return check(key, value), true
			},
			scan: func(yield func(uint64)) {
				for k, value := range c.All() {
					key, whole := keys.number(k)
					if !whole && !t.Failed() {
						t.Errorf("All yielded the torn key %v", k)
					}
					check(key, value)
					yield(key)
				}
			},
		}
	}
}

// eachShape gives each pair of types a cache, taking the layouts in turn. Every
// third has deadlines, which send reads and writes down other paths.
func eachShape(t *testing.T, capacity int, test func(*testing.T, subject)) {
	busyCollector(t)
	for i, s := range []struct {
		name string
		make subjectMaker
	}{
		{"word to wide", subjectOf(wordShape, wideShape)},
		{"word to word", subjectOf(wordShape, wordShape)},
		{"wide to wide", subjectOf(wideShape, wideShape)},
		{"padded to padded", subjectOf(paddedShape, paddedShape)},
		{"string to string", subjectOf(textShape, textShape)},
		{"pointers to pointers", subjectOf(textKeyShape, pointerShape)},
		{"boxed to boxed", subjectOf(boxedShape, boxedShape)},
		{"word to wide again", subjectOf(wordShape, wideShape)},
	} {
		l, ttl := layouts[i%len(layouts)], time.Duration(0)
		if i%3 == 2 {
			ttl = time.Hour
		}
		t.Run(s.name+","+l.String(), func(t *testing.T) { test(t, s.make(t, l, capacity, ttl)) })
	}
}

const versions = 1 << 24 // as many as fit a wordShape

// interruptReads has writers make a fixed number of calls while readers loop.
//
// A busy machine may never run two of them at once, so the test cannot count on
// that. Instead there are more readers than processors, and they never yield: each
// burst of writes falls while some are preempted, at an arbitrary instruction.
func interruptReads(s subject, keys uint64, write func(key uint64, rng *rand.Rand)) {
	const processors, readers, writers, bursts = 2, 4, 2, 12
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(processors))
	var writing atomic.Int32
	writing.Store(writers)
	together(readers+writers, func(id int, rng *rand.Rand) {
		if id < readers {
			for i := uint64(0); writing.Load() > 0; i++ {
				if s.get(i % keys); i%1024 == 0 {
					s.scan(func(uint64) {})
				}
			}
			return
		}
		defer writing.Add(-1)
		for range bursts {
			runtime.Gosched()
			for range scaled(2000) {
				write(rng.Uint64N(keys), rng)
			}
		}
	})
}

func TestOverwritesNeverTearAValue(t *testing.T) {
	const keys = 2
	eachShape(t, keys, func(t *testing.T, s subject) {
		interruptReads(s, keys, func(key uint64, rng *rand.Rand) { s.set(key, rng.Uint64N(versions)) })
	})
}

func TestReusedSlotsNeverGiveAnotherKeysValue(t *testing.T) {
	const keys = 4
	eachShape(t, keys-1, func(t *testing.T, s subject) {
		interruptReads(s, keys, func(key uint64, rng *rand.Rand) {
			if rng.IntN(4) == 0 {
				s.delete(key)
			}
			s.set(key, 0) // Only reuse changes what a slot holds.
		})
	})
}

// tideKeys is enough for a few shards to grow their indexes, and to compact when
// the keys are deleted.
const tideKeys = 2500

// duringTides repeats step on several goroutines while keys from 1000 up flood in
// and drain away a fixed number of times.
func duringTides(s subject, goroutines int, step func(id int, rng *rand.Rand)) {
	var done atomic.Bool
	together(goroutines+1, func(id int, rng *rand.Rand) {
		if id < goroutines {
			for more := true; more; more = !done.Load() {
				step(id, rng)
			}
			return
		}
		defer done.Store(true)
		for range 1 + scaled(5) {
			for key := range uint64(tideKeys) {
				s.set(1000+key, 0)
			}
			for key := range uint64(tideKeys) {
				s.delete(1000 + key)
			}
		}
	})
}

// settle stores the keys below 64 among others that then go, so that they have
// overflowed their buckets and will be moved by compaction.
func settle(s subject) (keys uint64) {
	for key := range uint64(64) {
		for filler := range uint64(8) {
			s.set(1000+8*key+filler, 0)
		}
		s.set(key, 0)
	}
	return 64
}

func TestPresentKeysNeverMiss(t *testing.T) {
	eachShape(t, 2*tideKeys, func(t *testing.T, s subject) {
		keys := settle(s)
		var misses atomic.Int64
		duringTides(s, 3, func(id int, rng *rand.Rand) {
			if key := rng.Uint64N(keys); id == 0 {
				s.set(key, rng.Uint64N(versions))
			} else if _, ok := s.get(key); !ok {
				misses.Add(1)
			}
		})
		assert.Zero(t, misses.Load())
	})
}

func TestWritesAreReadableOnReturn(t *testing.T) {
	eachShape(t, 2*tideKeys, func(t *testing.T, s subject) {
		const writers = 2
		keys := settle(s)
		var lost atomic.Int64
		last := make([]uint64, keys) // each key has one writer
		duringTides(s, writers, func(id int, rng *rand.Rand) {
			key := rng.Uint64N(keys/writers)*writers + uint64(id)
			before, wasThere := s.get(key)
			version := rng.Uint64N(versions)
			stored := s.set(key, version)
			if after, ok := s.get(key); !wasThere || before != last[key] || !stored || !ok || after != version {
				lost.Add(1)
			}
			last[key] = version
		})
		assert.Zero(t, lost.Load())
	})
}

func TestIterationYieldsEachLastingEntryOnce(t *testing.T) {
	eachShape(t, 2*tideKeys, func(t *testing.T, s subject) {
		keys := settle(s)
		var wrong atomic.Int64
		duringTides(s, 2, func(_ int, rng *rand.Rand) {
			seen := make([]int, keys)
			s.scan(func(key uint64) {
				if key < keys {
					seen[key]++
					s.set(rng.Uint64N(keys), rng.Uint64N(versions))
				}
			})
			for _, n := range seen {
				if n != 1 {
					wrong.Add(1)
				}
			}
		})
		assert.Zero(t, wrong.Load())
	})
}

func TestZeroSizeEntriesNeverMiss(t *testing.T) {
	busyCollector(t)
	set := newCache(t, winnow.Config[uint64, struct{}]{Capacity: 2 * tideKeys, Shards: 1})
	single := newCache(t, winnow.Config[struct{}, [16]uint64]{Capacity: 1})
	s := subject{
		set:    func(key, _ uint64) bool { return set.Set(key, struct{}{}) },
		delete: set.Delete,
	}
	keys := settle(s)
	single.Set(struct{}{}, wideShape.of(0))
	var wrong atomic.Int64
	duringTides(s, 3, func(id int, rng *rand.Rand) {
		if id == 0 {
			s.set(rng.Uint64N(keys), 0)
			single.Set(struct{}{}, wideShape.of(rng.Uint64()))
			return
		}
		_, inSet := set.Get(rng.Uint64N(keys))
		value, ok := single.Get(struct{}{})
		if _, whole := wideShape.number(value); !inSet || !ok || !whole {
			wrong.Add(1)
		}
	})
	assert.Zero(t, wrong.Load())
}

func TestComputeLosesNoUpdate(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const goroutines, keys = 4, 3
		rounds := scaled(10_000)
		c := newCache(t, on(l, intConfig{Capacity: keys}))
		var taken atomic.Int64
		together(goroutines, func(_ int, rng *rand.Rand) {
			for range rounds {
				_, _, _ = c.Compute(rng.IntN(keys), func(old int, _ bool) (int, winnow.Action) { return old + 1, winnow.Store })
				var old int
				switch rng.IntN(8) {
				case 0:
					old, _ = c.Take(rng.IntN(keys))
				case 1, 2, 3:
					old, _, _ = c.Swap(rng.IntN(keys), 0, noOptions)
				}
				taken.Add(int64(old))
			}
		})
		for _, value := range c.All() {
			taken.Add(int64(value))
		}
		assert.EqualValues(t, goroutines*rounds, taken.Load())
	})
}
