package adaptive_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/adaptive"
)

// A scan of keys that are used once does not displace a key that was used again.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[int, string]{Capacity: 100, Policy: adaptive.New()})
	if err != nil {
		panic(err)
	}
	cache.Set(-1, "still here")
	cache.Get(-1)
	for key := range 500 {
		cache.Set(key, "scanned")
	}
	fmt.Println(cache.Get(-1))
	// Output: still here true
}
