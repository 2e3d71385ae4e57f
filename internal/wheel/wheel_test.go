package wheel

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// owner keeps the times, as a shard does.
type owner struct {
	Wheel
	times map[uint32]int64
	steps int
}

func (o *owner) set(s uint32, at int64) {
	if _, ok := o.times[s]; ok {
		o.Remove(s)
	}
	o.times[s] = at
	o.Add(s, at)
}

func (o *owner) fire(now int64) {
	for s, ok := o.Due(now); ok; s, ok = o.Due(now) {
		if o.steps++; o.times[s] > now {
			o.set(s, o.times[s])
		} else {
			o.Remove(s)
			delete(o.times, s)
		}
	}
}

func TestNoDueTimerIsLeftBehind(t *testing.T) {
	for seed := range uint64(50) {
		rng, o, now := rand.New(rand.NewPCG(seed, 0)), owner{times: map[uint32]int64{}}, int64(0)
		span := func() int64 { return rng.Int64N(1 << rng.IntN(int(seed)+2)) }
		for range 1000 {
			s := rng.Uint32N(40)
			switch _, present := o.times[s]; rng.IntN(6) {
			case 0:
				now += span()
				o.fire(now)
				require.Greater(t, o.Next(), now)
			case 1:
				if present {
					o.times[s] += span() // without telling the wheel
				}
			case 2:
				o.set(s, max(0, now-span()))
			default:
				o.set(s, now+span())
			}
			for s, at := range o.times {
				if next := o.Next(); next > max(at, o.cursor) {
					t.Fatalf("seed %d: slot %d is due at %d, and Next is %d", seed, s, at, next)
				}
			}
		}
	}
}

func TestTheCostDoesNotDependOnHowFarTimeMoves(t *testing.T) {
	for _, jumps := range []int64{1, 1000} {
		const timers, end = 1000, math.MaxInt64 - 1
		rng, o := rand.New(rand.NewPCG(1, 0)), owner{times: map[uint32]int64{}}
		for s := range uint32(timers) {
			o.set(s, rng.Int64N(end))
		}
		for left := jumps - 1; left >= 0; left-- {
			o.fire(end - end/jumps*left)
		}
		assert.Empty(t, o.times)
		assert.LessOrEqual(t, o.steps, timers*levels)
		assert.EqualValues(t, int64(math.MaxInt64), o.Next())
	}
}
