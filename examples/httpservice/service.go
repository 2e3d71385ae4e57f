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

func newCache() (*winnow.Cache[int, price], error) {
	return winnow.New(winnow.Config[int, price]{
		Capacity:     10_000,
		TTL:          10 * time.Second,
		Jitter:       time.Second,
		RefreshAfter: 5 * time.Second, // A product in demand never waits again.
		LoadTimeout:  2 * time.Second,
		StaleIfError: time.Hour, // An old price is better than none.
		NotFoundTTL:  time.Minute,
		Stats:        true,
		OnError:      func(err error) { log.Print(err) },
	})
}

// serve answers requests until ctx ends, and then saves the cache to file.
func serve(ctx context.Context, listener net.Listener, file string, db *origin) error {
	cache, err := newCache()
	if err != nil {
		return err
	}
	// The snapshot only saves time, so a bad one is no reason not to start.
	if err := cache.RestoreFile(ctx, file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Printf("starting cold: %v", err)
	}
	log.Printf("serving on http://%s with %d prices", listener.Addr(), cache.Len())

	server := &http.Server{Handler: routes(cache, db), ReadHeaderTimeout: 5 * time.Second}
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

func routes(cache *winnow.Cache[int, price], db *origin) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /prices/{product}", func(w http.ResponseWriter, r *http.Request) {
		product, err := strconv.Atoi(r.PathValue("product"))
		if err != nil {
			http.Error(w, "the product must be a number", http.StatusBadRequest)
			return
		}
		switch p, source, err := cache.Fetch(r.Context(), product, db.load); {
		case errors.Is(err, winnow.ErrNotFound):
			http.NotFound(w, r)
		case err != nil:
			log.Printf("product %d: %v", product, err)
			http.Error(w, "the backend failed", http.StatusBadGateway)
		default:
			w.Header().Set("X-Cache", source.String())
			reply(w, p)
		}
	})
	mux.HandleFunc("PUT /origin/{condition}", func(w http.ResponseWriter, r *http.Request) {
		if condition, ok := conditions[r.PathValue("condition")]; ok {
			db.condition.Store(condition)
		} else {
			http.Error(w, "the condition must be healthy, slow or failing", http.StatusBadRequest)
		}
	})
	mux.HandleFunc("GET /stats", func(w http.ResponseWriter, _ *http.Request) { reply(w, cache.Stats()) })
	addTuning(mux, cache)
	return mux
}

func reply[T any](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
}
