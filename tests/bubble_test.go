//go:build go1.25

package tests

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow"
)

// A cache in a package variable meets one bubble after another, and the world outside.
// To use a bubble's timer or channel elsewhere would end the process.
func TestACacheOutlivesBubbles(t *testing.T) {
	config := intConfig{
		Capacity: 100, TTL: time.Hour, RefreshAfter: time.Minute, NotFoundTTL: time.Hour, ClockResolution: time.Second,
	}
	for _, madeInside := range []bool{false, true} {
		var c *intCache
		if madeInside {
			synctest.Test(t, func(*testing.T) { c, _ = winnow.New(config) })
		} else {
			c, _ = winnow.New(config)
		}
		key := 0
		use := func(t *testing.T) {
			key += 3
			c.SetWithTTL(key, 1, time.Hour-time.Duration(key)*time.Minute)
			requireValue(t, c, key, 1)
			got, err := c.GetOrLoad(t.Context(), key+1, gives(2, nil))
			assert.Equal(t, outcome{2, nil}, outcome{got, err})
			assert.ErrorIs(t, now(c, key+2, gives(0, winnow.ErrNotFound)).err, winnow.ErrNotFound)
		}
		for range 2 {
			synctest.Test(t, func(t *testing.T) {
				use(t)
				time.Sleep(time.Hour)
				c.Sweep()
				requireAbsent(t, c, key)
			})
			synctest.Test(t, use)
			use(t)
		}
		synctest.Test(t, use)
		assert.NoError(t, c.Close())
	}
}

func TestALoadInABubbleIsNotSharedOutsideIt(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 10})
	loading, release, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		synctest.Test(t, func(t *testing.T) {
			_, _ = c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (int, error) {
				_ = ctx.Done() // makes a channel in the bubble
				close(loading)
				<-release
				return 1, nil
			})
		})
	}()
	<-loading
	got, err := c.GetOrLoad(t.Context(), 1, gives(2, nil))
	assert.Equal(t, outcome{2, nil}, outcome{got, err})
	assert.NoError(t, c.Close())
	close(release)
	<-done
}
