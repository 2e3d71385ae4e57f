//go:build go1.25

package tests

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
)

// The load of 1 waits for the load of 2, whose landing evicts 0, whose callback
// waits for the load of 1.
func TestACallbackMayWaitForALoadThatWaitsForItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *intCache
		var seen outcome
		c = newCache(t, intConfig{Capacity: 1, OnRemove: func(r intRemoval) {
			if r.Key == 0 {
				seen = now(c, 1, gives(10, nil))
			}
		}})
		c.Set(0, 0)
		inner := newGate()
		second := ask(t.Context(), c, 2, inner.load)
		first := ask(t.Context(), c, 1, func(ctx context.Context, _ int) (int, error) {
			_, err := c.GetOrLoad(ctx, 2, inner.load)
			return 10, err
		})
		inner.open(20, nil)
		assert.Equal(t, outcome{20, nil}, <-second)
		assert.Equal(t, outcome{10, nil}, <-first)
		assert.Equal(t, outcome{10, nil}, seen)
	})
}

func TestACallerThatLeavesARefreshDoesNotCancelIt(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10, RefreshAfter: time.Second}, func(t *testing.T, c *intCache) {
		c.Set(1, 1)
		time.Sleep(time.Second) // on the bubble's clock
		g := newGate()
		require.Equal(t, outcome{1, nil}, now(c, 1, g.load))
		ctx, cancel := context.WithCancel(t.Context())
		joined := begin(func() (int, error) { return c.Reload(ctx, 1, g.load) })
		cancel()
		require.ErrorIs(t, (<-joined).err, context.Canceled)
		assert.False(t, g.cancelled())
		g.open(2, nil)
		requireValue(t, c, 1, 2)
	})
}

func TestComputeKeepsTheDeadlineOfAnEntryEvictedMeanwhile(t *testing.T) {
	var clock fakeClock
	c := newCache(t, intConfig{Capacity: 1, Now: clock.Now})
	c.SetWithTTL(1, 1, time.Minute)
	_, _, err := c.Compute(1, func(old int, _ bool) (int, winnow.Action) {
		evicted := make(chan bool)
		go func() { evicted <- c.Set(2, 2) }()
		require.True(t, <-evicted)
		return old + 1, winnow.StoreKeepTTL
	})
	require.NoError(t, err)
	requireValue(t, c, 1, 2)
	left, _ := c.TTL(1)
	assert.Equal(t, time.Minute, left)
}

func TestComputeOnAnUncomparableKeyLeavesNoClaim(t *testing.T) {
	c := newCache(t, winnow.Config[any, int]{Capacity: 1, Hash: func(any) uint64 { return 0 }})
	assert.Panics(t, func() {
		_, _, _ = c.Compute([]int{1}, func(int, bool) (int, winnow.Action) {
			t.Error("the function ran")
			return 0, winnow.Keep
		})
	})
	assert.True(t, c.Set(1, 1))
}

// A reload that found nothing has left the table of flights, and is about to
// remove the entry, when a Set comes. The Set must not slip in under the slot's
// lock alone, only to be removed.
func TestAWriteDuringTheLandingOfAReloadIsNotUndone(t *testing.T) {
	var c *intCache
	var landing, stored atomic.Bool
	done := make(chan struct{})
	c = newCache(t, intConfig{Capacity: 10, TTL: time.Hour, Now: func() time.Time {
		if landing.CompareAndSwap(true, false) {
			go func() {
				defer close(done)
				stored.Store(c.Set(1, 2))
			}()
			for i := 0; i < 10_000 && !stored.Load(); i++ { // It should block.
				runtime.Gosched()
			}
		}
		return epoch
	}})
	c.Set(1, 1)
	_, err := c.Reload(context.Background(), 1, func(context.Context, int) (int, error) {
		landing.Store(true)
		return 0, winnow.ErrNotFound
	})
	require.ErrorIs(t, err, winnow.ErrNotFound)
	<-done
	requireValue(t, c, 1, 2)
}

// hookedContext runs a hook whenever it is asked for its error.
type hookedContext struct {
	context.Context
	hook func()
}

func (c hookedContext) Err() error {
	c.hook()
	return c.Context.Err()
}

// A bulk call looks at its context before each key. So the key can be shared and then
// overtaken between its two mentions.
func TestAKeyThatABulkCallNamesTwiceIsLoadedOnce(t *testing.T) {
	for name, overtake := range map[string]func(*intCache){
		"Delete":       func(c *intCache) { c.Delete(1) },
		"DeleteTagged": func(c *intCache) { c.DeleteTagged("other") },
	} {
		bubbles(t, intConfig{Capacity: 10, NotFoundTTL: time.Hour}, func(t *testing.T, c *intCache) {
			var shared <-chan outcome
			looks := 0
			ctx := hookedContext{context.Background(), func() {
				if looks++; looks == 2 {
					shared = ask(t.Context(), c, 1, gives(-1, nil))
					overtake(c)
				}
			}}
			values, err := c.GetOrLoadAll(ctx, []int{1, 2, 1}, func(_ context.Context, keys []int) (map[int]int, error) {
				assert.Equal(t, []int{1, 2}, keys, name)
				return map[int]int{1: 10, 2: 20}, nil
			})
			require.NoError(t, err)
			assert.Equal(t, map[int]int{1: 10, 2: 20}, values, name)
			assert.Equal(t, outcome{10, nil}, <-shared, name)
		})
	}
}

// Resize lowers the limit before it evicts, so a callback can meet an entry above it.
func TestAnEntryThatAResizeHasYetToEvictCanBeAmended(t *testing.T) {
	const heavy = 1000
	var c *intCache
	amended := 0
	c = newCache(t, intConfig{MaxWeight: 2000, Weigher: valueAsWeight, Shards: 1, Policy: fifo.New(), OnRemove: func(intRemoval) {
		if _, ok := c.Peek(heavy); !ok || amended > 0 {
			return
		}
		amended++
		assert.True(t, found(c.SetTTL(heavy, time.Hour)))
		_, err := c.Pin(heavy)
		assert.ErrorIs(t, err, winnow.ErrFull)
	}})
	for key := range heavy {
		c.Set(key, 1)
	}
	c.Set(heavy, heavy)
	require.NoError(t, c.Resize(10))
	assert.Equal(t, 1, amended)
	requireAbsent(t, c, heavy)
}
