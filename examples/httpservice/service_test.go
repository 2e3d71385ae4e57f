package main

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// session starts the service, makes the requests and stops it. It returns the
// replies and the number of calls to the backend.
func session(t *testing.T, file string, paths ...string) (statuses []int, bodies []string, calls int) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var loads atomic.Int32
	done := make(chan error, 1)
	go func() {
		done <- serve(ctx, listener, file, func(_ context.Context, product int) (price, error) {
			switch loads.Add(1); product {
			case 404:
				return price{}, winnow.ErrNotFound
			case 502:
				return price{}, errors.New("down")
			}
			return price{Cents: product, Quoted: time.Now()}, nil
		})
	}()
	for _, path := range paths {
		response, err := http.Get("http://" + listener.Addr().String() + path)
		require.NoError(t, err)
		body, err := io.ReadAll(response.Body)
		require.NoError(t, errors.Join(err, response.Body.Close()))
		statuses, bodies = append(statuses, response.StatusCode), append(bodies, string(body))
	}
	stop()
	require.NoError(t, <-done)
	return statuses, bodies, int(loads.Load())
}

func TestTheCacheOutlivesARestart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "prices.snapshot")
	_, before, calls := session(t, file, "/prices/7", "/prices/7")
	assert.Contains(t, before[0], `"cents":7`)
	assert.Equal(t, 1, calls)

	_, after, calls := session(t, file, "/prices/7", "/stats")
	assert.Equal(t, before[0], after[0])
	assert.Contains(t, after[1], `"Hits":1,`)
	assert.Zero(t, calls)
}

func TestADamagedSnapshotMeansAColdStart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "prices.snapshot")
	require.NoError(t, os.WriteFile(file, []byte("not a snapshot"), 0o600))
	statuses, _, calls := session(t, file, "/prices/7")
	assert.Equal(t, []int{http.StatusOK}, statuses)
	assert.Equal(t, 1, calls)
}

func TestOnlyNotFoundIsRemembered(t *testing.T) {
	statuses, _, calls := session(t, filepath.Join(t.TempDir(), "prices.snapshot"),
		"/prices/404", "/prices/404", "/prices/502", "/prices/502", "/prices/x")
	assert.Equal(t, []int{404, 404, 502, 502, 400}, statuses)
	assert.Equal(t, 3, calls)
}
