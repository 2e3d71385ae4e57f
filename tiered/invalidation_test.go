package tiered_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

func TestAnyClientsWriteInvalidates(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s), open(t, s)
	for name, step := range map[string]struct {
		write func()
		want  string
	}{
		"Set":    {func() { require.NoError(t, other.Set(t.Context(), "k", "new")) }, "new"},
		"Delete": {func() { require.NoError(t, other.Delete(t.Context(), "k")) }, absent},
		"SET":    {func() { s.Do("SET", "p:k", "new") }, "new"},
		"APPEND": {func() { s.Do("APPEND", "p:k", "er") }, "older"},
		"UNLINK": {func() { s.Do("UNLINK", "p:k") }, absent},
		"RENAME": {func() { s.Do("RENAME", "p:k", "elsewhere") }, absent},
		"EXPIRE": {func() { s.Do("PEXPIRE", "p:k", "1") }, absent},
		"EVAL":   {func() { s.Do("EVAL", "redis.call('SET', KEYS[1], 'new')", "1", "p:k") }, "new"},
	} {
		// The copy may come of this cache's own Set or load, and be tracked all the same.
		for _, fill := range []func(){
			func() { s.Do("SET", "p:k", "old") },
			func() { require.NoError(t, c.Set(t.Context(), "k", "old")) },
			func() { require.NoError(t, c.Delete(t.Context(), "k")); load(t, c, "k", "old") },
		} {
			fill()
			awaitLocal(t, c, "k", "old")
			step.write()
			await(t, name+" to be seen", func() bool { return get(t, c, "k") == step.want })
		}
	}
	require.Zero(t, c.Stats().Clears)
}

func TestInvalidationOvertakesRead(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for want, command := range map[string][]string{"new": {"SET", "p:k", "new"}, absent: {"FLUSHALL"}} {
		g := newGate()
		c := open(t, s, gatedDecode(g))
		s.Do("SET", "p:k", "old")
		slow := background(t, func() (string, error) {
			value, _, err := c.Get(t.Context(), "k")
			return value, err
		})
		receive(t, g.reached)
		s.Do(command...)
		await(t, "the invalidation", func() bool { return c.Stats().Invalidations+c.Stats().Clears > 0 })
		close(g.opened)
		require.Equal(t, "old", slow())
		require.Equal(t, want, get(t, c, "k"))
	}
}

func TestFlushOrLostConnectionEmptiesLocalLevel(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)
	for _, command := range [][]string{{"FLUSHALL"}, {"FLUSHDB", "ASYNC"}, {"CLIENT", "KILL", "TYPE", "normal"}} {
		s.Do("MSET", "p:a", "1", "p:b", "2")
		awaitLocal(t, c, "a", "1")
		awaitLocal(t, c, "b", "2")
		clears := c.Stats().Clears
		s.Do(command...)
		await(t, "a clear", func() bool { return c.Stats().Clears > clears })
		require.Zero(t, c.Stats().Entries)
	}
	// The new connection is tracked too.
	awaitLocal(t, c, "a", "1")
	s.Do("SET", "p:a", "3")
	awaitLocal(t, c, "a", "3")
}

func TestKeysThatRedisStopsTrackingAreDropped(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--tracking-table-max-keys", "10")
	c := open(t, s)
	for i := range 50 {
		s.Do("SET", "p:"+strconv.Itoa(i), "old")
		require.Equal(t, "old", get(t, c, strconv.Itoa(i)))
	}
	await(t, "untracked copies to go", func() bool { return c.Stats().Entries <= 10 })
}

func TestEvictionInRedisInvalidates(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--maxmemory-policy", "allkeys-random")
	s.Do("SET", "p:k", "v")
	c := open(t, s)
	awaitLocal(t, c, "k", "v")
	s.Do("CONFIG", "SET", "maxmemory", "1")
	awaitEmpty(t, c)
}
