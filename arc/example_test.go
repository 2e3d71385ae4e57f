package arc_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arc"
)

// Entries used twice outlast those used once.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   arc.New(),
		OnRemove: func(r winnow.Removal[string, int]) { fmt.Println(r.Key, r.Cause) },
	})
	if err != nil {
		panic(err)
	}
	for _, key := range []string{"a", "a", "b", "c", "d"} {
		if _, ok := cache.Get(key); !ok {
			cache.Set(key, 0)
		}
	}
	// Output: b evicted
}
