package lru_test

import (
	"fmt"
	"log"

	"github.com/winnowcache/winnow/compat/lru" // was github.com/hashicorp/golang-lru/v2
)

func Example() {
	cache, err := lru.NewWithEvict(2, func(key string, _ int) { fmt.Println("evicted", key) })
	if err != nil {
		log.Fatal(err)
	}
	cache.Add("a", 1)
	cache.Add("b", 2)
	cache.Get("a")
	cache.Add("c", 3)
	fmt.Println(cache.Keys())
	// Output:
	// evicted b
	// [a c]
}

func ExampleTwoQueueCache() {
	cache, err := lru.New2Q[int, string](4)
	if err != nil {
		log.Fatal(err)
	}
	cache.Add(0, "used twice")
	cache.Get(0)
	for key := 1; key <= 100; key++ {
		cache.Add(key, "scanned")
	}
	fmt.Println(cache.Keys())
	// Output: [0 98 99 100]
}
