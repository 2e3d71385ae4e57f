package arena

import (
	"syscall"
	"unsafe"
)

const (
	canMap = true

	memCommit   = 0x1000
	memReserve  = 0x2000
	memDecommit = 0x4000
	memRelease  = 0x8000
)

var (
	kernel32     = syscall.NewLazyDLL("kernel32.dll")
	virtualAlloc = kernel32.NewProc("VirtualAlloc")
	virtualFree  = kernel32.NewProc("VirtualFree")
)

func reserve(size int) ([]byte, error) {
	at, _, err := virtualAlloc.Call(0, uintptr(size), memReserve, syscall.PAGE_READWRITE)
	if at == 0 {
		return nil, err
	}
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&at)), size), nil
}

func commit(memory []byte) error {
	if at, _, err := virtualAlloc.Call(start(memory), uintptr(len(memory)), memCommit, syscall.PAGE_READWRITE); at == 0 {
		return err
	}
	return nil
}

// decommit ignores a failure, after which the memory stays until it is unmapped.
func decommit(memory []byte) {
	_, _, _ = virtualFree.Call(start(memory), uintptr(len(memory)), memDecommit)
}

func unmap(memory []byte) error {
	if ok, _, err := virtualFree.Call(start(memory), 0, memRelease); ok == 0 {
		return err
	}
	return nil
}

func start(memory []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(memory))) }
