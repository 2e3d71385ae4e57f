//go:build go1.25

package tiered_test

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

// name stands for a DNS name, which leads to one server at a time.
type name struct {
	server atomic.Pointer[redistest.Server]
	dials  atomic.Int64
}

func nameOf(s *redistest.Server) *name {
	n := new(name)
	n.server.Store(s)
	return n
}

func (n *name) install(c *config) {
	c.Redis.DialCtxFn = func(ctx context.Context, _ string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
		n.dials.Add(1)
		return d.DialContext(ctx, "tcp", n.server.Load().Addr)
	}
}

func TestDemotedPrimaryIsLeft(t *testing.T) {
	t.Parallel()
	old := redistest.Start(t)
	next := redistest.StartReplica(t, old)
	n := nameOf(old)
	writer, reader := open(t, old, n.install), open(t, old, n.install)
	require.NoError(t, writer.SetAll(t.Context(), map[string]string{"k": "old", "kept": "v"}))
	awaitLocal(t, writer, "k", "old")
	awaitLocal(t, reader, "k", "old")
	old.HandOver()

	t.Log("while the name has not moved, the replica serves reads")
	require.ErrorContains(t, writer.Delete(t.Context(), "k"), "READONLY")
	require.Equal(t, absent, get(t, writer, "k"))
	dials := n.dials.Load()
	await(t, "the name to be tried again", func() bool { return n.dials.Load() >= dials+2 })
	awaitLocal(t, writer, "kept", "v")
	require.Zero(t, writer.Stats().Clears)

	t.Log("both follow the name, even the one that never writes")
	n.server.Store(next)
	await(t, "the old primary to be left", func() bool { return old.Info("connected_clients") == "2" }) // the test and its primary
	old.Kill()
	awaitAbsent(t, reader, "k")
	requireRecovers(t, writer, next, "k")
	awaitLocal(t, reader, "k", "after")
}

// The name moves to another primary, and only the connection for writes breaks.
func TestConnectionsMoveTogether(t *testing.T) {
	t.Parallel()
	old, next := redistest.Start(t), redistest.Start(t)
	n := nameOf(old)
	c := open(t, old, n.install)
	require.NoError(t, c.Set(t.Context(), "k", "old"))
	awaitLocal(t, c, "k", "old")
	n.server.Store(next)
	for line := range strings.Lines(old.Text("CLIENT", "LIST")) {
		if strings.Contains(line, " cmd=set ") {
			old.Do("CLIENT", "KILL", "ID", strings.Split(strings.Fields(line)[0], "=")[1])
		}
	}
	awaitSet(t, c, "k", "new")
	require.Equal(t, "new", get(t, c, "k"))
	require.Equal(t, "new", next.Text("GET", "p:k"))
}

func TestSentinel(t *testing.T) {
	t.Parallel()
	for how, end := range map[string]func(*redistest.Server){"planned": func(*redistest.Server) {}, "crash": (*redistest.Server).Kill} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			old := redistest.Start(t)
			next := redistest.StartReplica(t, old)
			sentinel := redistest.StartSentinel(t, old)
			_, err := tiered.New(configFor(sentinel, func(c *config) { c.Redis.Sentinel.MasterSet = "unknown" }))
			require.ErrorContains(t, err, "No such master")

			asInManual(t, old)
			writer := open(t, sentinel, asInManual(t, next), func(c *config) { c.Redis.Sentinel.MasterSet = redistest.MasterSet })
			reader := open(t, sentinel, at("redis://"+sentinel.Addr+"?master_set="+redistest.MasterSet))
			requireRecovers(t, writer, old, "k")
			awaitLocal(t, reader, "k", "after")

			end(old)
			sentinel.Promote(next)
			next.Do("SET", "p:k", "promoted")
			awaitLocal(t, reader, "k", "promoted")
			awaitLocal(t, writer, "k", "promoted")
			requireRecovers(t, writer, next, "k")
			awaitLocal(t, reader, "k", "after")
		})
	}
}

func TestReadsGoOnWhileWritesArePaused(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("MSET", "p:local", "1", "p:remote", "2", "p:deleted", "3")
	c := open(t, s, func(c *config) { c.Timeout = time.Second })
	awaitLocal(t, c, "local", "1")
	s.Do("CLIENT", "PAUSE", "600000", "WRITE")
	require.ErrorIs(t, c.Delete(t.Context(), "deleted"), tiered.ErrRedis)

	require.Equal(t, "2", get(t, c, "remote"))
	require.Equal(t, absent, get(t, c, "none"))
	require.Equal(t, "2", get(t, open(t, s), "remote"), "New does not wait for the pause")
	require.Equal(t, "loaded", load(t, c, "none", "loaded"))
	require.Equal(t, 2, c.Stats().Entries)
	require.Zero(t, c.Stats().Clears)
	s.Do("CLIENT", "UNPAUSE")
	await(t, "the delete", func() bool { return s.Int("EXISTS", "p:deleted") == 0 })
}

func TestRefusingServerIsNotDialledForEveryRequest(t *testing.T) {
	t.Parallel()
	for cause, o := range map[string]outage{
		"WRONGPASS": {
			func(s *redistest.Server) { s.Do("ACL", "SETUSER", "default", "resetpass", ">rotated") },
			func(s *redistest.Server) { s.Do("ACL", "SETUSER", "default", ">secret") },
		},
		"max number of clients": {
			func(s *redistest.Server) { s.Do("CONFIG", "SET", "maxclients", "1") },
			func(s *redistest.Server) { s.Do("CONFIG", "SET", "maxclients", "100") },
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			s := redistest.Start(t)
			n := nameOf(s)
			c := open(t, s, n.install, func(c *config) { c.Redis.Username, c.Redis.Password = "default", "secret" })
			o.begin(s)
			s.Do("CLIENT", "KILL", "TYPE", "normal")
			requirePaced(t, c, n, cause)
			o.end(s)
			requireRecovers(t, c, s, "k")
		})
	}
	t.Run("down from the start", func(t *testing.T) {
		t.Parallel()
		s := redistest.Start(t)
		s.Kill()
		n := nameOf(s)
		c := open(t, s, n.install)
		requirePaced(t, c, n, "refused")
		s.Restart()
		requireRecovers(t, c, s, "k")
	})
}

func requirePaced(t *testing.T, c *cache, n *name, cause string) {
	t.Helper()
	for range 1000 {
		require.Equal(t, "loaded", load(t, c, "k", "loaded"))
	}
	require.Less(t, n.dials.Load(), int64(100))
	await(t, "a request that is not dialled for to name the cause", func() bool {
		_, _, err := c.Get(t.Context(), "k")
		require.ErrorIs(t, err, tiered.ErrRedis)
		return strings.Contains(err.Error(), "waiting to dial") && strings.Contains(err.Error(), cause)
	})
}
