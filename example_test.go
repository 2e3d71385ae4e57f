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

func ExampleCache_GetMany() {
	cache, err := winnow.New(winnow.Config[int, string]{Capacity: 100, TTL: time.Hour, ClockResolution: 100 * time.Millisecond})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set(1, "one")
	cache.Set(3, "three")
	values, found := make([]string, 3), make([]bool, 3)
	n := cache.GetMany([]int{1, 2, 3}, values, found)
	fmt.Printf("%d %q %v\n", n, values, found)
	// Output: 2 ["one" "" "three"] [true false true]
}

// The origin says how long a token is good for.
func ExampleCache_Fetch() {
	cache, err := winnow.New(winnow.Config[string, string]{Unlimited: true})
	if err != nil {
		log.Fatal(err)
	}
	issue := func(_ context.Context, scope string) (winnow.Loaded[string], error) {
		token, lifetime := "token for "+scope, time.Hour
		return winnow.Loaded[string]{
			Value:        token,
			EntryOptions: winnow.EntryOptions{TTL: lifetime, RefreshAfter: lifetime * 9 / 10},
		}, nil
	}
	for range 2 {
		fmt.Println(cache.Fetch(context.Background(), "billing", issue))
	}
	// Output:
	// token for billing loader <nil>
	// token for billing cache <nil>
}

func Example_staleIfError() {
	var elapsed atomic.Int64
	cache, err := winnow.New(winnow.Config[string, int]{
		Capacity: 100, TTL: time.Minute, StaleIfError: time.Hour, LoadTimeout: 5 * time.Second,
		Now: func() time.Time { return time.Unix(0, elapsed.Load()) },
	})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("price", 99)
	elapsed.Add(int64(2 * time.Minute))

	fmt.Println(cache.Get("price"))
	fmt.Println(cache.Fetch(context.Background(), "price", func(context.Context, string) (winnow.Loaded[int], error) {
		return winnow.Loaded[int]{}, errors.New("the database is down")
	}))
	// Output:
	// 0 false
	// 99 stale <nil>
}

func ExampleCache_DeleteTagged() {
	cache, err := winnow.New(winnow.Config[string, string]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	for user, tenant := range map[string]string{"u1": "acme", "u2": "acme", "u3": "globex"} {
		if err := cache.Put(user, "profile", winnow.EntryOptions{Tags: winnow.Tag("users", "tenant:"+tenant)}); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(cache.DeleteTagged("tenant:acme"), cache.Len())
	// Output: 2 1
}

// A write-back cache saves a value when it leaves, unless a newer one has replaced it.
func Example_writeBack() {
	database := map[string]int{}
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 1, OnRemove: func(r winnow.Removal[string, int]) {
		if r.Modified && r.Cause != winnow.Replaced {
			database[r.Key] = r.Value
		}
	}})
	if err != nil {
		log.Fatal(err)
	}
	for i, key := range []string{"once", "twice", "twice"} {
		if err := cache.Put(key, i, winnow.EntryOptions{Modified: true}); err != nil {
			log.Fatal(err)
		}
	}
	_ = cache.Close()
	fmt.Println(database)
	// Output: map[once:0 twice:2]
}

func ExampleCache_Reshard() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 1000, Shards: 1})
	if err != nil {
		log.Fatal(err)
	}
	cache.Set("kept", 1)
	if err := cache.Reshard(16); err != nil {
		log.Fatal(err)
	}
	fmt.Println(cache.Shards(), cache.Len())
	// Output: 16 1
}
