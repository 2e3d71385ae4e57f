package lease_test

import (
	"context"
	"fmt"
	"log"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/lease"
)

type connection struct{ host string }

func Example() {
	pool, err := lease.New(winnow.Config[string, *connection]{Capacity: 100}, func(c *connection) {
		fmt.Println("closed", c.host)
	})
	if err != nil {
		log.Fatal(err)
	}
	held, err := pool.GetOrLoad(context.Background(), "db", func(_ context.Context, host string) (*connection, error) {
		return &connection{host}, nil
	})
	if err != nil {
		log.Fatal(err)
	}
	pool.Delete("db")
	fmt.Println("still using", held.Value.host)
	held.Release()
	// Output:
	// still using db
	// closed db
}
