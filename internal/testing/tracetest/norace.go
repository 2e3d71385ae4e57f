//go:build !race

package tracetest

// Race reports whether the race detector is on.
const Race = false
