//go:build go1.25

package bytecache

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// origin gives each key its own name as its value, once it is released.
type origin struct {
	loads   atomic.Int32
	release chan struct{}
	err     error
}

func (o *origin) load(ctx context.Context, key []byte) ([]byte, error) {
	if o.loads.Add(1); o.release != nil {
		select {
		case <-o.release:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return key, o.err
}

func slowOrigin() *origin { return &origin{release: make(chan struct{})} }

type answer struct {
	value string
	err   error
}

// ask starts a GetOrLoad, and returns once that has ended or is waiting.
func ask(ctx context.Context, c *Cache, key string, load loadFunc) <-chan answer {
	done := make(chan answer, 1)
	go func() {
		value, err := c.GetOrLoad(ctx, []byte("="), []byte(key), load)
		done <- answer{string(value), err}
	}()
	synctest.Wait()
	return done
}

func TestCallersShareOneLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, o := newCache(t, Config{MaxBytes: miB, Stats: true, TTL: time.Hour}), slowOrigin()
		ctx, cancel := context.WithCancel(t.Context())
		first, second := ask(ctx, c, "k", o.load), ask(t.Context(), c, "k", o.load)
		cancel()
		require.Equal(t, answer{"=", context.Canceled}, <-first)
		close(o.release)
		require.Equal(t, answer{"=k", nil}, <-second)
		require.Equal(t, answer{"=k", nil}, <-ask(t.Context(), c, "k", nil))
		requireTTL(t, c, []byte("k"), time.Hour)
		s := c.Stats()
		require.Equal(t, [...]uint64{1, 1, 0, 1, 2}, [...]uint64{s.Loads, s.SharedLoads, s.UnstoredLoads, s.Hits, s.Misses})
	})
}

func TestALoadUndoesNoChange(t *testing.T) {
	key := []byte("k")
	for name, change := range map[string]func(*Cache){
		"Set":          func(c *Cache) { _ = c.Set(key, noise[:miB/2-1]) },
		"Append":       func(c *Cache) { _ = c.Append(key, nil) },
		"Delete":       func(c *Cache) { c.Delete(key) },
		"DeletePrefix": func(c *Cache) { c.DeletePrefix(key) },
		"Clear":        (*Cache).Clear,
		"Compute": func(c *Cache) {
			_, _ = c.Compute(key, func([]byte, bool) ([]byte, winnow.Action) { return nil, winnow.Remove })
		},
	} {
		for _, collide := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				c, release, loaded := newCache(t, Config{MaxBytes: miB}), make(chan bool), noise[1:miB/2]
				if collide {
					c.index.mask = 0
					require.NoError(t, c.SetString("other", nil))
				}
				done := ask(t.Context(), c, "k", func(context.Context, []byte) ([]byte, error) { <-release; return loaded, nil })
				change(c)
				want := contents(c)
				close(release)
				require.True(t, answer{"=" + string(loaded), nil} == <-done, name)
				require.True(t, assert.ObjectsAreEqual(want, contents(c)), name)
			})
		}
	}
}

func TestKeysOfOneHashGetTheirOwnAnswers(t *testing.T) {
	for _, failure := range []error{nil, errors.New("the origin is down"), winnow.ErrNotFound} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, Config{MaxBytes: miB, NotFoundTTL: time.Hour})
			c.index.mask = 0
			slow, quick := slowOrigin(), new(origin)
			slow.err = failure
			a, b := ask(t.Context(), c, "a", slow.load), ask(t.Context(), c, "b", quick.load)
			close(slow.release)
			require.Equal(t, failure, (<-a).err)
			require.Equal(t, answer{"=b", nil}, <-b, "beside the other's load")
			require.Equal(t, answer{"=b", nil}, <-ask(t.Context(), c, "b", quick.load), "after it")
			require.Equal(t, map[string]string{"b": "b"}, contents(c))
			require.Equal(t, answer{"=a", nil}, <-ask(t.Context(), c, "a", quick.load), "beside the other's entry")
		})
	}
}

func TestOnlyNotFoundIsRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, o := newCache(t, Config{MaxBytes: miB, NotFoundTTL: time.Minute}), new(origin)
		loads := func(want int, err error) {
			t.Helper()
			o.loads.Store(0)
			o.err = err
			for range 2 {
				require.Equal(t, answer{"=", err}, <-ask(t.Context(), c, "k", o.load))
			}
			require.EqualValues(t, want, o.loads.Load())
		}
		loads(2, errors.New("the origin is down"))
		loads(1, winnow.ErrNotFound)
		loads(0, winnow.ErrNotFound)
		time.Sleep(time.Minute)
		loads(1, winnow.ErrNotFound)
		c.DeleteString("k")
		loads(1, winnow.ErrNotFound)
		require.NoError(t, c.SetString("k", nil))
		require.Equal(t, answer{"=", nil}, <-ask(t.Context(), c, "k", nil))
	})
}

func TestALoadThatGoesWrongReleasesItsCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, ctx := newCache(t, Config{MaxBytes: miB, LoadTimeout: time.Second}), t.Context()
		require.ErrorIs(t, (<-ask(ctx, c, "k", slowOrigin().load)).err, context.DeadlineExceeded)
		var p *winnow.PanicError
		require.ErrorAs(t, (<-ask(ctx, c, "k", func(context.Context, []byte) ([]byte, error) { panic("load") })).err, &p)
		require.ErrorIs(t, (<-ask(ctx, c, "k", func(ctx context.Context, key []byte) ([]byte, error) {
			return c.GetOrLoad(ctx, nil, key, nil)
		})).err, winnow.ErrLoadCycle)
		tooLarge := <-ask(ctx, c, "k", func(context.Context, []byte) ([]byte, error) { return noise[:miB], nil })
		require.True(t, tooLarge.err == nil && len(tooLarge.value) == miB+1, "callers get a value that the cache refuses")
		require.Zero(t, c.Len())
		waiting := ask(ctx, c, "k", slowOrigin().load)
		require.NoError(t, c.Close())
		require.ErrorIs(t, (<-waiting).err, winnow.ErrClosed)
		require.ErrorIs(t, (<-ask(ctx, c, "k", nil)).err, winnow.ErrClosed)
	})
}

// OnRemove waits for a caller of the load that made it run, whether or not the caller who
// began that load is still there.
func TestALoadsRemovalsAreReportedAfterItsWaitersAreReleased(t *testing.T) {
	for _, leaves := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var waiter <-chan answer
			got := make(chan answer, 1)
			c := newCache(t, Config{MaxBytes: miB, OnRemove: func(r Removal) {
				if r.Cause == winnow.Evicted {
					got <- <-waiter
				}
			}})
			c.index.mask = 0
			require.NoError(t, c.SetString("other", nil))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			o := slowOrigin()
			first := ask(ctx, c, "k", o.load)
			if waiter = ask(t.Context(), c, "k", o.load); leaves {
				cancel()
				<-first
			}
			close(o.release)
			require.Equal(t, answer{"=k", nil}, <-got)
		})
	}
}
