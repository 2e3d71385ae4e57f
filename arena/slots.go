package arena

import (
	"reflect"
	"strconv"
	"unsafe"

	"github.com/winnowcache/winnow/internal/memory/release"
	"github.com/winnowcache/winnow/internal/slot"
)

const (
	headerSize = unsafe.Sizeof(slot.Header{})

	// slabLead precedes a slab's slots. With the 8 bytes that the allocator puts
	// before an object that has pointers, it starts them on a cache line.
	slabLead = 56
)

// Slots is a list of slabs of slots. A slot is a header, a key and a value, and
// never moves. A Slots value is immutable, so readers share it without a lock.
//
// Every word of a slot is loaded and stored atomically. A copy of a key or value
// may be torn, and must not be used until its header is found unchanged.
type Slots[K comparable, V any] struct {
	slabs              []unsafe.Pointer
	keyMask, valMask   pointerMask
	slotType, slabType reflect.Type
}

// NewSlots returns a list with no slabs.
func NewSlots[K comparable, V any]() Slots[K, V] {
	s := Slots[K, V]{keyMask: maskOf[K](), valMask: maskOf[V]()}
	keyWidth := width(unsafe.Sizeof(padded[K]{}))
	pointers := uint64(s.keyMask) | uint64(s.valMask)<<(keyWidth/wordSize)

	// Only the place of each pointer matters to the collector, so the slab's type
	// is built from words. That gives boxed and inline values one code path.
	fields := []reflect.StructField{{Name: "Header", Type: reflect.TypeFor[uint64]()}}
	for i := range int((s.stride() - headerSize) / wordSize) {
		word := reflect.TypeFor[uintptr]()
		if pointers>>i&1 != 0 {
			word = reflect.TypeFor[unsafe.Pointer]()
		}
		fields = append(fields, reflect.StructField{Name: "W" + strconv.Itoa(i), Type: word})
	}
	s.slotType = reflect.StructOf(fields)
	s.slabType = reflect.StructOf([]reflect.StructField{
		{Name: "Lead", Type: reflect.TypeFor[[slabLead]byte]()},
		{Name: "Slots", Type: reflect.ArrayOf(slot.PerSlab, s.slotType)},
	})
	return s
}

// stride is a multiple of 8, which keeps headers aligned on 32-bit platforms.
func (*Slots[K, V]) stride() uintptr {
	return (headerSize + width(unsafe.Sizeof(padded[K]{})) + width(unsafe.Sizeof(padded[V]{})) + 7) &^ 7
}

// Grown returns s with more slabs. Only the newest of a line of lists may be
// grown, since they share a backing array.
func (s *Slots[K, V]) Grown() Slots[K, V] {
	next := *s
	n := slot.Batch(len(s.slabs))
	if n == 1 {
		next.slabs = append(next.slabs, unsafe.Add(reflect.New(s.slabType).UnsafePointer(), slabLead))
		return next
	}
	// An object this large has no allocator's header, and starts on a page.
	batch := reflect.New(reflect.ArrayOf(n<<slot.Shift, s.slotType)).UnsafePointer()
	for i := range uintptr(n) {
		next.slabs = append(next.slabs, unsafe.Add(batch, i<<slot.Shift*s.stride()))
	}
	return next
}

// Len returns the number of slots.
func (s *Slots[K, V]) Len() int { return len(s.slabs) * slot.PerSlab }

// Bytes returns the size of the slabs, without what their slots point to.
func (s *Slots[K, V]) Bytes() int {
	return len(s.slabs)*int(s.stride()<<slot.Shift) + cap(s.slabs)*int(wordSize)
}

// Has reports whether the slab of slot n is in the list.
func (s *Slots[K, V]) Has(n uint32) bool { return uint(n>>slot.Shift) < uint(len(s.slabs)) }

// At returns the header of slot n, by which the other methods name the slot.
func (s *Slots[K, V]) At(n uint32) *slot.Header {
	return (*slot.Header)(unsafe.Add(s.slabs[n>>slot.Shift], uintptr(n&slot.Mask)*s.stride()))
}

// Key copies the slot's key.
func (s *Slots[K, V]) Key(h *slot.Header) K {
	return load[K](unsafe.Add(unsafe.Pointer(h), headerSize), s.keyMask)
}

// Value copies the slot's value.
func (s *Slots[K, V]) Value(h *slot.Header) V {
	return load[V](s.valueAt(h), s.valMask)
}

// SetKey writes the key of a free slot.
func (s *Slots[K, V]) SetKey(h *slot.Header, key K) {
	if at := unsafe.Add(unsafe.Pointer(h), headerSize); unsafe.Sizeof(key) == wordSize && s.keyMask == 0 {
		release.Uintptr((*uintptr)(at), *(*uintptr)(unsafe.Pointer(&padded[K]{v: key})))
	} else {
		store(at, s.keyMask, key)
	}
}

// SetValue writes the value of a free or locked slot.
func (s *Slots[K, V]) SetValue(h *slot.Header, value V) {
	if at := s.valueAt(h); unsafe.Sizeof(value) == wordSize && s.valMask == 0 {
		release.Uintptr((*uintptr)(at), *(*uintptr)(unsafe.Pointer(&padded[V]{v: value})))
	} else {
		store(at, s.valMask, value)
	}
}

// Wipe drops the pointers of a free slot, so that their targets can be collected.
func (s *Slots[K, V]) Wipe(h *slot.Header) {
	clearPointers(unsafe.Add(unsafe.Pointer(h), headerSize), s.keyMask)
	clearPointers(s.valueAt(h), s.valMask)
}

func (*Slots[K, V]) valueAt(h *slot.Header) unsafe.Pointer {
	// An empty value gets the header's address, since its own may be past the slab.
	return unsafe.Add(unsafe.Pointer(h), (headerSize+width(unsafe.Sizeof(padded[K]{})))*min(1, unsafe.Sizeof(padded[V]{})))
}
