//go:build (amd64 || arm64) && gc && !purego

package prefetch

// Word asks for the line of a word.
//
//go:noescape
func Word(p *uint64)

// Lines asks for the line of a word and those at three addresses.
//
//go:noescape
func Lines(p *uint64, a, b, c uintptr)

// Shared asks for the lines at some addresses, only to read them.
//
//go:noescape
func Shared(addresses []uintptr)
