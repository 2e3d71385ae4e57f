package expirable_test

import (
	"fmt"
	"time"

	"github.com/winnowcache/winnow/compat/lru/expirable" // was github.com/hashicorp/golang-lru/v2/expirable
)

func Example() {
	sessions := expirable.NewLRU[string, int](1000, nil, time.Hour)
	sessions.Add("token", 42)
	fmt.Println(sessions.Get("token"))
	// Output: 42 true
}
