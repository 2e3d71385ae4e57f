package sieve_test

import (
	"fmt"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/sieve"
)

// The hand passes the entry that was read.
func ExampleNew() {
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 3,
		Policy:   sieve.New(),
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
