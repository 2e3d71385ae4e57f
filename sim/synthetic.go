package sim

import (
	"io"
	"math/rand/v2"
)

// Synthetic returns a made-up trace that is the same every time.
func Synthetic() *Trace {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 10, 100_000)
	left := 500_000
	return &Trace{name: "synthetic", next: func() (Request, error) {
		if left == 0 {
			return Request{}, io.EOF
		}
		left--
		return Request{Key: zipf.Uint64()}, nil
	}}
}
