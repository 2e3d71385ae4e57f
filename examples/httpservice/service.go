package main

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/winnowcache/winnow"
)

type price struct {
	Cents  int       `json:"cents"`
	Quoted time.Time `json:"quoted"`
}

type backend func(ctx context.Context, product int) (price, error)

// serve answers requests until ctx ends, and then saves the cache to file.
func serve(ctx context.Context, listener net.Listener, file string, load backend) error {
	cache, err := winnow.New(winnow.Config[int, price]{
		Capacity:     10_000,
		TTL:          time.Hour,
		Jitter:       time.Minute,
		RefreshAfter: 10 * time.Minute, // A product in demand never waits again.
		NotFoundTTL:  time.Minute,
		Stats:        true,
		OnError:      func(err error) { log.Print(err) },
	})
	if err != nil {
		return err
	}
	// The snapshot only saves time, so a bad one is no reason not to start.
	if err := cache.RestoreFile(ctx, file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Printf("starting cold: %v", err)
	}
	log.Printf("serving on http://%s with %d prices", listener.Addr(), cache.Len())

	server := &http.Server{Handler: routes(cache, load), ReadHeaderTimeout: 5 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
		draining, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		err = server.Shutdown(draining)
	}
	// Save comes before Close, which empties the cache.
	return errors.Join(err, cache.SaveFile(context.Background(), file), cache.Close())
}

func routes(cache *winnow.Cache[int, price], load backend) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /prices/{product}", func(w http.ResponseWriter, r *http.Request) {
		product, err := strconv.Atoi(r.PathValue("product"))
		if err != nil {
			http.Error(w, "the product must be a number", http.StatusBadRequest)
			return
		}
		switch p, err := cache.GetOrLoad(r.Context(), product, load); {
		case errors.Is(err, winnow.ErrNotFound):
			http.NotFound(w, r)
		case err != nil:
			log.Printf("product %d: %v", product, err)
			http.Error(w, "the backend failed", http.StatusBadGateway)
		default:
			reply(w, p)
		}
	})
	mux.HandleFunc("GET /stats", func(w http.ResponseWriter, _ *http.Request) { reply(w, cache.Stats()) })
	return mux
}

func reply[T any](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
}
