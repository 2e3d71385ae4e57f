//go:build go1.25

package main

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// visit starts the service, makes the requests and stops it. It returns the
// replies and the number of calls to the backend.
func visit(t *testing.T, file string, paths ...string) (statuses []int, bodies []string, calls int) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var db origin
	done := make(chan error, 1)
	go func() { done <- serve(ctx, listener, file, &db) }()
	for _, path := range paths {
		response, err := http.Get("http://" + listener.Addr().String() + path)
		require.NoError(t, err)
		body, err := io.ReadAll(response.Body)
		require.NoError(t, errors.Join(err, response.Body.Close()))
		statuses, bodies = append(statuses, response.StatusCode), append(bodies, string(body))
	}
	stop()
	require.NoError(t, <-done)
	return statuses, bodies, int(db.calls.Load())
}

func TestTheCacheOutlivesARestart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "prices.snapshot")
	_, before, calls := visit(t, file, "/prices/7", "/prices/7")
	assert.Contains(t, before[0], `"cents":799`)
	assert.Equal(t, 1, calls)

	_, after, calls := visit(t, file, "/prices/7", "/stats")
	assert.Equal(t, before[0], after[0])
	assert.Contains(t, after[1], `"Hits":1,`)
	assert.Zero(t, calls)
}

func TestADamagedSnapshotMeansAColdStart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "prices.snapshot")
	require.NoError(t, os.WriteFile(file, []byte("not a snapshot"), 0o600))
	statuses, _, calls := visit(t, file, "/prices/7")
	assert.Equal(t, []int{http.StatusOK}, statuses)
	assert.Equal(t, 1, calls)
}

func TestNotFoundIsRemembered(t *testing.T) {
	statuses, _, calls := visit(t, filepath.Join(t.TempDir(), "prices.snapshot"), "/prices/4040", "/prices/4040", "/prices/x")
	assert.Equal(t, []int{404, 404, 400}, statuses)
	assert.Equal(t, 1, calls)
}

func TestTheServiceOutlastsABadDayAtTheOrigin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, err := newCache()
		require.NoError(t, err)
		handler := routes(cache, new(origin))
		call := func(method, path string) *httptest.ResponseRecorder {
			reply := httptest.NewRecorder()
			handler.ServeHTTP(reply, httptest.NewRequest(method, path, nil))
			return reply
		}
		for _, step := range []struct {
			condition, source string
			unknown           int // the status for a product that was never asked for
		}{
			{"slow", "stale", http.StatusBadGateway},
			{"failing", "stale", http.StatusBadGateway},
			{"healthy", "loader", http.StatusOK},
		} {
			call(http.MethodGet, "/prices/42")
			require.Equal(t, http.StatusOK, call(http.MethodPut, "/origin/"+step.condition).Code)
			time.Sleep(time.Minute)
			assert.Equal(t, step.source, call(http.MethodGet, "/prices/42").Header().Get("X-Cache"), step.condition)
			assert.Equal(t, step.unknown, call(http.MethodGet, "/prices/43").Code, step.condition)
		}
	})
}
