package arena

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"sync"
	"unsafe"
)

// Hasher hashes keys of any comparable type under a random seed.
type Hasher[K comparable] struct {
	integer bool
	text    bool
	mutable bool      // keys can hold strings
	texts   []uintptr // where a key has strings, if custom is set
	salt    uint64
	secrets [4]uint64
	seed    maphash.Seed
	custom  func(K) uint64
}

// NewHasher returns a Hasher. If custom is not nil, the Hasher spreads the bits
// of its result instead, the same way in every process.
func NewHasher[K comparable](custom func(K) uint64) Hasher[K] {
	h := Hasher[K]{custom: custom, salt: rand.Uint64(), seed: maphash.MakeSeed()}
	for i := range h.secrets {
		h.secrets[i] = rand.Uint64()
	}
	walk(reflect.TypeFor[K](), 0, func(kind reflect.Kind, at uintptr) {
		h.mutable = h.mutable || kind == reflect.String || kind == reflect.Interface
		if kind == reflect.String && custom != nil {
			h.texts = append(h.texts, at)
		}
	})
	if custom == nil {
		kind := reflect.TypeFor[K]().Kind()
		h.integer = reflect.Int <= kind && kind <= reflect.Uintptr
		h.text = kind == reflect.String
	}
	return h
}

// IsWord reports whether keys are 64-bit integers, for which Word is an inlined Hash.
func (h *Hasher[K]) IsWord() bool { return unsafe.Sizeof(*new(K)) == 8 && h.integer }

// Word is Hash where IsWord is true.
func (h *Hasher[K]) Word(key K) uint64 { return mix(*(*uint64)(unsafe.Pointer(&key)) ^ h.salt) }

// Hash returns the key's hash. Like a map, it panics on an interface value that
// holds an uncomparable type.
func (h *Hasher[K]) Hash(key K) uint64 {
	switch size := unsafe.Sizeof(key); {
	case size == 8 && h.integer:
		return mix(*(*uint64)(unsafe.Pointer(&key)) ^ h.salt)
	case size == 4 && h.integer:
		return mix(uint64(*(*uint32)(unsafe.Pointer(&key))) ^ h.salt)
	case size == unsafe.Sizeof("") && h.text:
		s := *(*string)(unsafe.Pointer(&key))
		n := len(s)
		if n < 8 || n > 32 {
			return maphash.String(h.seed, s)
		}
		// Most keys are this short, and maphash's calls cost more than hashing them.
		// The four words overlap to cover the string; each meets a secret of its own.
		b, inner := unsafe.Slice(unsafe.StringData(s), n), min(8, n-8)
		front := fold(word(b, 0)^h.secrets[0], word(b, inner)^h.secrets[1])
		back := fold(word(b, n-8-inner)^h.secrets[2], word(b, n-8)^h.secrets[3])
		return fold(front^h.salt, back^uint64(n)*odd)
	case h.custom != nil:
		return h.hashCustom(key)
	}
	return maphash.Comparable(h.seed, key)
}

// hashCustom gives the user's function copies of the key's strings, since it may
// keep them and they may be on the caller's stack. maphash.Comparable has already
// made the compiler move whatever else a key points to onto the heap.
func (h *Hasher[K]) hashCustom(key K) uint64 {
	copied := *(*K)(lend(unsafe.Pointer(&key)))
	for _, at := range h.texts {
		s := (*string)(unsafe.Add(unsafe.Pointer(&copied), at))
		*s = keep(*s)
	}
	return mix(h.custom(copied))
}

// chunks are where keep copies to, so that it allocates once for many strings.
var chunks = sync.Pool{New: func() any { return new([]byte) }}

func keep(s string) string {
	const chunkSize = 4 << 10
	if s == "" {
		return ""
	}
	chunk := chunks.Get().(*[]byte)
	if cap(*chunk)-len(*chunk) < len(s) {
		*chunk = make([]byte, 0, max(chunkSize, len(s)))
	}
	*chunk = append(*chunk, s...)
	s = unsafe.String(&(*chunk)[len(*chunk)-len(s)], len(s))
	chunks.Put(chunk)
	return s
}

func word(b []byte, at int) uint64 { return binary.LittleEndian.Uint64(b[at:]) }

const odd = 0x9e3779b97f4a7c15

// fold combines the halves of a 128-bit product.
func fold(x, y uint64) uint64 {
	hi, lo := bits.Mul64(x, y)
	return hi ^ lo
}

// mix folds twice. Once is not enough to scatter keys that are multiples of a
// power of two.
func mix(x uint64) uint64 {
	hi, lo := bits.Mul64(x, odd)
	hi, lo = bits.Mul64(hi^lo, odd)
	return hi ^ lo
}
