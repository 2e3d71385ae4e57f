//go:build !((amd64 || arm64) && gc && !purego)

package prefetch

import "sync/atomic"

// Word does nothing on this platform.
func Word(*atomic.Uint64) {}

// Lines does nothing on this platform.
func Lines(_ *atomic.Uint64, _, _, _ uintptr) {}

// Plain does nothing on this platform.
func Plain(*uint64) {}
