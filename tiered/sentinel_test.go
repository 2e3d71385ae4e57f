//go:build go1.25

package tiered_test

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

func throughSentinel(c *config) { c.Redis.Sentinel.MasterSet = redistest.MasterSet }

// watched returns a primary that has a replica, and its Sentinel.
func watched(t *testing.T) (primary, replica, sentinel *redistest.Server) {
	primary = redistest.Start(t)
	replica = redistest.StartReplica(t, primary)
	return primary, replica, redistest.StartSentinel(t, primary)
}

// repoint has a Sentinel name another server, with no announcement of a switch.
func repoint(t *testing.T, sentinel, to *redistest.Server) {
	host, port, err := net.SplitHostPort(to.Addr)
	require.NoError(t, err)
	sentinel.Do("SENTINEL", "REMOVE", redistest.MasterSet)
	sentinel.Do("SENTINEL", "MONITOR", redistest.MasterSet, host, port, "1")
}

func awaitListener(t *testing.T, sentinel *redistest.Server) {
	t.Helper()
	await(t, "a subscription to Sentinel", func() bool { return strings.Contains(sentinel.Text("CLIENT", "LIST"), " sub=1 ") })
}

// The old server stays up and a primary, so only asking Sentinel can tell.
func TestUnannouncedMoveIsFollowed(t *testing.T) {
	t.Parallel()
	for name, channels := range map[string]string{"listening": "allchannels", "not allowed to listen": "resetchannels"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			old, _, sentinel := watched(t)
			next := redistest.Start(t)
			old.Do("SET", "p:k", "old")
			next.Do("SET", "p:k", "new")
			sentinel.Do("ACL", "SETUSER", "watcher", "on", ">word", "+@all", channels)
			c := open(t, sentinel, throughSentinel, func(c *config) {
				c.Redis.Sentinel.Username, c.Redis.Sentinel.Password = "watcher", "word"
			})
			awaitLocal(t, c, "k", "old")
			await(t, "the attempt to subscribe", func() bool {
				denials, _ := sentinel.Do("ACL", "LOG").ToArray()
				return len(denials) > 0 || strings.Contains(sentinel.Text("CLIENT", "LIST"), " sub=1 ")
			})
			repoint(t, sentinel, next)
			awaitLocal(t, c, "k", "new")
			requireRecovers(t, c, next, "k")
		})
	}
}

func TestSentinelThatIsDownOrNamesAReplicaIsPassedOver(t *testing.T) {
	t.Parallel()
	primary, replica, good := watched(t)
	down, behind := redistest.Start(t), redistest.StartSentinel(t, primary)
	down.Kill()
	other := redistest.StartReplica(t, replica)
	repoint(t, behind, other)
	c := open(t, good, throughSentinel, at(down.Addr, behind.Addr, good.Addr))
	require.NoError(t, c.Set(t.Context(), "k", "v"))
	require.Equal(t, "v", primary.Text("GET", "p:k"))
}

func TestSentinelsAreLearnedFromEachOther(t *testing.T) {
	t.Parallel()
	old, _, first := watched(t)
	second := redistest.StartSentinel(t, old)
	await(t, "the Sentinels to meet", func() bool {
		others, _ := first.Do("SENTINEL", "SENTINELS", redistest.MasterSet).ToArray()
		return len(others) == 1
	})
	c := open(t, first, throughSentinel)
	first.Kill()
	awaitListener(t, second)
	next := redistest.Start(t)
	next.Do("SET", "p:k", "new")
	repoint(t, second, next)
	awaitLocal(t, c, "k", "new")
}

func TestLossOfEverySentinelChangesNothing(t *testing.T) {
	t.Parallel()
	primary, _, sentinel := watched(t)
	var dials atomic.Int64
	c := open(t, sentinel, throughSentinel, func(c *config) {
		c.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			dials.Add(1)
			return d.DialContext(ctx, "tcp", addr)
		}
	})
	requireRecovers(t, c, primary, "k")
	awaitListener(t, sentinel)
	before := dials.Load()
	sentinel.Kill()
	await(t, "Sentinel to be tried twice", func() bool { return dials.Load() >= before+2 })
	primary.Do("SET", "p:k", "new")
	awaitLocal(t, c, "k", "new")
	require.NoError(t, c.Set(t.Context(), "k", "own"))
	require.Zero(t, c.Stats().Clears)

	var h hook
	open(t, sentinel, throughSentinel, h.install)
	require.EqualValues(t, 1, h.count(tiered.ErrRedis), "New reports it, and succeeds")
}
