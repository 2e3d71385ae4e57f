// Command httpservice serves prices from a slow backend through a cache, which it
// saves when it is stopped and restores when it starts.
//
//	go run ./examples/httpservice
//	curl localhost:8080/prices/42   # slow the first time, and fast after a quick restart
//	curl localhost:8080/stats
//
// To see a bad day at the origin, change how it behaves, and ask for a price again once it
// is ten seconds old. The X-Cache header tells where each answer came from.
//
//	curl -X PUT localhost:8080/origin/slow   # or failing, or healthy
//	curl -i localhost:8080/prices/42
//
// docs/tuning.md records this service, and tunes its cache.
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
	err = serve(ctx, listener, *file, &origin{latency: 500 * time.Millisecond})
	stop()
	if err != nil {
		log.Fatal(err)
	}
}
