package bytecache_test

import (
	"fmt"
	"log"

	"github.com/winnowcache/winnow/bytecache"
)

func Example() {
	cache, err := bytecache.New(bytecache.Config{MaxBytes: 64 << 20})
	if err != nil {
		log.Fatal(err)
	}
	if err := cache.SetString("page:/about", []byte("<h1>About</h1>")); err != nil {
		log.Fatal(err)
	}

	// A buffer that is used again makes a read free of allocation.
	buffer := make([]byte, 0, 4096)
	buffer, ok := cache.GetString(buffer[:0], "page:/about")
	fmt.Println(string(buffer), ok)
	fmt.Println(cache.DeletePrefix([]byte("page:")))
	// Output:
	// <h1>About</h1> true
	// 1
}
