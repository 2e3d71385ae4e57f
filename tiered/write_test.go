package tiered_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
)

func TestSetAllAndDeleteAll(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, ctx := open(t, s, func(c *config) { c.TTL = time.Hour }), t.Context()
	keys := setMany(s, 600, "old")
	_, want := numbered(len(keys))
	awaitLocal(t, c, "599", "old")
	require.NoError(t, c.SetAll(ctx, want))
	values, err := c.GetAll(ctx, keys)
	require.NoError(t, err)
	require.Equal(t, want, values)
	require.InDelta(t, 3600, s.Int("TTL", "p:599"), 100)

	finish := slowLoad(t, c, "slow", "stale")
	require.NoError(t, c.DeleteAll(ctx, append(keys, "slow")))
	require.Zero(t, c.Stats().Entries)
	finish()
	require.Zero(t, s.Int("DBSIZE"))
	require.NoError(t, errors.Join(c.SetAll(ctx, nil), c.DeleteAll(ctx, nil)))
}

func TestJitterPostponesEachExpiry(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, ctx := open(t, s, func(c *config) { c.TTL, c.Jitter = time.Hour, time.Hour }), t.Context()
	keys, values := numbered(60)
	for _, write := range []func() error{
		func() error { return c.SetAll(ctx, values) },
		func() error { _, err := c.GetOrLoadAll(ctx, keys, echo); return err },
	} {
		s.Do("FLUSHALL")
		require.NoError(t, write())
		least, most := int64(1<<62), int64(0)
		for _, key := range keys {
			ttl := s.Int("TTL", "p:"+key)
			least, most = min(least, ttl), max(most, ttl)
		}
		require.Greater(t, least, int64(3500))
		require.LessOrEqual(t, most, int64(7200))
		require.Greater(t, most-least, int64(1200))
	}
	for _, never := range []time.Duration{0, winnow.Forever, winnow.Forever - 1} {
		require.NoError(t, c.SetWithTTL(ctx, "k", "v", never))
		require.EqualValues(t, -1, s.Int("TTL", "p:k"))
	}
}

func TestAnotherProgramsStringStaysUntilThereIsAValue(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, withHeader, remembering, sharing)
	s.Do("SET", "p:k", "theirs", "EX", "1000")
	for _, want := range []error{winnow.ErrNotFound, errors.ErrUnsupported} {
		_, err := c.GetOrLoad(t.Context(), "k", failing(want))
		require.ErrorIs(t, err, want)
	}
	_, err := c.GetOrLoad(t.Context(), "k", func(context.Context, string) (string, error) { panic("bug") })
	require.ErrorAs(t, err, new(*winnow.PanicError))

	finish := slowLoad(t, c, "k", "stale")
	require.Equal(t, "theirs", s.Text("GET", "p:k"))
	require.InDelta(t, 1000, s.Int("TTL", "p:k"), 100)

	t.Log("a write or a delete during the load still wins")
	s.Do("SET", "p:k", "their next")
	finish()
	require.Equal(t, "their next", s.Text("GET", "p:k"))
	finish = slowLoad(t, c, "k", "stale")
	s.Do("DEL", "p:k")
	finish()
	require.Zero(t, s.Int("DBSIZE"))
}
