package arena

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"unsafe"
)

// Hasher hashes keys of any comparable type under a random seed.
type Hasher[K comparable] struct {
	integer bool
	text    bool
	salt    uint64
	seed    maphash.Seed
	custom  func(K) uint64
}

// NewHasher returns a Hasher. If custom is not nil, the Hasher spreads the bits
// of its result instead, the same way in every process.
func NewHasher[K comparable](custom func(K) uint64) Hasher[K] {
	h := Hasher[K]{custom: custom, salt: rand.Uint64(), seed: maphash.MakeSeed()}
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
		return maphash.String(h.seed, *(*string)(unsafe.Pointer(&key)))
	case h.custom != nil:
		return mix(h.custom(key))
	}
	return maphash.Comparable(h.seed, key)
}

// mix folds two 128-bit products. One is not enough to scatter keys that are
// multiples of a power of two.
func mix(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(x, odd)
	hi, lo = bits.Mul64(hi^lo, odd)
	return hi ^ lo
}
