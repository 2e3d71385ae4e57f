package fifo_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
)

// The oldest entry goes, though it was just read.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   fifo.New(),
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
	// Output: a evicted
}
