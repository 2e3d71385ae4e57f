package sampledlru_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/sampledlru"
)

// The idlest entry in the sample goes.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   sampledlru.New(sampledlru.Samples(10)),
		OnRemove: func(r winnow.Removal[string, int]) { fmt.Println(r.Key, r.Cause) },
	})
	if err != nil {
		panic(err)
	}
	for _, key := range []string{"a", "b", "c", "a", "d"} {
		if _, ok := cache.Get(key); !ok {
			cache.Set(key, 0)
		}
	}
	// Output: b evicted
}
