package clock_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/clock"
)

// Every entry was read, and the one read least goes.
func ExampleNewGClock() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   clock.NewGClock(clock.Ceiling(7)),
		OnRemove: func(r winnow.Removal[string, int]) { fmt.Println(r.Key, r.Cause) },
	})
	if err != nil {
		panic(err)
	}
	for _, key := range []string{"a", "a", "a", "b", "b", "c", "c", "c", "d"} {
		if _, ok := cache.Get(key); !ok {
			cache.Set(key, 0)
		}
	}
	// Output: b evicted
}
