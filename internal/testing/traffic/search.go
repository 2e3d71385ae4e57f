package traffic

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// pick returns one of the choices. Repeating one makes it likelier.
func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// Random returns a mixture of one to three streams, on any kind of cache.
func Random(seed uint64) Scenario {
	random := rand.New(rand.NewPCG(seed, 1))
	s := Scenario{
		Kind:    pick(random, Counted, Counted, Counted, Weighted, Weighted, Bytes),
		Entries: 2000, Shards: pick(random, 1, 1, 2, 2, 8, 32, 256), Seed: seed,
	}
	for range 1 + random.IntN(3) {
		s.Streams = append(s.Streams, randomStream(random))
	}
	return s
}

func randomStream(random *rand.Rand) Stream {
	s := Stream{
		Pattern: pick(random, Zipf, Zipf, Zipf, Loop, Loop, Scan, Feed, Feed, Ahead, Ahead),
		Rate:    pick(random, 1.0, 2, 4),
		Span:    pick(random, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.2, 2, 4),
		Writes:  pick(random, 0, 0, 0, 0, 0, 0.05, 0.3, 1),
		Deletes: pick(random, 0, 0, 0, 0, 0.02, 0.2),
		TTL:     pick(random, 0, 0, 0, 0, 0.5, 2, 10),
		Phase:   pick(random, 0, 0, 0, 2.0, 5, 12, 30),
		Pause:   pick(random, 0, 0, 0, 0, 1.0, 4, 15),
		Size:    pick(random, 0, 0, 0, 0.25, 4, 16),
		Spread:  pick(random, 0, 0, 1.0, 3),
	}
	if s.Phase != 0 {
		s.Growth = pick(random, 0, 0, -3.0, 2)
	}
	switch s.Pattern {
	case Zipf:
		s.Skew, s.Span = pick(random, 0, 0.6, 0.9, 1.1), s.Span*pick(random, 1.0, 4)
		s.ReadOnly = s.Writes != 0 && random.IntN(2) == 0
	case Feed:
		s.Reads, s.ReadOnly = pick(random, 1.5, 3, 5, 20), random.IntN(3) == 0
	case Ahead:
		s.Reads, s.ReadOnly = pick(random, 0.2, 0.9, 1), random.IntN(3) != 0
		s.Span, s.Deletes = s.Span/2, pick(random, 0, 0, 1.0)
	case Scan:
		s.Span = 0
	case Loop:
	}
	return s
}

// vary returns the scenario with one thing changed, and another seed, so that a search
// gains little from a lucky one.
func (s Scenario) vary(random *rand.Rand) Scenario {
	other := Random(random.Uint64() >> 32)
	s.Seed, s.Streams = other.Seed, slices.Clone(s.Streams)
	i := random.IntN(len(s.Streams))
	switch stream := &s.Streams[i]; random.IntN(7) {
	case 0:
		s.Kind, s.Shards = other.Kind, other.Shards
	case 1:
		*stream = other.Streams[0]
	case 2:
		if len(s.Streams) == 1 {
			s.Streams = append(s.Streams, other.Streams[0])
		} else {
			s.Streams = slices.Delete(s.Streams, i, i+1)
		}
	case 3:
		stream.Rate *= pick(random, 0.5, 2)
	case 4:
		stream.Phase, stream.Pause = other.Streams[0].Phase, other.Streams[0].Pause
	default:
		stream.Span *= pick(random, 0.75, 0.875, 1.125, 1.25)
	}
	return s
}

// Finding is a scenario, and how badly a policy does on it.
type Finding struct {
	Scenario
	Gap float64
}

// Search measures the gap on the scenarios of n seeds from first on. Then it varies each
// of the worst few for a number of steps, and keeps the changes that widen the gap. Both
// results have the worst first.
func Search(first uint64, n, few, steps int, gap func(Scenario) float64) (drawn, climbed []Finding) {
	worstFirst := func(a, b Finding) int { return cmp.Compare(b.Gap, a.Gap) }
	for i := range uint64(n) {
		s := Random(first + i)
		drawn = append(drawn, Finding{s, gap(s)})
	}
	slices.SortStableFunc(drawn, worstFirst)
	random := rand.New(rand.NewPCG(first, 2))
	for _, worst := range drawn[:min(few, n)] {
		for range steps {
			s := worst.vary(random)
			if g := gap(s); g > worst.Gap {
				worst = Finding{s, g}
			}
		}
		climbed = append(climbed, worst)
	}
	slices.SortStableFunc(climbed, worstFirst)
	return drawn, climbed
}
