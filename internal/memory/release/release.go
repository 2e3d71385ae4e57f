// Package release has stores that are ordered after the caller's earlier loads
// and stores, but may be overtaken by its later loads. That is all that the holder
// of a lock needs. Other goroutines load the words with sync/atomic.
//
// sync/atomic offers only the stronger kind, which on amd64 is an exchange that
// costs as much as taking a lock. That processor shows a core's stores to the
// others in order, and the gc compiler emits stores in the order written, so there
// an assignment is a release store. Everywhere else, under the race detector and
// with the purego build tag, these are sync/atomic's.
package release

import "sync/atomic"

// Uint32 stores v in p.
func Uint32(p *uint32, v uint32) {
	if Plain {
		*p = v
	} else {
		atomic.StoreUint32(p, v)
	}
}

// Uint64 stores v in p.
func Uint64(p *uint64, v uint64) {
	if Plain {
		*p = v
	} else {
		atomic.StoreUint64(p, v)
	}
}

// Int64 stores v in p.
func Int64(p *int64, v int64) {
	if Plain {
		*p = v
	} else {
		atomic.StoreInt64(p, v)
	}
}

// Uintptr stores v in p.
func Uintptr(p *uintptr, v uintptr) {
	if Plain {
		*p = v
	} else {
		atomic.StoreUintptr(p, v)
	}
}
