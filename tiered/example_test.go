package tiered_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow/tiered"
)

// This example needs the address of a Redis server in REDIS_ADDR.
func Example() {
	names, err := tiered.New(tiered.Config[string]{
		Redis:    rueidis.ClientOption{InitAddress: []string{os.Getenv("REDIS_ADDR")}},
		Prefix:   "name:",
		TTL:      time.Hour,
		Capacity: 10_000,
		OnError:  func(err error) { log.Print(err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = names.Close() }()

	ctx := context.Background()
	name, err := names.GetOrLoad(ctx, "42", func(_ context.Context, id string) (string, error) {
		return "user " + id, nil // Ask the database here.
	})
	fmt.Println(name, err)

	// After changing the database, delete the key. Every process forgets it.
	fmt.Println(names.Delete(ctx, "42"))
}
