package arena

import (
	"syscall"
	"unsafe"
)

// Of the kinds of advice, only this pair moves memory out of the process's footprint
// and back.
func commit(memory []byte) error {
	advise(memory, syscall.MADV_FREE_REUSE)
	return nil
}

func decommit(memory []byte) { advise(memory, syscall.MADV_FREE_REUSABLE) }

// advise ignores a failure, after which the memory is still usable. Package syscall has
// no Madvise on this system.
func advise(memory []byte, advice uintptr) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), advice)
}
