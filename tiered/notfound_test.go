package tiered_test

import (
	"cmp"
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
)

func remembering(c *config) { c.NotFoundTTL = time.Hour }

func requireNotFound(t *testing.T, c *cache, key string, load func(context.Context, string) (string, error)) {
	t.Helper()
	_, err := c.GetOrLoad(t.Context(), key, load)
	require.ErrorIs(t, err, winnow.ErrNotFound)
}

func TestNotFoundIsRememberedForTheFleet(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s, remembering), open(t, s, remembering)
	requireNotFound(t, c, "k", failing(fmt.Errorf("no row: %w", winnow.ErrNotFound)))
	fields, err := s.Do("HGETALL", "p:k").AsStrMap()
	require.NoError(t, err)
	require.Equal(t, map[string]string{"winnow-lease": "1"}, fields)
	require.InDelta(t, 3600, s.Int("TTL", "p:k"), 100)

	requireNotFound(t, other, "k", constant("v"))
	requireNotFound(t, other, "k", constant("v"))
	require.Equal(t, absent, get(t, other, "k"))
	values, err := other.GetOrLoadAll(t.Context(), []string{"k"}, echo)
	require.NoError(t, err)
	require.Empty(t, values)
	require.EqualValues(t, 3, other.Stats().LocalHits)
	require.Zero(t, other.Stats().Loads)

	t.Log("any write ends it")
	require.NoError(t, c.Delete(t.Context(), "k"))
	awaitEmpty(t, other)
	require.Equal(t, "v", load(t, other, "k", "v"))

	t.Log("a process that does not remember is not bound by it")
	requireNotFound(t, c, "j", failing(winnow.ErrNotFound))
	require.Equal(t, "v", load(t, open(t, s), "j", "v"))
	awaitLocal(t, c, "j", "v")

	t.Log("one that a write overtook is not remembered")
	requireNotFound(t, c, "i", func(ctx context.Context, key string) (string, error) {
		return "", cmp.Or(other.Delete(ctx, key), winnow.ErrNotFound)
	})
	require.Equal(t, "v", load(t, c, "i", "v"))
}

func TestNotFoundExpiresUnannounced(t *testing.T) {
	t.Parallel()
	const ttl = 200 * time.Millisecond
	c := open(t, startSilent(t), func(c *config) { c.NotFoundTTL = ttl })
	requireNotFound(t, c, "k", failing(winnow.ErrNotFound))
	stored := time.Now()
	get(t, c, "k")
	await(t, "the TTL to pass", func() bool { return time.Since(stored) > ttl+time.Millisecond })
	require.Equal(t, "v", load(t, c, "k", "v"))
}

func TestWaiterGetsTheHoldersNotFound(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	holder, c := open(t, s, sharing, remembering), open(t, s, sharing, remembering)
	g := newGate()
	ask := func(c *cache) func() string {
		return background(t, func() (string, error) {
			_, err := c.GetOrLoad(t.Context(), "k", func(context.Context, string) (string, error) { g.pass(); return "", winnow.ErrNotFound })
			return err.Error(), nil
		})
	}
	first := ask(holder)
	receive(t, g.reached)
	second := ask(c)
	await(t, "a caller to wait", func() bool { return c.Stats().Waits > 0 })
	close(g.opened)
	require.Equal(t, winnow.ErrNotFound.Error(), first())
	require.Equal(t, winnow.ErrNotFound.Error(), second())
	require.Zero(t, c.Stats().Loads)
}

func TestNotFoundsHaveWeight(t *testing.T) {
	t.Parallel()
	c := open(t, redistest.Start(t), remembering, func(c *config) {
		c.Capacity, c.MaxWeight, c.Weigher = 0, 10, func(_, _ string) int64 { panic("weighed a not-found") }
	})
	keys, _ := numbered(50)
	for range 2 {
		_, err := c.GetOrLoadAll(t.Context(), keys, func(context.Context, []string) (map[string]string, error) { return nil, nil })
		require.NoError(t, err)
	}
	require.Equal(t, 10, c.Stats().Entries)
}

func TestOnlyTheBareErrNotFoundSpeaksForABulkLoad(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, remembering)
	loadAll := func(err error) (map[string]string, error) {
		return c.GetOrLoadAll(t.Context(), []string{"a", "b"}, func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"a": "v"}, err
		})
	}
	wrapped := fmt.Errorf("row b: %w", winnow.ErrNotFound)
	values, err := loadAll(wrapped)
	require.Equal(t, wrapped, err)
	require.Empty(t, values)
	require.Zero(t, s.Int("DBSIZE"))

	values, err = loadAll(winnow.ErrNotFound)
	require.NoError(t, err)
	require.Empty(t, values)
	requireNotFound(t, c, "a", constant("v"))
	require.EqualValues(t, 1, c.Stats().LoadErrors)
}
