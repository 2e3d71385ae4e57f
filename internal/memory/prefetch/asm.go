//go:build (amd64 || arm64) && gc && !purego

package prefetch

import "sync/atomic"

// Word asks for the line of a word.
//
//go:noescape
func Word(p *atomic.Uint64)

// Lines asks for the line of a word and those at three addresses.
//
//go:noescape
func Lines(p *atomic.Uint64, a, b, c uintptr)

// Plain is Word for one that is not atomic.
//
//go:noescape
func Plain(p *uint64)
