package bag

import "math/bits"

// Dice is a random number generator (wyrand) whose whole state is its value, so
// it fits beside a policy's other hot fields. Any value is a good seed.
type Dice uint64

// Below returns a number from 0 to n-1.
func (d *Dice) Below(n int) int {
	*d += 0xa0761d6478bd642f
	hi, lo := bits.Mul64(uint64(*d), uint64(*d)^0xe7037ed1a0b428db)
	scaled, _ := bits.Mul64(hi^lo, uint64(n))
	return int(scaled)
}
