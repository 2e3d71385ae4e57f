//go:build !((amd64 || arm64) && gc && !purego)

package prefetch

// Word does nothing on this platform.
func Word(*uint64) {}

// Lines does nothing on this platform.
func Lines(_ *uint64, _, _, _ uintptr) {}

// Shared does nothing on this platform.
func Shared([]uintptr) {}
