package arena

import (
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/winnowcache/winnow/internal/memory/release"
)

const (
	wordSize = unsafe.Sizeof(uintptr(0))

	// maxInline is the largest key or value kept in its slot; a larger one is
	// boxed. It is 32 words on a 32-bit platform, which fills a pointerMask.
	maxInline = 128
)

// pointerMask has bit i set when word i of a stored value is a pointer.
type pointerMask uint32

// padded is a T that starts and ends on a word boundary.
type padded[T any] struct {
	_ [0]uintptr
	v T
}

// width returns the bytes that a value of the given padded size takes in a slot.
func width(size uintptr) uintptr {
	if size > maxInline {
		return wordSize
	}
	return size
}

func maskOf[T any]() pointerMask {
	if unsafe.Sizeof(padded[T]{}) > maxInline {
		return 1
	}
	return pointersIn(reflect.TypeFor[T](), 0)
}

func pointersIn(t reflect.Type, offset uintptr) (mask pointerMask) {
	switch t.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan, reflect.Func, reflect.String, reflect.Slice:
		mask = 1 << (offset / wordSize)
	case reflect.Interface:
		mask = 3 << (offset / wordSize)
	case reflect.Array:
		for at := uintptr(0); at < t.Size(); at += t.Elem().Size() {
			mask |= pointersIn(t.Elem(), offset+at)
		}
	case reflect.Struct:
		for f := range t.Fields() {
			mask |= pointersIn(f.Type, offset+f.Offset)
		}
	}
	return mask
}

// load copies a T out of a slot. The copy may be torn, but each of its pointer
// words holds a pointer that was stored there, so the collector can scan it.
func load[T any](src unsafe.Pointer, mask pointerMask) T {
	var out padded[T]
	if unsafe.Sizeof(out) > maxInline {
		if box := (*T)(atomic.LoadPointer((*unsafe.Pointer)(src))); box != nil {
			return *box
		}
		return out.v
	}
	for at := uintptr(0); at < unsafe.Sizeof(out); at += wordSize {
		from, to := unsafe.Add(src, at), unsafe.Add(unsafe.Pointer(&out), at)
		if mask&1 != 0 {
			*(*unsafe.Pointer)(to) = atomic.LoadPointer((*unsafe.Pointer)(from))
		} else {
			*(*uintptr)(to) = atomic.LoadUintptr((*uintptr)(from))
		}
		mask >>= 1
	}
	return out.v
}

// store copies v into a slot that the caller owns. Storing a pointer costs many
// loads, so one that already matches is left alone.
func store[T any](dst unsafe.Pointer, mask pointerMask, v T) {
	in := padded[T]{v: v}
	if unsafe.Sizeof(in) > maxInline {
		box := new(T)
		*box = v
		atomic.StorePointer((*unsafe.Pointer)(dst), unsafe.Pointer(box))
		return
	}
	for at := uintptr(0); at < unsafe.Sizeof(in); at += wordSize {
		from, to := unsafe.Add(unsafe.Pointer(&in), at), unsafe.Add(dst, at)
		if mask&1 == 0 {
			release.Uintptr((*uintptr)(to), *(*uintptr)(from))
		} else if p := *(*unsafe.Pointer)(from); p != atomic.LoadPointer((*unsafe.Pointer)(to)) {
			atomic.StorePointer((*unsafe.Pointer)(to), p)
		}
		mask >>= 1
	}
}

// loadWord copies the word at an offset, if a value of the given size has one.
// With constant arguments it compiles to a test, a load and a store, or to nothing.
func loadWord(dst, src unsafe.Pointer, at, size uintptr, mask pointerMask) {
	if at >= size {
		return
	}
	if mask&(1<<(at/wordSize)) != 0 {
		*(*unsafe.Pointer)(unsafe.Add(dst, at)) = atomic.LoadPointer((*unsafe.Pointer)(unsafe.Add(src, at)))
	} else {
		*(*uintptr)(unsafe.Add(dst, at)) = atomic.LoadUintptr((*uintptr)(unsafe.Add(src, at)))
	}
}

// loadWords copies the words from an offset on.
func loadWords(dst, src unsafe.Pointer, from, size uintptr, mask pointerMask) {
	if from < size {
		for at := from; at < size; at += wordSize {
			loadWord(dst, src, at, size, mask)
		}
	}
}

func clearPointers(dst unsafe.Pointer, mask pointerMask) {
	for at := uintptr(0); mask != 0; at, mask = at+wordSize, mask>>1 {
		if mask&1 != 0 {
			atomic.StorePointer((*unsafe.Pointer)(unsafe.Add(dst, at)), nil)
		}
	}
}
