//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

func tagged(names ...string) winnow.EntryOptions {
	return winnow.EntryOptions{Tags: winnow.Tag(names...)}
}

func TestTagsAreASet(t *testing.T) {
	assert.True(t, tagged("b", "a", "b") == tagged("a", "b"))
	assert.False(t, tagged("ab") == tagged("a", "b") || tagged("") == tagged())
	assert.Equal(t, []string{"", "a", "b"}, slices.Collect(winnow.Tag("b", "", "a").All()))
}

func TestTagsFollowEntriesThroughGrowthAndCompaction(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		const keys = 6000
		c := newCache(t, on(l, intConfig{Capacity: keys}))
		for key := range keys {
			require.NoError(t, c.Put(key, key, tagged("all", strconv.Itoa(key%10))))
		}
		for digit := range 9 {
			assert.Equal(t, keys/10, c.DeleteTagged(strconv.Itoa(digit)))
		}
		c.Set(9, 9) // takes its tags away
		assert.Equal(t, keys/10-1, c.DeleteTagged("all"))
		assert.Equal(t, map[int]int{9: 9}, maps.Collect(c.All()))
	})
}

func TestDeleteTaggedCoversLoadsInFlight(t *testing.T) {
	bubbles(t, intConfig{Capacity: 10}, func(t *testing.T, c *intCache) {
		for key, tag := range []string{"gone", "other"} {
			begin(func() (int, error) {
				value, _, err := c.Fetch(t.Context(), key, func(context.Context, int) (winnow.Loaded[int], error) {
					time.Sleep(time.Second)
					return winnow.Loaded[int]{Value: 1, EntryOptions: tagged(tag)}, nil
				})
				return value, err
			})
		}
		c.DeleteTagged("gone")
		later := ask(t.Context(), c, 0, slowly(time.Minute, 2))
		time.Sleep(2 * time.Second)
		assert.Equal(t, map[int]int{1: 1}, maps.Collect(c.All()))
		assert.Equal(t, outcome{2, nil}, <-later, "it joined a load from before the deletion")
	})
}

// One writer changes a backend and then deletes the tag, as a service does.
func TestRacingLoadsNeverOutliveTheirTag(t *testing.T) {
	each(t, layouts, func(t *testing.T, l layout) {
		c := newCache(t, on(l, intConfig{Capacity: 8}))
		var backend atomic.Int32
		var done atomic.Bool
		load := func(context.Context, int) (winnow.Loaded[int], error) {
			return winnow.Loaded[int]{Value: int(backend.Load()), EntryOptions: tagged("table")}, nil
		}
		together(3, func(id int, rng *rand.Rand) {
			for id > 0 && !done.Load() {
				_, _, _ = c.Fetch(context.Background(), rng.IntN(4), load)
			}
			defer done.Store(true)
			for i := 0; id == 0 && i < scaled(2000); i++ {
				version := int(backend.Add(1))
				c.DeleteTagged("table")
				if value, _, _ := c.Fetch(context.Background(), i%4, load); value != version {
					t.Errorf("got version %d after %d was written", value, version)
					return
				}
			}
		})
	})
}

func TestTagsThatComeAndGoLeakNothing(t *testing.T) {
	c, key := newCache(t, intConfig{Capacity: 200}), 0
	run := func(n int) int64 {
		for range n {
			key++
			require.NoError(t, c.Put(key, key, tagged(strconv.Itoa(key), "shared")))
			c.DeleteTagged("never used " + strconv.Itoa(key))
		}
		return liveHeap()
	}
	settled := run(2000)
	assert.Less(t, run(5000+scaled(45_000))-settled, int64(64<<10))
}

func saveVersion2(t *testing.T) []byte {
	var clock fakeClock
	c := newCache(t, textConfig{Capacity: 10, Now: clock.Now})
	c.Set("plain", "value")
	require.NoError(t, c.Put("token", "old", winnow.EntryOptions{
		TTL: time.Hour, RefreshAfter: 30 * time.Minute, Tags: winnow.Tag("tenant:7", "tokens"),
	}))
	return save(t, c)
}

// The fixture was saved by saveVersion2, and must never change.
func TestAVersion2SnapshotKeepsTagsAndWhatARefreshNeeds(t *testing.T) {
	stored, err := os.ReadFile(filepath.Join("..", "testdata", "version2.snapshot"))
	require.NoError(t, err)
	for _, data := range [][]byte{stored, saveVersion2(t)} {
		synctest.Test(t, func(t *testing.T) {
			var clock fakeClock
			c := newCache(t, textConfig{Capacity: 10, Now: clock.Now})
			require.NoError(t, c.Restore(t.Context(), bytes.NewReader(data)))
			clock.advance(31 * time.Minute)
			_, _ = c.GetOrLoad(t.Context(), "token", func(context.Context, string) (string, error) { return "new", nil })
			synctest.Wait()
			requireValue(t, c, "token", "new")
			left, _ := c.TTL("token")
			assert.Equal(t, time.Hour, left)
			assert.Equal(t, 1, c.DeleteTagged("tenant:7"))
			assert.Equal(t, map[string]string{"plain": "value"}, maps.Collect(c.All()))
		})
	}
}

func TestACacheThatNeedsNoMoreWritesVersion1(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 10, RefreshAfter: time.Minute})
	require.NoError(t, c.Put(1, 1, winnow.EntryOptions{Pin: true, Cost: 2}))
	assert.Equal(t, "WINNOWSS\x01", string(save(t, c)[:9]))
}

func TestAnUnlimitedCacheEvictsNothing(t *testing.T) {
	c := newCache(t, intConfig{Unlimited: true})
	fill(t, c, 0, 20_000)
	assert.Equal(t, 20_000, c.Len())
	_, err := winnow.New(intConfig{Unlimited: true, Capacity: 1})
	assert.ErrorContains(t, err, "Config.Unlimited")
}
