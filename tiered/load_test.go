package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
)

func TestLoadIsStoredForEveryProcess(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s), open(t, s)
	require.Equal(t, "first", load(t, c, "k", "first"))
	require.Equal(t, "first", load(t, c, "k", "second"))
	require.Equal(t, "first", load(t, other, "k", "third"))
	awaitLocal(t, c, "k", "first")
	require.EqualValues(t, 1, c.Stats().Loads+other.Stats().Loads)
}

// join starts a GetOrLoad of a key that is being loaded, and returns once that has
// missed in Redis.
func join(t *testing.T, c *cache, key, value string) func() string {
	t.Helper()
	misses := c.Stats().Misses
	result := background(t, func() (string, error) { return c.GetOrLoad(t.Context(), key, constant(value)) })
	await(t, "a caller to miss", func() bool { return c.Stats().Misses > misses })
	get(t, c, key) // ends that read, which the next caller would otherwise share
	return result
}

func TestCallersShareALoad(t *testing.T) {
	t.Parallel()
	c := open(t, redistest.Start(t))
	results := []func() string{slowLoad(t, c, "k", "shared")}
	for range 8 {
		results = append(results, join(t, c, "k", "own"))
	}
	for _, result := range results {
		require.Equal(t, "shared", result())
	}
	require.EqualValues(t, 1, c.Stats().Loads)
}

func TestSlowLoadDoesNotOverwriteNewerWrite(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other, ctx := open(t, s), open(t, s), t.Context()
	for key, step := range map[string]struct {
		write func(key string)
		want  string
	}{
		"own Set":      {func(k string) { require.NoError(t, c.Set(ctx, k, "new")) }, "new"},
		"own Delete":   {func(k string) { require.NoError(t, c.Delete(ctx, k)) }, absent},
		"other Set":    {func(k string) { require.NoError(t, other.Set(ctx, k, "new")) }, "new"},
		"other Delete": {func(k string) { require.NoError(t, other.Delete(ctx, k)) }, absent},
		"SET":          {func(k string) { s.Do("SET", "p:"+k, "new") }, "new"},
		"DEL":          {func(k string) { s.Do("DEL", "p:"+k) }, absent},
		"FLUSHALL":     {func(string) { s.Do("FLUSHALL") }, absent},
	} {
		superseded := c.Stats().Superseded
		finish := slowLoad(t, c, key, "stale")
		step.write(key)
		require.Equal(t, "stale", finish(), key)
		require.Equal(t, step.want, get(t, c, key), key)
		require.Equal(t, step.want, get(t, other, key), key)
		require.Equal(t, superseded+1, c.Stats().Superseded, key)
	}
}

func TestSlowLoadCannotUseANewerLease(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b := open(t, s), open(t, s)
	stale := slowLoad(t, a, "k", "stale")
	s.Do("DEL", "p:k")
	fresh := slowLoad(t, b, "k", "fresh")
	stale()
	require.Equal(t, absent, get(t, a, "k"))
	fresh()
	require.Equal(t, "fresh", get(t, a, "k"))
}

func TestCallerAfterADeleteDoesNotGetTheOlderLoad(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)

	finish := slowLoad(t, c, "own", "stale")
	require.NoError(t, c.Delete(t.Context(), "own"))
	require.Equal(t, "fresh", load(t, c, "own", "fresh"))
	finish()

	for i := range 10 { // The caller nearly always joins before the load ends.
		key := strconv.Itoa(i)
		finish = slowLoad(t, c, key, "stale")
		s.Do("DEL", "p:"+key)
		late := join(t, c, key, "fresh")
		require.Equal(t, "stale", finish())
		require.Equal(t, "fresh", late())
	}
}

func TestWriteBetweenMissAndLeaseIsKept(t *testing.T) {
	t.Parallel()
	s, g := redistest.Start(t), newGate()
	c := open(t, s, beforeDecode(func(data string) error {
		if g.pass(); data == "bad" {
			return errors.New("garbled")
		}
		return nil
	}))
	s.Do("SET", "p:k", "bad")
	result := background(t, func() (string, error) { return c.GetOrLoad(t.Context(), "k", constant("loaded")) })
	receive(t, g.reached)
	s.Do("SET", "p:k", "new")
	close(g.opened)
	require.Equal(t, "new", result())
	require.Equal(t, "new", s.Text("GET", "p:k"))
	require.Zero(t, c.Stats().Loads)
}

func TestLoadThatOutlastsItsLeaseIsNotStored(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, func(c *config) { c.LeaseTTL = time.Millisecond })
	finish := slowLoad(t, c, "k", "v")
	await(t, "the lease to expire", func() bool { return s.Int("EXISTS", "p:k") == 0 })
	require.Equal(t, "v", finish())
	require.Equal(t, absent, get(t, c, "k"))
}

func TestFailedLoadGivesUpOnlyItsOwnLease(t *testing.T) {
	t.Parallel()
	s, errSource := redistest.Start(t), errors.New("source is down")
	c, other := open(t, s), open(t, s)
	errGone := fmt.Errorf("no such row: %w", winnow.ErrNotFound)
	for want, fail := range map[error]func(cancel func(), loadCtx context.Context) error{
		errSource:             func(func(), context.Context) error { return errSource },
		errGone:               func(func(), context.Context) error { return errGone },
		errors.ErrUnsupported: func(func(), context.Context) error { panic(errors.ErrUnsupported) },
		context.Canceled: func(cancel func(), loadCtx context.Context) error {
			cancel()
			<-loadCtx.Done()
			return loadCtx.Err()
		},
	} {
		failLoad := func(fields int64) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			value, err := c.GetOrLoad(ctx, "k", func(ctx context.Context, _ string) (string, error) {
				return "partial", fail(cancel, ctx)
			})
			require.ErrorIs(t, err, want)
			require.Empty(t, value)
			await(t, "the lease to be given up", func() bool { return s.Int("HLEN", "p:k") == fields })
		}
		failLoad(0)
		finish := slowLoad(t, other, "k", "v")
		failLoad(2)
		finish()
		require.Equal(t, "v", s.Text("GETDEL", "p:k"))
	}
	require.EqualValues(t, 8, c.Stats().Loads)
	require.EqualValues(t, 6, c.Stats().LoadErrors)
}

func TestGetOrLoadAllLoadsOnlyWhatIsMissing(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)
	s.Do("MSET", "p:local", "1", "p:remote", "2")
	awaitLocal(t, c, "local", "1")
	keys := []string{"local", "remote", "new", "deleted", "none", "new"}
	var asked []string
	values, err := c.GetOrLoadAll(t.Context(), keys, func(ctx context.Context, keys []string) (map[string]string, error) {
		asked = append(asked, keys...)
		return map[string]string{"new": "3", "deleted": "4", "unasked": "5"}, c.Delete(ctx, "deleted")
	})
	require.NoError(t, err)
	require.Equal(t, []string{"new", "deleted", "none"}, asked)
	require.Equal(t, map[string]string{"local": "1", "remote": "2", "new": "3", "deleted": "4"}, values)
	require.Equal(t, "3", s.Text("GET", "p:new"))
	require.EqualValues(t, 3, s.Int("DBSIZE"))

	values, err = c.GetOrLoadAll(t.Context(), keys, func(context.Context, []string) (map[string]string, error) {
		return nil, errors.ErrUnsupported
	})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.Equal(t, map[string]string{"local": "1", "remote": "2", "new": "3"}, values)
}

// numbered returns the keys from "0", and the values that echo gives them.
func numbered(n int) (keys []string, values map[string]string) {
	for i := range n {
		keys = append(keys, strconv.Itoa(i))
	}
	values, _ = echo(context.Background(), keys)
	return keys, values
}

func TestBulkCallsSpanPipelines(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	keys, want := numbered(2500)
	values, err := open(t, s).GetOrLoadAll(t.Context(), keys, echo)
	require.NoError(t, err)
	require.Equal(t, want, values)

	s.Do("SCRIPT", "FLUSH")
	c := open(t, s)
	values, err = c.GetAll(t.Context(), keys)
	require.NoError(t, err)
	require.Equal(t, want, values)
	require.Equal(t, len(keys), c.Stats().Entries)
}
