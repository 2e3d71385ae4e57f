package main

import (
	"go/parser"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The test runs the manual's commands in order. The service is in this process, with an
// origin that answers at once, and tune has a short budget.
func TestTheTuningWalk(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds the winnow command")
	}
	for _, tool := range []string{"sh", "curl", "go"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip(err)
		}
	}
	manual, err := os.ReadFile("../../docs/tuning.md")
	require.NoError(t, err)
	cache, err := newCache()
	require.NoError(t, err)
	defer func() { assert.NoError(t, cache.Close()) }()
	server := httptest.NewServer(routes(cache, new(origin)))
	defer server.Close()

	dir, printed := t.TempDir(), map[string]string{}
	adapt := strings.NewReplacer("localhost:8080", server.Listener.Addr().String(), "winnow tune ", "winnow tune --budget 1s ")
	for _, block := range regexp.MustCompile("(?s)```sh[^\n]*\n(.*?)```").FindAllSubmatch(manual, -1) {
		for line := range strings.Lines(string(block[1])) {
			if strings.HasPrefix(line, "go run ./examples/httpservice") {
				continue
			}
			command := exec.CommandContext(t.Context(), "sh", "-ec", adapt.Replace(line))
			command.Env = append(os.Environ(), "GOBIN="+dir, "PATH="+dir+string(os.PathListSeparator)+os.Getenv("PATH"), "no_proxy=*")
			if command.Dir = dir; strings.HasPrefix(line, "go ") {
				command.Dir = "../.."
			}
			out, err := command.CombinedOutput()
			require.NoError(t, err, "%s%s", line, out)
			printed[strings.Join(strings.Fields(line)[:2], " ")] += string(out)
		}
	}

	assert.Contains(t, printed["winnow sim"], "recorded at capacity 10,000 with adaptive and a TTL of 10s; the live cache missed")
	assert.Contains(t, printed["winnow sim"], "live: ")
	_, config, _ := strings.Cut(printed["winnow tune"], "\nwinnow.Config")
	_, err = parser.ParseExpr("winnow.Config" + config)
	require.NoError(t, err, printed["winnow tune"])
	assert.Regexp(t, `Capacity: 2000,\s+Shards: +\d+,\s+Policy: +\w+\.New`, config)
	assert.Contains(t, printed["curl -fsS"], `"Reason":`)
	assert.Equal(t, 16, cache.Shards())
	assert.EqualValues(t, 1, cache.Stats().Reshards)
}

func TestTuningRoutesRefuseMistakes(t *testing.T) {
	cache, err := newCache()
	require.NoError(t, err)
	defer func() { assert.NoError(t, cache.Close()) }()
	handler := routes(cache, new(origin))
	for _, step := range []struct {
		method, path string
		status       int
	}{
		{"POST", "/recording/stop", http.StatusConflict},
		{"POST", "/recording/start", http.StatusOK},
		{"POST", "/recording/start", http.StatusConflict},
		{"POST", "/recording/stop", http.StatusOK},
		{"PUT", "/shards/0", http.StatusBadRequest},
		{"PUT", "/shards/many", http.StatusBadRequest},
	} {
		reply := httptest.NewRecorder()
		handler.ServeHTTP(reply, httptest.NewRequest(step.method, step.path, nil))
		assert.Equal(t, step.status, reply.Code, step.path)
	}
}
