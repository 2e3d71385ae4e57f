// Command stored writes one of everything that winnow stores, or reads that back. A release
// writes, and the checkout reads. It may use only the API of the oldest release.
//
//	stored write|read FOLDER REDIS_SOCKET
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"maps"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/sim"
	"github.com/winnowcache/winnow/tiered"
)

type user struct {
	Name   string
	Scores map[string][]float64
	Boss   *int
	Seen   time.Time
}

var (
	ctx   = context.Background()
	users = map[string]user{
		"ada":   {"Ada", map[string][]float64{"chess": {1.5, -2}}, new(int), time.Unix(1e9, 5).UTC()},
		"grace": {Name: "Grace"},
	}
)

const reads = 50

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func expect[T any](what string, got, want T) {
	if !reflect.DeepEqual(got, want) {
		log.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func main() {
	folder := func(name string) string { return filepath.Join(os.Args[2], name) }
	typed := must(winnow.New(winnow.Config[string, user]{Capacity: 10}))
	bytes := must(bytecache.New(bytecache.Config{MaxBytes: 1 << 20}))
	shared := must(tiered.New(tiered.Config[user]{Prefix: "user:", TTL: time.Hour, Capacity: 10, Redis: rueidis.ClientOption{
		InitAddress: []string{"127.0.0.1:1"}, // It is never dialled.
		DialCtxFn: func(ctx context.Context, _ string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			return d.DialContext(ctx, "unix", os.Args[3])
		},
	}}))

	if os.Args[1] == "write" {
		for key, u := range users {
			check(typed.Put(key, u, winnow.EntryOptions{TTL: time.Hour, Pin: true, Cost: 2}))
			check(shared.Set(ctx, key, u))
		}
		check(typed.SaveFile(ctx, folder("typed")))
		check(bytes.Set([]byte("key"), []byte("\x00value")))
		check(bytes.SaveFile(ctx, folder("bytes")))

		file := must(os.Create(folder("recording")))
		recorder := must(sim.Record(typed, file, sim.RecordOptions{Share: 1}))
		for range reads {
			typed.Get("ada")
		}
		check(errors.Join(recorder.Close(), file.Close()))
		return
	}

	check(typed.RestoreFile(ctx, folder("typed")))
	expect("the snapshot", maps.Collect(typed.All()), users)
	left, _ := typed.TTL("ada")
	expect("a deadline", left > 0 && left <= time.Hour, true)
	expect("the pins", errors.Is(typed.Resize(1), winnow.ErrFull), true)

	check(bytes.RestoreFile(ctx, folder("bytes")))
	value, _ := bytes.Get(nil, []byte("key"))
	expect("the byte cache's snapshot", string(value), "\x00value")

	trace, requests := must(sim.Open(folder("recording"), sim.ReadOptions{})), 0
	for buffer := make([]sim.Request, 16); ; {
		n, err := trace.Read(buffer)
		if requests += n; errors.Is(err, io.EOF) {
			break
		}
		check(err)
	}
	expect("the recording's requests", requests >= reads, true)

	for key, u := range users {
		expect("a value in Redis", must(shared.GetOrLoad(ctx, key, func(context.Context, string) (user, error) {
			return user{}, errors.New("the value in Redis was not read")
		})), u)
	}
}
