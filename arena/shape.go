package arena

import (
	"reflect"
	"strconv"
	"sync"
	"unsafe"

	"github.com/winnowcache/winnow/internal/slot"
)

// shape is what untyped code has to know of a cache's key and value types.
type shape struct {
	key, value       part
	keyBox, valueBox boxer
	mask             uint64 // the pointers of the key and then of the value
	words            int    // in the two
	equal            func(a, b unsafe.Pointer) bool
	// A key's hash is the mix of its one word with salt, or else comes from rehash.
	// If neither will do, the slot has the Hash field.
	wordKey bool
	textKey bool // a string, which is kept with part of its hash
	salt    uint64
	rehash  func(key unsafe.Pointer) uint64
}

// boxer copies a large T to and from the heap. A box is never changed.
type boxer interface {
	box(src unsafe.Pointer) unsafe.Pointer
	unbox(dst, box unsafe.Pointer)
}

type boxerOf[T any] struct{}

func (boxerOf[T]) box(src unsafe.Pointer) unsafe.Pointer {
	box := new(T)
	*box = *(*T)(src)
	return unsafe.Pointer(box)
}

func (boxerOf[T]) unbox(dst, box unsafe.Pointer) {
	if box != nil {
		*(*T)(dst) = *(*T)(box)
	}
}

func shapeOf[K comparable, V any]() *shape {
	s := &shape{
		key: partOf(reflect.TypeFor[K]()), value: partOf(reflect.TypeFor[V]()),
		keyBox: boxerOf[K]{}, valueBox: boxerOf[V]{},
		equal: func(a, b unsafe.Pointer) bool { return *(*K)(a) == *(*K)(b) },
	}
	s.count()
	return s
}

func (s *shape) count() {
	s.mask = uint64(s.key.mask) | uint64(s.value.mask)<<(uintptr(s.key.width)/wordSize)
	s.words = int(uintptr(s.key.width+s.value.width) / wordSize)
}

// slabLead precedes the slots of a full slab that has pointers. With the 8 bytes
// that the allocator puts before such an object, it starts them on a cache line.
const slabLead = 56

// allocation names a type of object: a number of slots with pointers in the same
// places. Nothing else matters to the collector.
type allocation struct {
	pointers    uint64 // by word, after the header
	stride      uint16
	lead, slots int
}

var slabTypes sync.Map // from allocation to reflect.Type

// allocate returns the first of n new slots.
func (s *Slabs) allocate(n int) unsafe.Pointer {
	a := allocation{pointers: s.shape.mask, stride: s.stride, slots: n}
	if a.pointers == 0 {
		return unsafe.Pointer(unsafe.SliceData(make([]uint64, n*int(s.stride)/8)))
	}
	if n == slot.PerSlab {
		a.lead = slabLead
	}
	t, ok := slabTypes.Load(a)
	if !ok {
		t, _ = slabTypes.LoadOrStore(a, a.makeType())
	}
	return unsafe.Add(reflect.New(t.(reflect.Type)).UnsafePointer(), a.lead)
}

func (a allocation) makeType() reflect.Type {
	words := []reflect.StructField{{Name: "Header", Type: reflect.TypeFor[uint64]()}}
	for i := range int((uintptr(a.stride) - headerSize) / wordSize) {
		word := reflect.TypeFor[uintptr]()
		if a.pointers>>i&1 != 0 {
			word = reflect.TypeFor[unsafe.Pointer]()
		}
		words = append(words, reflect.StructField{Name: "W" + strconv.Itoa(i), Type: word})
	}
	slots := reflect.ArrayOf(a.slots, reflect.StructOf(words))
	if a.lead == 0 {
		return slots
	}
	return reflect.StructOf([]reflect.StructField{
		{Name: "Lead", Type: reflect.TypeFor[[slabLead]byte]()},
		{Name: "Slots", Type: slots},
	})
}
