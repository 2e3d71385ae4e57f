package lfu_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lfu"
)

// The entry with the fewest accesses goes.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   lfu.New(lfu.Ageing(10)),
		OnRemove: func(r winnow.Removal[string, int]) { fmt.Println(r.Key, r.Cause) },
	})
	if err != nil {
		panic(err)
	}
	for _, key := range []string{"a", "a", "a", "b", "c", "c", "d"} {
		if _, ok := cache.Get(key); !ok {
			cache.Set(key, 0)
		}
	}
	// Output: b evicted
}
