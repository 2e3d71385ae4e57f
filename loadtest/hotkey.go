package loadtest

import (
	"cmp"
	"slices"
)

// HotKey is a key whose requests all fall on one shard, however many there are.
type HotKey struct {
	Key uint64
	// Share is its part of all requests.
	Share float64
	// First is the index of its first request.
	First int
}

// oneIn sets the share from which a key is hot. It is just above that of the
// first key of the standard workloads, which is ordinary skew.
const oneIn = 10

// hotKeys returns the hot keys, hottest first, in constant space. The requests
// are for the sampled share of all keys.
func hotKeys(keys []uint64, sampled float64) (hot []HotKey) {
	// Misra and Gries: with k counters, a key of share above 1/(k+1) keeps one.
	votes := make(map[uint64]int, oneIn)
	for _, key := range keys {
		if _, ok := votes[key]; ok || len(votes) < oneIn {
			votes[key]++
			continue
		}
		for other := range votes {
			if votes[other]--; votes[other] == 0 {
				delete(votes, other)
			}
		}
	}
	for key := range votes {
		count := 0
		for _, other := range keys {
			if other == key {
				count++
			}
		}
		others := float64(len(keys)-count) / sampled
		if share := float64(count) / (float64(count) + others); share >= 1.0/oneIn {
			hot = append(hot, HotKey{Key: key, Share: share, First: slices.Index(keys, key)})
		}
	}
	slices.SortFunc(hot, func(a, b HotKey) int { return cmp.Or(cmp.Compare(b.Share, a.Share), a.First-b.First) })
	return hot
}
