package simplelru_test

import (
	"fmt"

	"github.com/winnowcache/winnow/compat/lru/simplelru" // was github.com/hashicorp/golang-lru/v2/simplelru
)

func Example() {
	var cache simplelru.LRUCache[string, int]
	cache, _ = simplelru.NewLRU(2, func(key string, _ int) { fmt.Println("evicted", key) })
	cache.Add("a", 1)
	cache.Add("b", 2)
	cache.Get("a")
	cache.Add("c", 3)
	fmt.Println(cache.Keys())
	// Output:
	// evicted b
	// [a c]
}
