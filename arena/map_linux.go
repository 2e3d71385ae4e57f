package arena

import "syscall"

// commit has nothing to do, since the first store to a page brings it in.
func commit([]byte) error { return nil }

// decommit fails only for memory that is locked, which then stays until it is unmapped.
func decommit(memory []byte) { _ = syscall.Madvise(memory, syscall.MADV_DONTNEED) }
