package main

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"sync"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/sim"
)

// addTuning adds the routes that docs/tuning.md uses. A real service would keep them
// away from its public port.
func addTuning(mux *http.ServeMux, cache *winnow.Cache[int, price]) {
	r := &recording{cache: cache}
	mux.HandleFunc("POST /recording/start", r.start)
	mux.HandleFunc("POST /recording/stop", r.stop)
	mux.HandleFunc("GET /shards", func(w http.ResponseWriter, _ *http.Request) {
		advice, err := loadtest.Advise(nil, cache.ShardStats())
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		reply(w, advice)
	})
	mux.HandleFunc("PUT /shards/{count}", func(w http.ResponseWriter, r *http.Request) {
		count, err := strconv.Atoi(r.PathValue("count"))
		if err == nil {
			err = cache.Reshard(count)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, "%d shards, %d prices\n", cache.Shards(), cache.Len())
	})
}

// recording is kept in memory, which suits a short one.
type recording struct {
	cache sim.Live

	mu       sync.Mutex
	recorder *sim.Recorder // nil unless it is under way
	text     *bytes.Buffer
}

func (r *recording) start(w http.ResponseWriter, _ *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.recorder != nil {
		http.Error(w, "a recording is under way", http.StatusConflict)
		return
	}
	var err error
	r.text = new(bytes.Buffer)
	if r.recorder, err = sim.Record(r.cache, r.text, sim.RecordOptions{}); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (r *recording) stop(w http.ResponseWriter, _ *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.recorder == nil {
		http.Error(w, "no recording is under way", http.StatusConflict)
		return
	}
	if err := r.recorder.Close(); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	} else {
		_, _ = r.text.WriteTo(w) // It fails only if the client has gone.
	}
	r.recorder, r.text = nil, nil
}
