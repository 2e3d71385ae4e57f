package loadtest

import (
	"math"
	"math/rand/v2"
)

const (
	// skew is the exponent. The standard library's Zipf needs one above 1.
	skew = 0.99
	// maxZipfKeys keeps neighbouring ranks apart in a float64's arithmetic.
	maxZipfKeys = 1 << 36
)

// zipf draws ranks from 1 to n with probability in proportion to rank^-skew, in
// constant space, by rejection-inversion: it inverts the area under the
// continuous curve, and rejects the part of each rank's strip that exceeds the
// rank's own weight.
type zipf struct{ n, low, high float64 }

func newZipf(n float64) zipf { return zipf{n: n, low: area(1.5) - 1, high: area(n + 0.5)} }

// area is the integral of x^-skew from 1 to x.
func area(x float64) float64 { return math.Expm1((1-skew)*math.Log(x)) / (1 - skew) }

func (z zipf) draw(random *rand.Rand) uint64 {
	for {
		a := z.low + random.Float64()*(z.high-z.low)
		x := math.Exp(math.Log1p(a*(1-skew)) / (1 - skew))
		rank := min(max(math.Round(x), 1), z.n)
		// The rejected part is widest at rank 2, where it ends before 1.52.
		if x >= rank-0.48 || a >= area(rank+0.5)-math.Pow(rank, -skew) {
			return uint64(rank)
		}
	}
}
