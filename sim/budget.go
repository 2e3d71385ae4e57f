package sim

import (
	"math"
	"slices"
)

const (
	// entryBytes is the memory allowed for an entry of a simulated cache, with its
	// index and its policy's history. A deadline or a weight takes columnBytes more.
	entryBytes, columnBytes = 128, 32
	// fewestSampled is the fewest entries that sampling scales a cache down to.
	fewestSampled = 1 << 10
)

// sample is a share of the keys. A cache that is smaller by the same share misses
// them about as often as the whole cache would.
type sample float64

func (s sample) has(r *Request) bool {
	// The caches place keys by their scrambled values, which must not be what selects them.
	const salt = 0x5851f42d4c957f2d
	return s == 1 || r.Op == Clear || scramble(r.Key^salt)>>1 < uint64(float64(s)*math.MaxInt64)
}

// shares returns the sample for each of the given numbers of entries, which ascend,
// such that they add up to no more than room. The largest are cut to one size, so
// that the small ones, which sampling harms most, stay exact.
func shares(entries []float64, room float64) []sample {
	samples := slices.Repeat([]sample{1}, len(entries))
	for i, n := range entries {
		if most := max(room/float64(len(entries)-i), fewestSampled); n > most {
			samples[i], n = sample(most/n), most
		}
		room -= n
	}
	return samples
}

// samples returns the share of the keys to replay at each limit, so that the caches
// fit the budget. Without a count of the keys, it assumes that every cache fills.
func (s *simulation) samples(limits []int64, keys *distinct) []sample {
	if s.Memory == 0 {
		return slices.Repeat([]sample{1}, len(limits))
	}
	entries := make([]float64, len(limits))
	for i, limit := range limits {
		entries[i] = float64(limit) * s.trace.info.Share
		if keys != nil && s.inBytes {
			entries[i] /= keys.meanSize()
		}
		if keys != nil {
			entries[i] = min(entries[i], float64(keys.count()))
		}
	}
	each := entryBytes
	for _, column := range []bool{s.trace.info.Timed, s.inBytes} {
		if column {
			each += columnBytes
		}
	}
	caches := len(s.Policies) * len(s.TTLs)
	return shares(entries, float64(s.Memory-s.beladyRoom(keys))/float64(each*caches))
}

// beladyRoom returns the part of the budget that is set aside for Belady, where it
// may be left out.
func (s *simulation) beladyRoom(keys *distinct) int64 {
	if !s.Belady || s.BeladyLimit == 0 {
		return 0
	}
	if keys == nil {
		return s.Memory / 2
	}
	return min(s.Memory/2, futureBytes(s.length, keys.count(), s.trace.info.Sized))
}
