//go:build amd64 && gc && !purego && !race

package release

import "sync/atomic"

// Uint32 stores v in p.
//
//go:noescape
func Uint32(p *atomic.Uint32, v uint32)

// Uint64 stores v in p.
//
//go:noescape
func Uint64(p *atomic.Uint64, v uint64)

// Int64 stores v in p.
//
//go:noescape
func Int64(p *atomic.Int64, v int64)

// Uintptr stores v in p, which others load with atomic.LoadUintptr.
//
//go:noescape
func Uintptr(p *uintptr, v uintptr)

// Both is Uintptr and then Uint64.
//
//go:noescape
func Both(p *uintptr, v uintptr, q *atomic.Uint64, w uint64)
