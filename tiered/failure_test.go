//go:build go1.25

package tiered_test

import (
	"context"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

// outage is a way for a server to fail and come back.
type outage struct{ begin, end func(*redistest.Server) }

var outages = map[string]outage{
	"kill":  {(*redistest.Server).Kill, (*redistest.Server).Restart},
	"pause": {(*redistest.Server).Pause, (*redistest.Server).Resume},
}

// requireDegraded checks each call on a key whose server is out. Every read that
// falls back costs one failed request, and so at most one timeout.
func requireDegraded(t *testing.T, c *cache, h *hook, key string) {
	t.Helper()
	before, ctx := c.Stats(), t.Context()
	_, found, err := c.Get(ctx, key)
	require.False(t, found)
	require.ErrorIs(t, err, tiered.ErrRedis)
	require.NotErrorIs(t, err, context.DeadlineExceeded)
	require.Equal(t, "loaded", load(t, c, key, "loaded"))
	require.ErrorIs(t, c.Set(ctx, key, "lost"), tiered.ErrRedis)
	require.ErrorIs(t, c.Delete(ctx, key), tiered.ErrRedis)
	require.Equal(t, before.RedisErrors+4, c.Stats().RedisErrors)
	require.Equal(t, c.Stats().RedisErrors, h.count(tiered.ErrRedis))
	require.Zero(t, c.Stats().Entries)
}

// requireRecovers checks that writes work again, and that copies are tracked.
func requireRecovers(t *testing.T, c *cache, s *redistest.Server, key string) {
	t.Helper()
	awaitSet(t, c, key, "back")
	await(t, "a local copy", func() bool { // Failed writes may yet land on the key.
		s.Do("SET", "p:"+key, "before")
		hits := c.Stats().LocalHits
		_, _, _ = c.Get(t.Context(), key)
		value, _, _ := c.Get(t.Context(), key)
		return value == "before" && c.Stats().LocalHits > hits
	})
	s.Do("SET", "p:"+key, "after")
	awaitLocal(t, c, key, "after")
}

func TestOutageAndRecovery(t *testing.T) {
	t.Parallel()
	for name, o := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := redistest.Start(t)
			var h hook
			c := open(t, s, impatient, h.install)
			awaitSet(t, c, "k", "v")
			awaitLocal(t, c, "k", "v")
			o.begin(s)
			awaitEmpty(t, c) // with no call to bring it about
			requireDegraded(t, c, &h, "k")
			o.end(s)
			requireRecovers(t, c, s, "k")
		})
	}
}

// awaitFailFast waits until the key's hung server is no longer waited for.
func awaitFailFast(t *testing.T, c *cache, key string) {
	t.Helper()
	await(t, "a read to fail without waiting", func() bool {
		_, _, err := c.Get(t.Context(), key)
		require.ErrorIs(t, err, tiered.ErrRedis)
		return strings.Contains(err.Error(), "has stopped answering")
	})
}

func TestCloseDuringHangLeavesNoGoroutine(t *testing.T) {
	s := redistest.Start(t)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	c := open(t, s, impatient)
	s.Pause()
	awaitFailFast(t, c, "k")
	require.NoError(t, c.Close())
}

func TestNewDuringOutage(t *testing.T) {
	t.Parallel()
	for name, o := range outages {
		for _, single := range []bool{false, true} {
			t.Run(name+"/single="+strconv.FormatBool(single), func(t *testing.T) {
				t.Parallel()
				s := redistest.Start(t)
				o.begin(s)
				var h hook
				c := open(t, s, impatient, h.install, func(c *config) { c.Redis.ForceSingleClient = single })
				require.EqualValues(t, 1, h.count(tiered.ErrRedis))
				require.Equal(t, "loaded", load(t, c, "k", "loaded"))
				o.end(s)
				requireRecovers(t, c, s, "k")
			})
		}
	}
}

func TestLoadAcrossARestartIsNotStored(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)
	leased := slowLoad(t, c, "leased", "stale")
	s.Kill()
	unleased := slowLoad(t, c, "unleased", "stale")
	s.Restart()
	awaitSet(t, c, "other", "v")
	require.Equal(t, "stale", leased())
	require.Equal(t, "stale", unleased())
	require.Equal(t, absent, get(t, c, "leased"))
	require.Equal(t, absent, get(t, c, "unleased"))
}

// More calls than rueidis's queue holds wait there with no regard for a context.
// Here it would never make room, since only the callers' deadlines are short.
func TestCallersLeaveAFullQueue(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, func(c *config) { c.Redis.RingScaleEachConn = 2 })
	s.Pause()
	defer s.Resume()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	var results []func() string
	for i := range 20 {
		results = append(results, background(t, func() (string, error) {
			return c.Set(ctx, strconv.Itoa(i), "v").Error(), nil
		}))
	}
	for _, result := range results {
		require.Equal(t, context.DeadlineExceeded.Error(), result())
	}
	require.Zero(t, c.Stats().RedisErrors)
}

func TestHungBulkReadCostsOneTimeout(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, impatient)
	awaitSet(t, c, "k", "v")
	s.Pause()
	defer s.Resume()
	failed := c.Stats().RedisErrors
	keys, want := numbered(2000)
	values, err := c.GetOrLoadAll(t.Context(), keys, echo)
	require.NoError(t, err)
	require.Equal(t, want, values)
	require.Equal(t, failed+1, c.Stats().RedisErrors)
}

func TestFullRedisStillServesReads(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("SET", "p:k", "v")
	s.Do("CONFIG", "SET", "maxmemory", "1")
	c := open(t, s)
	err := c.Set(t.Context(), "new", "v")
	require.ErrorIs(t, err, tiered.ErrRedis)
	require.ErrorContains(t, err, "OOM")
	require.Equal(t, "loaded", load(t, c, "new", "loaded"))
	awaitLocal(t, c, "k", "v")
	require.EqualValues(t, 2, c.Stats().RedisErrors)
}

// slowConn delivers one byte every few milliseconds once it is told to, if it is the
// connection that invalidations come by.
type slowConn struct {
	net.Conn
	slow    *atomic.Bool
	tracked atomic.Bool
}

func (c *slowConn) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "TRACKING") {
		c.tracked.Store(true)
	}
	return c.Conn.Write(p)
}

func (c *slowConn) Read(p []byte) (int, error) {
	if c.tracked.Load() && c.slow.Load() {
		time.Sleep(5 * time.Millisecond)
		p = p[:1]
	}
	return c.Conn.Read(p)
}

func slowWhen(slow *atomic.Bool) func(*config) {
	return dialWith(func(conn net.Conn) net.Conn { return &slowConn{Conn: conn, slow: slow} })
}

// Redis announces a client's own write after the reply, here long after.
func TestOwnWriteIsSeenBeforeItsInvalidation(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("SET", "p:k", "old")
	var slow atomic.Bool
	c := open(t, s, slowWhen(&slow))
	awaitLocal(t, c, "k", "old")
	slow.Store(true)
	defer slow.Store(false)
	require.NoError(t, c.Set(t.Context(), "k", "new"))
	require.Equal(t, "new", get(t, c, "k"))
	require.NoError(t, c.Delete(t.Context(), "k"))
	require.Equal(t, absent, get(t, c, "k"))
}

// Replies that keep coming stop rueidis from pinging, however far behind they are.
func TestBacklogEmptiesLocalLevel(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	var slow atomic.Bool
	c := open(t, s, impatient, slowWhen(&slow))
	keys := setMany(s, 500, "value")
	awaitSet(t, c, "k", "old")
	awaitLocal(t, c, "k", "old")
	slow.Store(true)
	defer slow.Store(false)

	// Their replies take 40 s to arrive, and their callers do not wait for a timeout.
	ctx, cancel := context.WithTimeout(t.Context(), shortTimeout/2)
	defer cancel()
	var wg sync.WaitGroup
	for _, key := range keys {
		wg.Go(func() { _, _, _ = c.Get(ctx, key) })
	}
	wg.Wait()
	s.Do("SET", "p:k", "new")
	awaitEmpty(t, c)
	await(t, "the clear to be counted", func() bool { return c.Stats().Clears > 0 })
}
