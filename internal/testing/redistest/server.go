// Package redistest runs redis-server processes for tests and benchmarks.
//
// Each listens on a loopback port of its own and works in a temporary folder. It
// is killed when its test ends.
package redistest

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"
)

const (
	host = "127.0.0.1"
	// requireEnv names the variable that turns a missing redis-server from a skip
	// into a failure.
	requireEnv = "WINNOW_REQUIRE_REDIS"
	// Patience is the deadline of every wait. Only a failing test uses it up.
	Patience = 30 * time.Second
)

// Server is one redis-server. Call its methods from the test's goroutine.
type Server struct {
	Addr string

	tb      testing.TB
	binary  string
	ready   string // what its log says once it listens
	dir     string
	port    string
	args    []string
	process *os.Process // nil while it is down
	exited  chan struct{}
	client  rueidis.Client // made by the first command after each start
}

// Start runs a server with extra arguments, and waits until it is ready.
func Start(tb testing.TB, args ...string) *Server {
	tb.Helper()
	return start(tb, "Ready to accept connections", nil, args)
}

// start puts first before the common arguments, and last after them.
func start(tb testing.TB, ready string, first, last []string) *Server {
	tb.Helper()
	binary, err := exec.LookPath("redis-server")
	if err != nil {
		if os.Getenv(requireEnv) != "" {
			tb.Fatalf("%s is set, but: %v", requireEnv, err)
		}
		tb.Skipf("install redis-server to run this test: %v", err)
	}
	s := &Server{tb: tb, binary: binary, ready: ready, dir: tb.TempDir(), port: FreePort(tb)}
	s.Addr = net.JoinHostPort(host, s.port)
	s.args = slices.Concat(first, []string{"--bind", host, "--port", s.port, "--dir", s.dir, "--save", ""}, last)
	tb.Cleanup(s.Kill)
	s.Restart()
	return s
}

// FreePort returns a loopback port for a server of this test to listen on.
func FreePort(tb testing.TB) string {
	port, err := reservePort(tb)
	if err != nil {
		tb.Fatalf("reserving a port: %v", err)
	}
	return strconv.Itoa(port)
}

// Restart kills the server if it is running, and starts it on the same port. It
// keeps what it last saved, and its place in a cluster.
func (s *Server) Restart() {
	s.tb.Helper()
	s.Kill()
	path := filepath.Join(s.dir, "log")
	s.check(os.WriteFile(path, nil, 0o600))
	cmd := exec.Command(s.binary, append(s.args, "--logfile", path)...)
	var output strings.Builder // of a failure before the log is opened
	cmd.Stderr = &output
	dieWithParent(cmd)
	s.check(cmd.Start())
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // It always ends by a signal.
		close(exited)
	}()
	// Only its own log proves that it is this process that has the port.
	Await(s.tb, "redis-server to start", func() bool {
		log, err := os.ReadFile(path)
		s.check(err)
		select {
		case <-exited:
			s.tb.Fatalf("redis-server exited:\n%s%s", &output, log)
		default:
		}
		return strings.Contains(string(log), s.ready)
	})
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	if s.process == nil {
		return
	}
	_ = s.process.Kill() // It fails if the process has exited already.
	<-s.exited
	s.disconnect()
	s.process = nil
}

func (s *Server) disconnect() {
	if s.client != nil {
		s.client.Close()
	}
	s.client = nil
}

// Pause stops the process, which leaves its connections open and silent.
func (s *Server) Pause() {
	s.tb.Helper()
	s.check(setPaused(s.tb, s.process, true))
}

// Resume undoes Pause.
func (s *Server) Resume() {
	s.tb.Helper()
	s.check(setPaused(s.tb, s.process, false))
}

// Do runs a command on this very node, as a client that knows nothing of the code
// under test. An error fails the test; a nil reply does not.
func (s *Server) Do(args ...string) *rueidis.RedisMessage {
	s.tb.Helper()
	if s.client == nil {
		client, err := rueidis.NewClient(rueidis.ClientOption{
			InitAddress: []string{s.Addr}, ForceSingleClient: true, DisableCache: true, PipelineMultiplex: -1,
			Dialer: net.Dialer{Timeout: Patience}, ConnWriteTimeout: Patience,
		})
		s.client = client
		s.check(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	m, err := s.client.Do(ctx, s.client.B().Arbitrary(args...).Build()).ToMessage()
	if err != nil && !rueidis.IsRedisNil(err) {
		s.tb.Fatalf("%q on %s: %v", args, s.Addr, err)
	}
	return &m
}

// Text is Do for a reply that is a string.
func (s *Server) Text(args ...string) string {
	s.tb.Helper()
	text, err := s.Do(args...).ToString()
	s.check(err)
	return text
}

// Int is Do for a reply that is a number.
func (s *Server) Int(args ...string) int64 {
	s.tb.Helper()
	n, err := s.Do(args...).AsInt64()
	s.check(err)
	return n
}

// Info returns a field of INFO, or "" if there is none.
func (s *Server) Info(field string) string {
	s.tb.Helper()
	for line := range strings.Lines(s.Text("INFO", "everything")) {
		if value, ok := strings.CutPrefix(line, field+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func (s *Server) check(err error) {
	s.tb.Helper()
	if err != nil {
		s.tb.Fatalf("redis-server on %s: %v", s.Addr, err)
	}
}

// Await polls until done is true, and fails the test if that takes too long.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("waited %v for %s", Patience, what)
		}
	}
}
