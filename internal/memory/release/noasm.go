//go:build !(amd64 && gc && !purego && !race)

package release

import "sync/atomic"

// Uint32 stores v in p.
func Uint32(p *atomic.Uint32, v uint32) { p.Store(v) }

// Uint64 stores v in p.
func Uint64(p *atomic.Uint64, v uint64) { p.Store(v) }

// Int64 stores v in p.
func Int64(p *atomic.Int64, v int64) { p.Store(v) }

// Uintptr stores v in p, which others load with atomic.LoadUintptr.
func Uintptr(p *uintptr, v uintptr) { atomic.StoreUintptr(p, v) }

// Both is Uintptr and then Uint64.
func Both(p *uintptr, v uintptr, q *atomic.Uint64, w uint64) {
	atomic.StoreUintptr(p, v)
	q.Store(w)
}
