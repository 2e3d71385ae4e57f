package lru_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lru"
)

// The entry used only once goes, though it is the newest.
func ExampleNewLRUK() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   lru.NewLRUK(lru.K(2)),
		OnRemove: func(r winnow.Removal[string, int]) { fmt.Println(r.Key, r.Cause) },
	})
	if err != nil {
		panic(err)
	}
	for _, key := range []string{"a", "a", "b", "b", "c", "d"} {
		if _, ok := cache.Get(key); !ok {
			cache.Set(key, 0)
		}
	}
	// Output: c evicted
}
