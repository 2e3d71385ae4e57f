package slot

import "runtime"

const (
	// spins outlasts a write whose goroutine is running.
	spins = 32
	// yields outlasts one whose goroutine was preempted. After that its thread
	// is off the processor, and only sleeping gives the processor back.
	yields = 1024
)

// Wait backs off after the given number of failed tries at a locked slot.
func Wait(try int) {
	switch {
	case try < spins:
	case try < yields:
		runtime.Gosched()
	default:
		runtime.Gosched()
		nap()
	}
}
