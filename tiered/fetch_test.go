package tiered_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
)

type loaded = winnow.Loaded[string]

func lasting(ttl time.Duration) loaded {
	return loaded{Value: "v", EntryOptions: winnow.EntryOptions{TTL: ttl}}
}

// fetch returns the value and its source, as in "v from cache".
func fetch(ctx context.Context, c *cache, key string, l loaded) (string, error) {
	value, source, err := c.Fetch(ctx, key, func(context.Context, string) (loaded, error) { return l, nil })
	return value + " from " + source.String(), err
}

func requireFetch(t *testing.T, c *cache, key string, l loaded, want string) {
	t.Helper()
	got, err := fetch(t.Context(), c, key, l)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestLoaderDecidesTheTTL(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, func(c *config) { c.TTL, c.OutageTTL = time.Hour, time.Hour })
	s.Do("SET", "p:hit", "stored")
	keys := []string{"hit", "default", "own", "forever", "unstored", "none"}
	got, err := c.FetchAll(t.Context(), keys, func(context.Context, []string) (map[string]loaded, error) {
		return map[string]loaded{
			"default": lasting(0), "own": lasting(1000 * time.Second), "forever": lasting(winnow.Forever),
			"unstored": {Value: "v", NoStore: true},
		}, nil
	})
	require.NoError(t, err)
	fresh := winnow.Fetched[string]{Value: "v", Source: winnow.FromLoader}
	require.Equal(t, map[string]winnow.Fetched[string]{
		"hit": {Value: "stored", Source: winnow.FromCache}, "default": fresh, "own": fresh, "forever": fresh, "unstored": fresh,
	}, got)
	require.InDelta(t, 3600, s.Int("TTL", "p:default"), 100)
	require.InDelta(t, 1000, s.Int("TTL", "p:own"), 100)
	require.EqualValues(t, -1, s.Int("TTL", "p:forever"))

	_, err = fetch(t.Context(), c, "bad", lasting(-1))
	require.ErrorIs(t, err, winnow.ErrBadTTL)
	require.Zero(t, s.Int("EXISTS", "p:unstored", "p:none", "p:bad"))

	t.Log("it decides in an outage too")
	s.Kill()
	for range 2 {
		requireFetch(t, c, "unstored", loaded{Value: "v", NoStore: true}, "v from loader")
	}
	requireFetch(t, c, "brief", lasting(time.Nanosecond), "v from loader")
	await(t, "the value to expire", func() bool { return load(t, c, "brief", "next") == "next" })
}

func TestFetchTellsTheSource(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s, sharing), open(t, s, sharing)
	for _, want := range []string{"v from loader", "v from cache", "v from cache"} {
		requireFetch(t, c, "k", lasting(0), want)
	}

	finish := slowLoad(t, other, "remote", "theirs")
	result := background(t, func() (string, error) { return fetch(t.Context(), c, "remote", lasting(0)) })
	await(t, "a caller to wait", func() bool { return c.Stats().Waits > 0 })
	finish()
	require.Equal(t, "theirs from shared", result())

	await(t, "a caller to join a load in its process", func() bool { // It nearly always does at once.
		require.NoError(t, c.Delete(t.Context(), "k"))
		finish := slowLoad(t, c, "k", "first")
		misses := c.Stats().Misses
		result := background(t, func() (string, error) { return fetch(t.Context(), c, "k", lasting(0)) })
		await(t, "a caller to miss", func() bool { return c.Stats().Misses > misses })
		get(t, c, "k")
		finish()
		got := result()
		require.Contains(t, []string{"first from shared", "first from cache"}, got)
		return got == "first from shared"
	})
}
