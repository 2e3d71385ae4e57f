//go:build go1.25

package cache

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The comparison with go-cache is in loadtest/peers/compat.

const goroutines = 4

func inParallel(f func(g int)) {
	var wg sync.WaitGroup
	defer wg.Wait()
	for g := range goroutines {
		wg.Go(func() { f(g) })
	}
}

func TestAddAndIncrementAreAtomic(t *testing.T) {
	const keys = 2000
	for _, limit := range []int{0, keys} {
		c := NewWithLimit(time.Hour, 0, limit)
		var wins atomic.Int64
		inParallel(func(int) {
			for i := range keys {
				k := strconv.Itoa(i)
				if c.Add(k, 0, DefaultExpiration) == nil {
					wins.Add(1)
				}
				_, err := c.IncrementInt(k, 3)
				assert.NoError(t, errors.Join(err, c.Decrement(k, 1)))
			}
		})
		assert.EqualValues(t, keys, wins.Load())
		for k, item := range c.Items() {
			require.Equal(t, 2*goroutines, item.Object, k)
		}
	}
}

func TestDeleteExpiredSparesItemsThatAreWrittenAgain(t *testing.T) {
	const keys = 5000
	expired := map[string]Item{}
	for i := range keys {
		expired[strconv.Itoa(i)] = Item{Object: i, Expiration: 1}
	}
	c := NewFrom(0, 0, expired)
	reports := make([]atomic.Int32, keys)
	c.OnEvicted(func(_ string, x any) { assert.EqualValues(t, 1, reports[x.(int)].Add(1)) })
	inParallel(func(g int) {
		if g%2 == 0 {
			c.DeleteExpired()
			return
		}
		for k := range expired {
			c.Set(k, "fresh", time.Hour)
		}
	})
	assert.Len(t, c.Items(), keys)
}

func TestLimitEvictsAndReportsFromEveryWrite(t *testing.T) {
	const limit = 10
	file := filepath.Join(t.TempDir(), "items")
	for name, write := range map[string]func(c *Cache, k string) error{
		"Set": func(c *Cache, k string) error { c.Set(k, k, time.Hour); return nil },
		"Add": func(c *Cache, k string) error { return c.Add(k, k, NoExpiration) },
		"Load": func(c *Cache, k string) error {
			return errors.Join(NewFrom(0, 0, map[string]Item{k: {Object: k}}).SaveFile(file), c.LoadFile(file))
		},
	} {
		c := NewWithLimit(0, 0, limit)
		reports := 0
		c.OnEvicted(func(k string, x any) {
			reports++
			assert.Equal(t, k, x, name)
			assert.Error(t, c.Replace(k, 0, 0), "%s: the callback may call the cache", name)
		})
		for i := range 5 * limit {
			k := strconv.Itoa(i)
			require.NoError(t, write(c, k), name)
			require.NoError(t, c.Replace(k, k, 0), name)
			require.Equal(t, min(i+1, limit), c.ItemCount(), name)
		}
		c.Flush()
		assert.Equal(t, 4*limit, reports, name)
	}
}

func TestLimitBelowOneIsNoLimit(t *testing.T) {
	for _, limit := range []int{0, -1} {
		c := NewWithLimit(0, 0, limit)
		for i := range 1000 {
			c.SetDefault(strconv.Itoa(i), i)
		}
		assert.Equal(t, 1000, c.ItemCount())
	}
}

func TestCleanupServesACopyAndEndsWhenThatIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := *New(time.Second, time.Minute)
		ref := weak.Make(c.s)
		var left atomic.Int64
		left.Store(-1)
		c.OnEvicted(func(string, any) { left.Store(int64(c.ItemCount())) })
		c.SetDefault("k", 1)
		runtime.GC()
		time.Sleep(time.Minute)
		synctest.Wait()
		assert.Zero(t, left.Load())
		runtime.KeepAlive(c)
		runtime.GC()
		assert.Nil(t, ref.Value())
	})
}

func TestStepInTheTimeOfDayIsSeenAtTheNextCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewFrom(0, 0, map[string]Item{"k": {Object: 1, Expiration: time.Now().Add(-time.Minute).UnixNano()}})
		c.s.clock.now()
		c.s.clock.offset.Add(-int64(time.Hour)) // as if measured before an hour's suspend
		time.Sleep(recheck)
		for range 2 { // The second Get has the new offset.
			_, found := c.Get("k")
			assert.False(t, found)
		}
	})
}

func TestFailedSaveNamesTheKeyAndKeepsTheFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "items")
	require.NoError(t, os.WriteFile(file, []byte("earlier"), 0o600))
	c := New(0, 0)
	c.SetDefault("empty", nil)
	assert.ErrorContains(t, c.SaveFile(file), `"empty"`)
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, "earlier", string(content))
}

func TestLoadsAFileOfTheOriginal(t *testing.T) {
	c := New(0, 0)
	require.NoError(t, c.LoadFile("testdata/go-cache-v2.1.0.gob"))
	assert.Equal(t, 3, c.ItemCount(), "with the expired item")
	assert.Equal(t, map[string]Item{"text": {Object: "kept"}, "number": {Object: int64(7), Expiration: 9e18}}, c.Items())
}

func TestGetAndSetAllocateNothing(t *testing.T) {
	c := New(time.Hour, 0)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		c.SetDefault("k", c)
		c.Get("k")
		c.GetWithExpiration("absent")
	}))
}
