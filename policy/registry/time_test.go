package registry_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/policy/registry"
)

// readLastLeft fills a cache, reads all of it some number of times and then a tenth of it
// often, and replaces half. It returns the share of that tenth that is left.
func readLastLeft(t *testing.T, name string, sweeps uint64) float64 {
	const capacity, last = 2000, 200
	c := oneShard(t, lookup(t, name), capacity, fixedHash)
	for key := range uint64(capacity) {
		c.Set(key, 0)
	}
	for i := range sweeps * capacity {
		c.Get(i % capacity)
	}
	for i := range uint64(20 * last) {
		c.Get(i % last)
	}
	for key := range uint64(capacity / 2) {
		c.Set(capacity+key, 0)
	}
	left := 0
	for key := range uint64(last) {
		if _, ok := c.Peek(key); ok {
			left++
		}
	}
	require.NoError(t, c.Close())
	return float64(left) / last
}

func TestReadsCountWhileNothingIsWritten(t *testing.T) {
	// enhanced-clock starts every entry as if it had been read.
	unmoved := []string{"enhanced-clock", "fifo", "mru", "allkeys-random", "volatile-random", "volatile-ttl"}
	for _, name := range registry.Names() {
		if !slices.Contains(unmoved, name) {
			assert.Greater(t, readLastLeft(t, name, 0), 0.9, name)
		}
	}
}

// The other policies that do not record hits have only a bit or a small count, which cannot
// tell apart entries that have all been read.
func TestClocksRunWhileNothingIsWritten(t *testing.T) {
	for _, name := range []string{"sampled-lru", "volatile-lru", "nru", "allkeys-lfu", "lru-k", "mq"} {
		for sweeps := uint64(1); sweeps <= 3; sweeps++ {
			assert.Greater(t, readLastLeft(t, name, sweeps), 0.9, "%s after %d sweeps", name, sweeps)
		}
	}
}
