//go:build go1.25

package lease

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

type conn struct{ closes atomic.Int32 }

func open(t *testing.T, config winnow.Config[int, *conn]) *Cache[int, *conn] {
	c, err := New(config, func(c *conn) { c.closes.Add(1) })
	require.NoError(t, err)
	return c
}

func gives(value *conn) func(context.Context, int) (*conn, error) {
	return func(context.Context, int) (*conn, error) { return value, nil }
}

func TestAValueIsClosedAfterItsLastHolder(t *testing.T) {
	c, value := open(t, winnow.Config[int, *conn]{Capacity: 1}), new(conn)
	require.NoError(t, c.Put(1, value, winnow.EntryOptions{}))
	first, _ := c.Get(1)
	second, _ := c.Get(1)
	require.NoError(t, c.Put(2, new(conn), winnow.EntryOptions{}))
	first.Release()
	first.Release()
	assert.Equal(t, Stats{Open: 2, Leases: 1}, c.LeaseStats())
	second.Release()
	assert.EqualValues(t, 1, value.closes.Load())
}

func TestAValueThatIsNotStoredIsClosed(t *testing.T) {
	c := open(t, winnow.Config[int, *conn]{Capacity: 1})
	overtaken, refused := new(conn), new(conn)
	lease, err := c.GetOrLoad(context.Background(), 1, func(context.Context, int) (*conn, error) {
		c.Delete(1)
		return overtaken, nil
	})
	require.NoError(t, err)
	assert.Zero(t, overtaken.closes.Load())
	lease.Release()
	assert.ErrorIs(t, c.Put(1, refused, winnow.EntryOptions{TTL: -1}), winnow.ErrBadTTL)
	assert.Equal(t, []int32{1, 1}, []int32{overtaken.closes.Load(), refused.closes.Load()})
}

func TestARefreshMayReturnTheSameValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, value := open(t, winnow.Config[int, *conn]{Capacity: 1, TTL: time.Hour, RefreshAfter: time.Minute}), new(conn)
		for _, slow := range []time.Duration{0, 0, 58*time.Minute + time.Second} { // The last outlasts its entry.
			lease, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (*conn, error) {
				time.Sleep(slow)
				return value, nil
			})
			require.NoError(t, err)
			lease.Release()
			time.Sleep(2*time.Minute + slow)
		}
		assert.Zero(t, value.closes.Load())
		require.NoError(t, c.Close())
		assert.EqualValues(t, 1, value.closes.Load())
	})
}

func TestEachValueIsClosedOnceAndNeverUnderAHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, winnow.Config[int, *conn]{Capacity: 2, TTL: 9, RefreshAfter: 3, StaleIfError: 5, LoadTimeout: 4})
		var made sync.Map
		dial := func() *conn {
			value := new(conn)
			made.Store(value, true)
			return value
		}
		var wg sync.WaitGroup
		for id := range uint64(6) {
			wg.Go(func() {
				rng := rand.New(rand.NewPCG(id, 0))
				for range 3000 {
					key, delay := rng.IntN(4), time.Duration(rng.IntN(6))
					var lease *Lease[*conn]
					switch rng.IntN(5) {
					case 0:
						_ = c.Put(key, dial(), winnow.EntryOptions{})
					case 1:
						c.Delete(key)
					case 2:
						lease, _ = c.Get(key)
					default:
						lease, _ = c.GetOrLoad(t.Context(), key, func(ctx context.Context, key int) (*conn, error) {
							time.Sleep(delay * (delay / 4))
							return gives(dial())(ctx, key)
						})
					}
					if runtime.Gosched(); lease != nil {
						assert.Zero(t, lease.Value.closes.Load())
						lease.Release()
					}
				}
			})
		}
		wg.Wait()
		require.NoError(t, c.Close())
		time.Sleep(time.Second)
		for value := range made.Range {
			require.EqualValues(t, 1, value.(*conn).closes.Load())
		}
		assert.Empty(t, c.holds)
		assert.Empty(t, c.groups)
	})
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	_, err := New(winnow.Config[int, *conn]{Capacity: 1}, nil)
	assert.ErrorContains(t, err, "closes a value")
	_, err = New(winnow.Config[int, *conn]{Capacity: 1, OnDiscard: func(int, *conn) {}}, func(*conn) {})
	assert.ErrorContains(t, err, "Config.OnDiscard")
	_, err = New(winnow.Config[int, *conn]{}, func(*conn) {})
	assert.ErrorContains(t, err, "Config.Capacity")
}

func TestALeasedValueIsClosedThoughItsPutPanicked(t *testing.T) {
	var closed []int
	c, err := New(winnow.Config[int, int]{MaxWeight: 10, Weigher: func(int, int) int64 { panic("weigher") }}, func(value int) {
		closed = append(closed, value)
	})
	require.NoError(t, err)
	require.Panics(t, func() { _ = c.Put(1, 7, winnow.EntryOptions{}) })
	require.NoError(t, c.Close())
	assert.Equal(t, []int{7}, closed)
}
