package tiered_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

type (
	cache  = tiered.Cache[string]
	config = tiered.Config[string]
)

// shortTimeout is for tests that run into it. They allow for other timeouts too,
// which a busy machine causes.
const shortTimeout = 250 * time.Millisecond

var await = redistest.Await

// open returns a cache that stands for one process. Its values are plain, under
// "p:", and nothing times out or expires locally within a test.
func open(t testing.TB, s *redistest.Server, edits ...func(*config)) *cache {
	t.Helper()
	c, err := tiered.New(configFor(s, edits...))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func configFor(s *redistest.Server, edits ...func(*config)) config {
	cfg := config{
		Redis:  rueidis.ClientOption{InitAddress: []string{s.Addr}},
		Prefix: "p:", Plain: true, Capacity: 10_000, CountHits: true,
		Timeout: 10 * time.Minute, LocalTTL: time.Hour, LeaseTTL: time.Hour,
	}
	for _, edit := range edits {
		edit(&cfg)
	}
	return cfg
}

// dialWith passes each new connection through wrap.
func dialWith(wrap func(net.Conn) net.Conn) func(*config) {
	return func(c *config) {
		c.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			conn, err := d.DialContext(ctx, "tcp", addr)
			if err != nil {
				return nil, err
			}
			return wrap(conn), nil
		}
	}
}

// as makes a user with the given rules, for the cache to log in as.
func as(s *redistest.Server, rules ...string) func(*config) {
	s.Do(append([]string{"ACL", "SETUSER", "u", "reset", "on", ">secret"}, rules...)...)
	return func(c *config) { c.Redis.Username, c.Redis.Password = "u", "secret" }
}

// setMany gives a value to the keys from "0", and returns them.
func setMany(s *redistest.Server, n int, value string) []string {
	keys, _ := numbered(n)
	command := []string{"MSET"}
	for _, key := range keys {
		command = append(command, "p:"+key, value)
	}
	s.Do(command...)
	return keys
}

func failing(err error) func(context.Context, string) (string, error) {
	return func(context.Context, string) (string, error) { return "", err }
}

func impatient(c *config) { c.Timeout = shortTimeout }

// hook records what OnError is told.
type hook struct {
	mu   sync.Mutex
	errs []error
}

func (h *hook) install(c *config) {
	c.OnError = func(err error) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.errs = append(h.errs, err)
	}
}

func (h *hook) count(target error) (n uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, err := range h.errs {
		if errors.Is(err, target) {
			n++
		}
	}
	return n
}

// absent is what get returns for a miss.
const absent = "(absent)"

func get(t *testing.T, c *cache, key string) string {
	t.Helper()
	value, found, err := c.Get(t.Context(), key)
	require.NoError(t, err)
	if !found {
		return absent
	}
	return value
}

// awaitLocal reads the key until want comes from the local level.
func awaitLocal(t testing.TB, c *cache, key, want string) {
	t.Helper()
	await(t, "a local copy of "+key+" = "+want, func() bool {
		before := c.Stats().LocalHits
		value, _, _ := c.Get(t.Context(), key)
		return value == want && c.Stats().LocalHits > before
	})
}

func awaitAbsent(t *testing.T, c *cache, key string) {
	t.Helper()
	await(t, key+" to be absent", func() bool {
		_, found, err := c.Get(t.Context(), key)
		return !found && err == nil
	})
}

func awaitEmpty(t testing.TB, c *cache) {
	t.Helper()
	await(t, "the local level to be empty", func() bool { return c.Stats().Entries == 0 })
}

func awaitSet(t *testing.T, c *cache, key, value string) {
	t.Helper()
	await(t, "a Set of "+key+" to succeed", func() bool { return c.Set(t.Context(), key, value) == nil })
}

func constant(value string) func(context.Context, string) (string, error) {
	return func(context.Context, string) (string, error) { return value, nil }
}

// echo is a bulk loader whose values are the keys.
func echo(_ context.Context, keys []string) (map[string]string, error) {
	values := map[string]string{}
	for _, key := range keys {
		values[key] = key
	}
	return values, nil
}

func load(t *testing.T, c *cache, key, value string) string {
	t.Helper()
	got, err := c.GetOrLoad(t.Context(), key, constant(value))
	require.NoError(t, err)
	return got
}

// background starts f, and returns a function that waits for its value.
func background(t *testing.T, f func() (string, error)) func() string {
	var value string
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		value, err = f()
	}()
	return func() string {
		t.Helper()
		receive(t, done)
		require.NoError(t, err)
		return value
	}
}

func receive(t *testing.T, ch <-chan struct{}) {
	t.Helper()
	select {
	case <-ch:
	case <-time.After(redistest.Patience):
		t.Fatal("gave up waiting for another goroutine")
	}
}

// gate holds the first goroutine that passes it.
type gate struct {
	once            sync.Once
	reached, opened chan struct{}
}

func newGate() *gate { return &gate{reached: make(chan struct{}), opened: make(chan struct{})} }

func (g *gate) pass() {
	first := false
	if g.once.Do(func() { first = true }); first {
		close(g.reached)
		<-g.opened
	}
}

// slowLoad returns once a load of the key is running. finish lets the loader
// return value, and returns what GetOrLoad did.
func slowLoad(t *testing.T, c *cache, key, value string) (finish func() string) {
	t.Helper()
	g := newGate()
	result := background(t, func() (string, error) {
		return c.GetOrLoad(t.Context(), key, func(context.Context, string) (string, error) {
			g.pass()
			return value, nil
		})
	})
	receive(t, g.reached)
	return func() string {
		t.Helper()
		close(g.opened)
		return result()
	}
}

// decoder is the codec of strings, with a step before each Decode.
type decoder struct {
	winnow.Codec[string]
	before func(data string) error
}

func (d decoder) Decode(data []byte) (string, error) { return string(data), d.before(string(data)) }

func beforeDecode(f func(data string) error) func(*config) {
	return func(c *config) { c.Codec = decoder{winnow.DefaultCodec[string](), f} }
}

func gatedDecode(g *gate) func(*config) {
	return beforeDecode(func(string) error { g.pass(); return nil })
}
