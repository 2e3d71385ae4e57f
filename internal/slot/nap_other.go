//go:build !linux

package slot

// nap leaves it to the system's time slices to run the thread that is waited for.
func nap() {}
