package winnow_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"maps"
	"strings"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lru"
)

func Example() {
	cache, err := winnow.New(winnow.Config[string, string]{Capacity: 10_000})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("fr", "Paris")
	fmt.Println(cache.Get("fr"))
	cache.Delete("fr")
	_, ok := cache.Get("fr")
	fmt.Println(ok)
	// Output:
	// Paris true
	// false
}

// An injected clock lets a test move time instead of waiting for it.
func Example_expiry() {
	var elapsed atomic.Int64
	start := time.Date(2030, time.June, 1, 11, 58, 0, 0, time.UTC)
	cache, err := winnow.New(winnow.Config[string, string]{
		Capacity: 100,
		TTL:      time.Hour,
		ExpireAt: winnow.Daily(12, 0, time.UTC),
		Now:      func() time.Time { return start.Add(time.Duration(elapsed.Load())) },
	})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("menu", "breakfast")
	cache.SetWithTTL("motto", "eat well", 24*time.Hour)
	fmt.Println(cache.TTL("menu"))

	elapsed.Add(int64(2 * time.Minute))
	for key, value := range cache.All() {
		fmt.Println(key, value)
	}
	// Output:
	// 2m0s true
	// motto eat well
}

func Example_onRemove() {
	cache, err := winnow.New(winnow.Config[string, string]{
		Capacity: 2,
		Policy:   lru.New(),
		OnRemove: func(r winnow.Removal[string, string]) { fmt.Println(r.Key, r.Value, r.Cause) },
	})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("a", "1")
	cache.Set("b", "2")
	cache.Set("a", "3")
	cache.Set("c", "4")
	// Output:
	// a 1 replaced
	// b 2 evicted
}

func ExampleCache_Put() {
	cache, err := winnow.New(winnow.Config[string, string]{
		MaxWeight: 10,
		Weigher:   func(_, value string) int64 { return int64(len(value)) },
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(cache.Put("index", "12345678", winnow.EntryOptions{Pin: true}))
	fmt.Println(errors.Is(cache.Put("page", "12345", winnow.EntryOptions{}), winnow.ErrFull))
	fmt.Println(errors.Is(cache.Put("book", "1234567890ab", winnow.EntryOptions{}), winnow.ErrTooLarge))
	// Output:
	// <nil>
	// true
	// true
}

// A counter for each client, in a window that starts at its first request.
func ExampleCache_Compute() {
	requests, err := winnow.New(winnow.Config[int, int]{Capacity: 10_000, TTL: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	const client = 42
	for range 3 {
		n, _, err := requests.Compute(client, func(n int, _ bool) (int, winnow.Action) {
			return n + 1, winnow.StoreKeepTTL
		})
		fmt.Println(n, err)
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
	// 3 <nil>
}

func ExampleCache_GetOrLoad() {
	cache, err := winnow.New(winnow.Config[string, string]{Capacity: 100, NotFoundTTL: time.Minute, Stats: true})
	if err != nil {
		log.Fatal(err)
	}
	capital := func(_ context.Context, country string) (string, error) {
		if country != "fr" {
			return "", winnow.ErrNotFound
		}
		return "Paris", nil
	}
	for _, country := range []string{"fr", "fr", "xx", "xx"} {
		city, err := cache.GetOrLoad(context.Background(), country, capital)
		fmt.Printf("%q %v\n", city, err)
	}
	fmt.Println(cache.Stats().Loads, "loads")
	// Output:
	// "Paris" <nil>
	// "Paris" <nil>
	// "" winnow: not found
	// "" winnow: not found
	// 2 loads
}

func ExampleCache_GetOrLoadAll() {
	cache, err := winnow.New(winnow.Config[string, string]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("a", "A")
	fmt.Println(cache.GetOrLoadAll(context.Background(), []string{"a", "b", "c"},
		func(_ context.Context, keys []string) (map[string]string, error) {
			fmt.Println("loading", keys)
			values := map[string]string{}
			for _, key := range keys {
				values[key] = strings.ToUpper(key)
			}
			return values, nil
		}))
	// Output:
	// loading [b c]
	// map[a:A b:B c:C] <nil>
}

// A smaller cache keeps the hotter entries.
func ExampleCache_Restore() {
	large, err := winnow.New(winnow.Config[string, string]{Capacity: 3, Policy: lru.New()})
	if err != nil {
		log.Fatal(err)
	}
	large.Set("a", "1")
	large.Set("b", "2")
	large.Set("c", "3")
	large.Get("a")
	var snapshot bytes.Buffer
	if err := large.Save(context.Background(), &snapshot); err != nil {
		log.Fatal(err)
	}

	small, err := winnow.New(winnow.Config[string, string]{Capacity: 2})
	if err != nil {
		log.Fatal(err)
	}
	if err := small.Restore(context.Background(), &snapshot); err != nil {
		log.Fatal(err)
	}
	fmt.Println(maps.Collect(small.All()))
	// Output: map[a:1 c:3]
}
