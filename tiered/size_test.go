package tiered_test

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

func TestOnlyWhatIsKeptIsTracked(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, func(c *config) { c.MaxValueBytes = 5 })
	s.Do("MSET", "p:kept", "v", "p:large", "123456")
	s.Do("RPUSH", "p:list", "x")
	s.Do("HSET", "p:lease", "winnow-lease", "1", "token", "")
	keys, _ := numbered(1000)
	values, _ := c.GetAll(t.Context(), append(keys, "kept", "large", "list", "lease"))
	require.Equal(t, map[string]string{"kept": "v"}, values)
	_, err := c.GetOrLoadAll(t.Context(), keys[:500], echo)
	require.NoError(t, err)
	_, err = c.GetOrLoadAll(t.Context(), keys[500:], func(context.Context, []string) (map[string]string, error) { return nil, nil })
	require.NoError(t, err)
	require.Equal(t, "1", s.Info("tracking_total_keys"))

	t.Log("so the cache's own leases are not counted as invalidations")
	s.Do("DEL", "p:kept")
	await(t, "the invalidation", func() bool { return c.Stats().Entries == 0 && c.Stats().Invalidations > 0 })
	require.EqualValues(t, 1, c.Stats().Invalidations)
}

// meter finds the most bytes that go one way on a connection before any come back.
type meter struct {
	net.Conn
	read, written atomic.Int64
	longest       *atomic.Int64
}

func (m *meter) note(run int64) {
	if run > m.longest.Load() {
		m.longest.Store(run)
	}
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	m.written.Store(0)
	m.note(m.read.Add(int64(n)))
	return n, err
}

func (m *meter) Write(p []byte) (int, error) {
	m.read.Store(0)
	m.note(m.written.Add(int64(len(p))))
	return m.Conn.Write(p)
}

func TestPipelinesAreBoundedByBytes(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	var longest atomic.Int64
	c := open(t, s, dialWith(func(conn net.Conn) net.Conn { return &meter{Conn: conn, longest: &longest} }))
	keys, want := numbered(100)
	for _, key := range keys {
		want[key] = strings.Repeat(key, 30_000)
	}
	require.NoError(t, c.SetAll(t.Context(), want))
	values, err := c.GetAll(t.Context(), keys)
	require.NoError(t, err)
	require.Equal(t, want, values)
	require.Greater(t, longest.Load(), int64(60_000))
	require.Less(t, longest.Load(), int64(260<<10))
}

func TestLargeValueIsKeptAndInvalidated(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, large := open(t, s), strings.Repeat("x", 1<<20)
	load(t, c, "k", large)
	awaitLocal(t, c, "k", large)
	s.Do("APPEND", "p:k", "y")
	awaitLocal(t, c, "k", large+"y")
}

func TestValueAboveTheServersLimitHarmsOnlyItself(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"--proto-max-bulk-len", "--client-query-buffer-limit"} {
		s := redistest.Start(t, limit, "1mb")
		c, huge := open(t, s), strings.Repeat("x", 2<<20)
		s.Do("SET", "p:k", "v")
		awaitLocal(t, c, "k", "v")
		for range 10 {
			require.Equal(t, huge, load(t, c, "huge", huge))
		}
		require.Zero(t, s.Int("EXISTS", "p:huge"), "its lease is given up")
		err := c.SetAll(t.Context(), map[string]string{"huge": huge, "large": huge[:500_000], "small": "v"})
		require.ErrorIs(t, err, tiered.ErrRedis)
		require.EqualValues(t, 2, s.Int("EXISTS", "p:large", "p:small"))
		require.Equal(t, 1, c.Stats().Entries)
		require.Zero(t, c.Stats().Clears)
	}
}

// choked stops delivering once it has read a megabyte.
type choked struct {
	net.Conn
	read int
}

func (c *choked) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if c.read += n; c.read < 1<<20 || err != nil {
			return n, err
		}
	}
}

func TestValueTooSlowToReadHarmsOnlyItself(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("MSET", "p:huge", strings.Repeat("x", 2<<20), "p:k", "v")
	c := open(t, s, func(c *config) { c.Timeout = time.Second }, dialWith(func(conn net.Conn) net.Conn { return &choked{Conn: conn} }))
	values, err := c.GetAll(t.Context(), []string{"huge", "k"})
	require.ErrorIs(t, err, tiered.ErrRedis)
	require.Equal(t, map[string]string{"k": "v"}, values)
	require.Equal(t, absent, get(t, c, "next"), "the next read is not stuck behind it")
	require.Equal(t, 1, c.Stats().Entries)
	require.Zero(t, c.Stats().Clears)
}

func TestMaxValueBytes(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	var h hook
	c := open(t, s, h.install, func(c *config) { c.MaxValueBytes = 5 })
	require.NoError(t, c.Set(t.Context(), "k", "12345"))
	require.Equal(t, "12345", get(t, c, "k"))
	err := c.SetAll(t.Context(), map[string]string{"k": "123456", "other": "v"})
	require.ErrorIs(t, err, winnow.ErrTooLarge)
	require.ErrorContains(t, err, `"p:k" has 6 bytes`)
	require.Equal(t, absent, get(t, c, "k"))
	require.Equal(t, "v", get(t, c, "other"))

	require.Equal(t, "123456", load(t, c, "k", "123456"))
	require.Zero(t, s.Int("EXISTS", "p:k"))

	s.Do("SET", "p:k", "another's")
	_, _, err = c.Get(t.Context(), "k")
	require.ErrorIs(t, err, winnow.ErrTooLarge)
	require.Equal(t, "v", load(t, c, "k", "v"))
	require.Equal(t, "another's", s.Text("GET", "p:k"))
	require.EqualValues(t, 4, c.Stats().TooLarge)
	require.EqualValues(t, 4, h.count(winnow.ErrTooLarge))
}
