//go:build go1.25

package tiered_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

func TestCallerAfterADeleteDoesNotGetAnUnguardedLoad(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s, func(c *config) { c.TTL, c.OutageTTL = time.Hour, time.Hour }), open(t, s)
	limit := func(bytes string) { s.Do("CONFIG", "SET", "maxmemory", bytes) }
	for what, step := range map[string]struct{ before, during func(key string) }{
		"the lease is refused": {func(string) { limit("1") }, func(string) {}},
		"the store is refused": {func(string) {}, func(string) { limit("1") }},
		"the key is no string": {func(key string) { s.Do("RPUSH", "p:"+key, "x") }, func(string) {}},
	} {
		for i := range 10 { // The caller nearly always joins before the load ends.
			key := what + strconv.Itoa(i)
			step.before(key)
			finish := slowLoad(t, c, key, "stale")
			step.during(key)
			require.NoError(t, other.Delete(t.Context(), key))
			late := join(t, c, key, "fresh")
			require.Equal(t, "stale", finish(), what)
			require.Equal(t, "fresh", late(), what)
			limit("0")
		}
	}
}

func TestRefusedStoreLeavesNoLease(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	finish := slowLoad(t, open(t, s, sharing), "k", "v")
	s.Do("CONFIG", "SET", "maxmemory", "1")
	require.Equal(t, "v", finish())
	require.Zero(t, s.Int("DBSIZE"))
}

// Timeout is ten minutes here, so only the deadline can end each wait.
func TestShortDeadlineGetsTheLoadersValue(t *testing.T) {
	t.Parallel()
	pauseWrites := func(s *redistest.Server) { s.Do("CLIENT", "PAUSE", "600000", "WRITE") }
	begin := func(t *testing.T) (*redistest.Server, *cache, context.Context) {
		t.Parallel()
		s := redistest.Start(t)
		c := open(t, s)
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		t.Cleanup(cancel)
		return s, c, ctx
	}
	loadWithin := func(t *testing.T, ctx context.Context, c *cache, g *gate) func() string {
		return background(t, func() (string, error) {
			return c.GetOrLoad(ctx, "k", func(context.Context, string) (string, error) { g.pass(); return "loaded", nil })
		})
	}
	opened := func() *gate { g := newGate(); close(g.opened); return g }

	t.Run("read", func(t *testing.T) {
		s, c, ctx := begin(t)
		s.Pause()
		defer s.Resume()
		require.Equal(t, "loaded", loadWithin(t, ctx, c, opened())())
		require.EqualValues(t, 1, c.Stats().RedisErrors)
	})
	t.Run("lease", func(t *testing.T) {
		s, c, ctx := begin(t)
		pauseWrites(s)
		require.Equal(t, "loaded", loadWithin(t, ctx, c, opened())())
		s.Do("CLIENT", "UNPAUSE")
		await(t, "the late lease to be given up", func() bool { return s.Info("cmdstat_hdel") != "" && s.Int("DBSIZE") == 0 })
	})
	t.Run("store", func(t *testing.T) {
		s, c, ctx := begin(t)
		g := newGate()
		result := loadWithin(t, ctx, c, g)
		receive(t, g.reached)
		pauseWrites(s)
		close(g.opened)
		require.Equal(t, "loaded", result())
		s.Do("CLIENT", "UNPAUSE")
		awaitLocal(t, c, "k", "loaded")
	})
	t.Run("lease of a patient caller", func(t *testing.T) {
		s, c, ctx := begin(t)
		pauseWrites(s)
		defer s.Do("CLIENT", "UNPAUSE")
		patient := loadWithin(t, t.Context(), c, opened())
		await(t, "the lease to stall", func() bool { return s.Info("blocked_clients") == "1" })
		require.Equal(t, "loaded", loadWithin(t, ctx, c, opened())())
		require.Equal(t, "loaded", patient())
	})
	t.Run("a slow loader is not mistaken for Redis", func(t *testing.T) {
		s, c, ctx := begin(t)
		g := newGate()
		result := loadWithin(t, ctx, c, g)
		deadline, _ := ctx.Deadline()
		await(t, "half of the time to pass", func() bool { return time.Until(deadline) < 900*time.Millisecond })
		close(g.opened)
		require.Equal(t, "loaded", result())
		require.Equal(t, "loaded", s.Text("GET", "p:k"))
		require.Zero(t, c.Stats().RedisErrors)
	})
}

func TestOutageTTL(t *testing.T) {
	t.Parallel()
	for name, o := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := redistest.Start(t)
			c := open(t, s, impatient, remembering, func(c *config) { c.OutageTTL = time.Hour })
			o.begin(s)
			require.Equal(t, "first", load(t, c, "k", "first"))
			require.Equal(t, "first", load(t, c, "k", "second"))
			require.Equal(t, "first", get(t, c, "k"))
			require.EqualValues(t, 2, c.Stats().OutageHits)

			t.Log("a not-found is kept, and an error is not")
			for _, want := range []error{errors.ErrUnsupported, winnow.ErrNotFound} {
				_, err := c.GetOrLoad(t.Context(), "none", failing(want))
				require.ErrorIs(t, err, want)
			}
			_, err := c.GetOrLoad(t.Context(), "none", constant("v"))
			require.ErrorIs(t, err, winnow.ErrNotFound)

			t.Log("the cache's own delete removes a value, and overtakes a load")
			load(t, c, "own", "older")
			require.Error(t, c.Delete(t.Context(), "own"))
			finish := slowLoad(t, c, "own", "old")
			require.Error(t, c.Delete(t.Context(), "own"))
			finish()
			require.Equal(t, "new", load(t, c, "own", "new"))

			t.Log("recovery ends it, even for the next outage")
			o.end(s)
			awaitAbsent(t, c, "k")
			o.begin(s)
			require.Equal(t, "third", load(t, c, "k", "third"))
			o.end(s)
		})
	}
}

func TestOutageTTLBoundsTimeAndSize(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Kill()
	const bound = 50 * time.Millisecond
	for _, edit := range []func(*config){
		func(c *config) { c.OutageTTL = bound },
		func(c *config) { c.OutageTTL, c.TTL = time.Hour, bound },
	} {
		c := open(t, s, edit)
		load(t, c, "k", "old")
		loaded := time.Now()
		await(t, "the bound to pass", func() bool { return time.Since(loaded) > bound })
		require.Equal(t, "new", load(t, c, "k", "new"))
	}
	c := open(t, s, func(c *config) {
		c.OutageTTL, c.Capacity, c.MaxWeight, c.Weigher = time.Hour, 0, 100, func(_, _ string) int64 { return 10 }
	})
	keys, _ := numbered(100)
	_, err := c.GetOrLoadAll(t.Context(), keys, echo)
	require.NoError(t, err)
	require.Equal(t, 10, c.Stats().Entries)
}

func TestFailedDeleteIsRepeated(t *testing.T) {
	t.Parallel()
	for name, o := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := redistest.Start(t)
			keys := setMany(s, 3, "old")
			s.Do("SAVE")
			c := open(t, s, impatient, func(c *config) { c.MaxPendingDeletes = 2 })
			off := open(t, s, impatient, func(c *config) { c.MaxPendingDeletes = -1 })
			o.begin(s)
			awaitFailure := func(c *cache) {
				await(t, "deletes to stop reaching the socket", func() bool {
					err := c.Set(t.Context(), "other", "v")
					return name == "kill" || err != nil && strings.Contains(err.Error(), "has stopped answering")
				})
			}
			awaitFailure(c)
			awaitFailure(off)
			require.ErrorIs(t, c.DeleteAll(t.Context(), append(keys, keys[0])), tiered.ErrRedis)
			require.ErrorIs(t, off.Delete(t.Context(), keys[2]), tiered.ErrRedis)
			require.Equal(t, 2, c.Stats().PendingDeletes)
			require.EqualValues(t, 1, c.Stats().DroppedDeletes)
			require.Zero(t, off.Stats().PendingDeletes)

			o.end(s)
			await(t, "the deletes, with no call made", func() bool { return c.Stats().PendingDeletes == 0 })
			require.Zero(t, s.Int("EXISTS", "p:0", "p:1"))
			require.Equal(t, "old", s.Text("GET", "p:2"))
		})
	}
}

func TestPendingDeleteHidesTheOldValueUntilANewerWrite(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("SET", "p:k", "old")
	c := open(t, s)
	refuseWrites := func(replicas string) { s.Do("CONFIG", "SET", "min-replicas-to-write", replicas) }
	refuseWrites("1")
	require.ErrorContains(t, c.Delete(t.Context(), "k"), "NOREPLICAS")
	require.Equal(t, absent, get(t, c, "k"))
	require.Equal(t, "loaded", load(t, c, "k", "loaded"))
	refuseWrites("0")
	require.NoError(t, c.Set(t.Context(), "k", "new"))
	require.Zero(t, c.Stats().PendingDeletes)

	refuseWrites("1")
	require.Error(t, c.Delete(t.Context(), "k"))
	require.NoError(t, c.Close())
	require.Zero(t, c.Stats().PendingDeletes)
	require.EqualValues(t, 1, c.Stats().DroppedDeletes)
}
