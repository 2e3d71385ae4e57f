// Command httpservice serves prices from a slow backend through a cache, which it
// saves when it is stopped and restores when it starts.
//
//	go run ./examples/httpservice
//	curl localhost:8080/prices/42   # slow the first time, and fast after a restart
//	curl localhost:8080/stats
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/winnowcache/winnow"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "the address to listen on")
	file := flag.String("snapshot", "prices.snapshot", "the file that keeps the cache between runs")
	flag.Parse()

	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = serve(ctx, listener, *file, slowBackend)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// slowBackend stands in for a database that has the products 1 to 1,000.
func slowBackend(ctx context.Context, product int) (price, error) {
	select {
	case <-ctx.Done():
		return price{}, ctx.Err()
	case <-time.After(500 * time.Millisecond):
	}
	if product < 1 || product > 1000 {
		return price{}, winnow.ErrNotFound
	}
	return price{Cents: 99 + 100*(product%50), Quoted: time.Now()}, nil
}
