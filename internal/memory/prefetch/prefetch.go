// Package prefetch asks the processor for cache lines that are about to be
// used, most of them for a store. It is a hint, with no effect on what a program computes.
//
// An atomic store waits for its line, so a write that needs several lines from
// another core waits for each in turn. Plain loads do not help, since they fetch
// a line for sharing. Prefetching for ownership overlaps the waits.
package prefetch

import "reflect"

// Address returns where p points, or 0 if it is not a pointer. It is slow: keep
// the result. An address that has gone stale does no harm.
func Address[T any](p T) uintptr {
	if v := reflect.ValueOf(p); v.Kind() == reflect.Pointer {
		return v.Pointer()
	}
	return 0
}
