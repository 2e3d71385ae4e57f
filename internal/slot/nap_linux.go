package slot

import "syscall"

// nap gives up the processor for a moment. time.Sleep will not do: in a synctest
// bubble it waits for goroutines that may be waiting for the caller's lock.
func nap() {
	_ = syscall.Nanosleep(&syscall.Timespec{Nsec: 1000}, nil) // Waking early is harmless.
}
