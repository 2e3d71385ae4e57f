package sim

import (
	"io"
	"math/rand/v2"
)

// Synthetic returns a made-up trace that is the same every time. It mixes what
// tells policies apart: keys of skewed popularity, some of which go out of
// fashion; new keys that are soon asked for again; and scans.
func Synthetic() *Trace {
	const (
		length      = 500_000
		popular     = 40_000
		fashion     = 100_000 // requests for which a key stays popular, if it ever stops
		scanEvery   = 50_000
		scanLength  = 2_500
		recentKeys  = 500
		freshOffset = 1 << 32
	)
	random := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(random, 1.01, 10, popular-1)
	var i, fresh uint64
	return &Trace{
		name:  "synthetic trace",
		info:  Info{Format: Keys, Share: 1},
		again: func() (*Trace, error) { return Synthetic(), nil },
		next: func(r *Request) error {
			if i == length {
				return io.EOF
			}
			switch kind := random.Uint64N(100); {
			case i%scanEvery >= scanEvery-scanLength:
				r.Key = 2*freshOffset + i
			case kind < 4:
				fresh++
				r.Key = freshOffset + fresh
			case kind < 12:
				r.Key = freshOffset + fresh - random.Uint64N(recentKeys)
			default:
				if r.Key = zipf.Uint64(); r.Key%4 == 0 {
					r.Key += i / fashion * popular
				}
			}
			i++
			return nil
		},
	}
}
