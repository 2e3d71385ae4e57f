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

// Cell is a key or a value outside a slot. It starts and ends on a word boundary.
type Cell[T any] struct {
	_ [0]uintptr
	V T
}

// Ref points to a Cell, for code that does not know its type.
type Ref struct{ p unsafe.Pointer }

// Ref returns a reference to c.
func (c *Cell[T]) Ref() Ref { return Ref{unsafe.Pointer(c)} }

// width returns the bytes that a Cell of the given size takes in a slot.
func width(size uintptr) uintptr {
	if size > maxInline {
		return wordSize
	}
	return size
}

// part describes a slot's key or its value.
type part struct {
	mask  pointerMask
	width uint16 // in bytes
	boxed bool
}

func partOf(t reflect.Type) part {
	size := (t.Size() + wordSize - 1) &^ (wordSize - 1)
	if size > maxInline {
		return part{mask: 1, width: uint16(wordSize), boxed: true}
	}
	return part{mask: pointersIn(t, 0), width: uint16(size)}
}

func pointersIn(t reflect.Type, offset uintptr) (mask pointerMask) {
	walk(t, offset, func(kind reflect.Kind, at uintptr) {
		switch kind {
		case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan, reflect.Func, reflect.String, reflect.Slice:
			mask |= 1 << (at / wordSize)
		case reflect.Interface:
			mask |= 3 << (at / wordSize)
		}
	})
	return mask
}

// walk visits the parts of a type that are neither arrays nor structs. It passes
// over arrays of numbers, which may be long.
func walk(t reflect.Type, offset uintptr, visit func(kind reflect.Kind, at uintptr)) {
	switch t.Kind() {
	case reflect.Array:
		for at := uintptr(0); at < t.Size() && t.Elem().Kind() > reflect.Complex128; at += t.Elem().Size() {
			walk(t.Elem(), offset+at, visit)
		}
	case reflect.Struct:
		for i := range t.NumField() {
			walk(t.Field(i).Type, offset+t.Field(i).Offset, visit)
		}
	default:
		visit(t.Kind(), offset)
	}
}

// storeWords copies into a slot that the caller owns.
func storeWords(dst, src unsafe.Pointer, p part) {
	for at, mask := uintptr(0), p.mask; at < uintptr(p.width); at, mask = at+wordSize, mask>>1 {
		if mask&1 == 0 {
			release.Uintptr((*uintptr)(unsafe.Add(dst, at)), *(*uintptr)(unsafe.Add(src, at)))
		} else {
			storePointer(unsafe.Add(dst, at), *(*unsafe.Pointer)(unsafe.Add(src, at)))
		}
	}
}

func storePointer(dst, p unsafe.Pointer) {
	if release.Plain {
		*(*unsafe.Pointer)(dst) = p
	} else {
		atomic.StorePointer((*unsafe.Pointer)(dst), p)
	}
}

// loadWord copies a word out of a slot, if a value of the given size has one at
// that offset. With constant arguments it compiles to a test, a load and a store,
// or to nothing.
//
// A copy of several words may be torn, but each of its pointer words holds a
// pointer that was stored there, so the collector can scan it.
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
			storePointer(unsafe.Add(dst, at), nil)
		}
	}
}

// lend hides p from escape analysis, which assumes that a function value keeps
// its arguments. It is only for functions of this module that do not.
//
// The stack must not move while p is a number, so nothing here may call.
//
//go:nosplit
//go:nocheckptr
func lend(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}
