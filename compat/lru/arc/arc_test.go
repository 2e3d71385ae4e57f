//go:build go1.25

package arc

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The comparison with golang-lru is in loadtest/peers/compat.

func ExampleNewARC() {
	cache, _ := NewARC[int, int](3)
	cache.Add(0, 0)
	cache.Get(0) // The second use protects key 0 from the scan that follows.
	for key := 1; key < 100; key++ {
		cache.Add(key, key)
	}
	fmt.Println(cache.Keys())
	// Output: [98 99 0]
}

func TestListsStayBoundedAndApartUnderConcurrency(t *testing.T) {
	const size = 200
	c, err := NewARC[int, int](size)
	require.NoError(t, err)
	var wg sync.WaitGroup
	for seed := range uint64(4) {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(3, seed))
			for range 10_000 {
				key := rng.IntN(3 * size)
				switch value, ok := c.Get(key); {
				case !ok:
					c.Add(key, -key)
				case rng.IntN(20) == 0:
					c.Remove(key)
				case value != -key || c.Len() > size:
					t.Errorf("key %d has value %d, and Len is %d", key, value, c.Len())
				}
			}
		})
	}
	wg.Wait()
	require.Len(t, c.Keys(), c.Len())
	for _, key := range c.Keys() {
		assert.False(t, c.recentGhosts.Contains(key) || c.frequentGhosts.Contains(key), key)
	}
}
