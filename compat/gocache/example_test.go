package cache_test

import (
	"fmt"
	"time"

	cache "github.com/winnowcache/winnow/compat/gocache" // was github.com/patrickmn/go-cache
)

func Example() {
	visits := cache.New(time.Hour, 10*time.Minute)
	visits.Set("/home", 41, cache.DefaultExpiration)
	fmt.Println(visits.IncrementInt("/home", 1))
	// Output: 42 <nil>
}

func ExampleNewWithLimit() {
	pages := cache.NewWithLimit(time.Hour, 10*time.Minute, 100)
	for i := range 1000 {
		pages.SetDefault(fmt.Sprint("/page/", i), "<html>")
	}
	fmt.Println(pages.ItemCount())
	// Output: 100
}
