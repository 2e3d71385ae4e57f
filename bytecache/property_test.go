//go:build go1.25

package bytecache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/registry"
)

// boundaries returns the lengths on both sides of each change in the blocks that
// an entry takes, up to several pages.
func boundaries(c *Cache, keyLen int) []int {
	lengths := []int{0}
	for n := 1; n < 3*int(c.heap.PageSize()); n++ {
		if c.heap.Plan(keyLen, n) != c.heap.Plan(keyLen, n-1) {
			lengths = append(lengths, n-1, n)
		}
	}
	return lengths
}

func TestEveryLengthAtAClassBoundaryReadsBack(t *testing.T) {
	for _, budget := range []int64{miB, 32 * miB} {
		c := newCache(t, Config{MaxBytes: budget})
		for _, length := range boundaries(c, len(keyOf(0))) {
			// Neighbours in a slab show whether a write ran over.
			for i := range 3 {
				require.NoError(t, c.Set(keyOf(i), sealed(keyOf(i), length, i)))
			}
			for i := range 3 {
				requireValue(t, c, keyOf(i), sealed(keyOf(i), length, i))
			}
			long := noise[:length]
			require.NoError(t, c.Set(long, keyOf(length)))
			requireValue(t, c, long, keyOf(length))
			require.True(t, c.Delete(long))
		}
	}
}

// shifting draws lengths at class boundaries from a window that moves, so that
// slabs keep changing class, and now and then a large one.
func shifting(c *Cache, seed uint64) func() int {
	random, lengths, draws := rand.New(rand.NewPCG(seed, 7)), boundaries(c, len(keyOf(0))), 0
	return func() int {
		const window = 30
		draws++
		switch random.IntN(400) {
		case 0:
			return random.IntN(int(c.firstBytes/2) - 20)
		case 1, 2, 3, 4, 5, 6, 7, 8:
			return lengths[random.IntN(len(lengths))]
		}
		return lengths[(draws/20+random.IntN(window))%160]
	}
}

// The model is a map from which OnRemove deletes, so the cache must match it exactly.
func TestEveryPolicyMatchesAModel(t *testing.T) {
	for seed, name := range registry.Names() {
		steps := 1200
		if seed == 0 {
			steps = 6000
		} else if light() {
			steps = 300
		}
		t.Run(name, func(t *testing.T) {
			factory, err := registry.Lookup(name)
			require.NoError(t, err)
			var clock fakeClock
			var mu sync.Mutex // the engine's timer reports expiry too
			model, stored := map[string][]byte{}, 0
			var removals [winnow.Cleared + 1]uint64
			c := newCache(t, Config{MaxBytes: miB, OffHeap: seed%2 == 1, Policy: factory, Now: clock.now, Stats: true, OnRemove: func(r Removal) {
				mu.Lock()
				defer mu.Unlock()
				if want, ok := model[string(r.Key)]; !ok || !bytes.Equal(want, r.Value) {
					t.Errorf("%s: reported as %v with a value that it did not have", r.Key, r.Cause)
				}
				delete(model, string(r.Key))
				removals[r.Cause]++
			}})
			random, length := rand.New(rand.NewPCG(uint64(seed), 8)), shifting(c, uint64(seed))
			for step := range steps {
				key := keyOf(random.IntN(2500))
				switch op := random.IntN(10); {
				case op < 7:
					value := sealed(key, length(), step)
					if err := c.SetWithTTL(key, value, time.Duration(random.IntN(2))*time.Hour); err != nil {
						require.ErrorIs(t, err, winnow.ErrFull)
						require.False(t, c.budget.evicts)
						continue
					}
					require.NotContains(t, model, string(key), "the old value was not reported")
					model[string(key)] = value
					stored++
				case op < 8:
					_, had := model[string(key)]
					require.Equal(t, had, c.Delete(key))
				default:
					got, ok := c.Get(nil, key)
					want, had := model[string(key)]
					require.True(t, ok == had && bytes.Equal(got, want))
				}
			}
			require.Len(t, model, c.Len())
			for key, value := range model {
				requireValue(t, c, []byte(key), value)
			}
			require.LessOrEqual(t, c.Stats().Bytes, int64(miB))
			c.Clear()
			s := c.Stats()
			require.Empty(t, model)
			require.EqualValues(t, stored, s.Insertions)
			require.Equal(t, [...]uint64{s.Evicted, s.Expired, s.Deleted, s.Replaced, s.Cleared}, removals)
		})
	}
}

func TestNoCallSeesAWrongValueBesideAllOthers(t *testing.T) {
	steps := 12_000
	if light() {
		steps = 2500
	}
	for _, test := range []struct{ callback, collide bool }{{false, false}, {true, false}, {true, true}} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			var c *Cache
			var clock fakeClock
			var stored, reported atomic.Int64
			check := func(key, value []byte) {
				if !intact(key, value) {
					t.Errorf("%q has a wrong value of %d bytes", key, len(value))
				}
			}
			set := func(key []byte, length, salt int) {
				if err := c.SetWithTTL(key, sealed(key, length, salt), time.Duration(salt%3)*time.Second); err == nil {
					stored.Add(1)
				} else if !errors.Is(err, winnow.ErrClosed) {
					t.Error(err)
				}
			}
			// A page that is off the heap faults if it is gone, but the race detector sees only the heap.
			config := Config{MaxBytes: miB, Shards: 3, Now: clock.now, Stats: true, OffHeap: !tracetest.Race}
			if test.callback {
				config.OnRemove = func(r Removal) {
					check(r.Key, r.Value)
					if n := reported.Add(1); n%64 == 0 && len(r.Value) < 16*kiB {
						set(r.Key, len(r.Value), int(n))
					}
				}
			}
			c = newCache(t, config)
			if test.collide {
				c.index.mask = 0x3ff
			}
			var running sync.WaitGroup
			for g := range uint64(6) {
				running.Go(func() {
					random, length := rand.New(rand.NewPCG(g, 9)), shifting(c, g)
					var buffer []byte
					for step := range steps {
						key, ok := keyOf(random.IntN(1+random.IntN(3000))), false
						switch op := random.IntN(4000); {
						case op == 0:
							c.Clear()
						case op == 1:
							for key, value := range c.All() {
								check(key, value)
							}
						case op == 2:
							if err := c.Save(context.Background(), io.Discard); err != nil {
								t.Error(err)
							}
						case op < 6:
							clock.advance(time.Second)
							c.Sweep()
						case op < 8:
							if err := c.Resize(miB << random.IntN(2)); err != nil {
								t.Error(err)
							}
						case op < 200:
							c.Delete(key)
						case op < 300:
							c.View(key, func(value []byte) {
								runtime.Gosched()
								check(key, value)
							})
						case op < 400:
							keys, values, found := [][]byte{key, keyOf(step % 100)}, make([][]byte, 2), make([]bool, 2)
							c.GetMany(keys, values, found)
							for i, key := range keys {
								if found[i] {
									check(key, values[i])
								}
							}
						case op < 2000:
							set(key, length(), step)
						default:
							if buffer, ok = c.Get(buffer[:0], key); ok {
								check(key, buffer)
							}
						}
					}
				})
			}
			running.Wait()
			require.NoError(t, c.Close())
			s := c.Stats()
			require.Equal(t, s.Insertions, s.Evicted+s.Expired+s.Deleted+s.Replaced+s.Cleared)
			// The engine's timer may still be reporting what it removed.
			require.Eventually(t, func() bool {
				return c.Close() == nil && c.heap.Usage().Used == 0 && stored.Load() == int64(s.Insertions) &&
					(!test.callback || reported.Load() == stored.Load())
			}, time.Minute, time.Millisecond)
		})
	}
}

// The keys fit the cache, so they must stay while their blocks move, and while a
// large value is freed before its successor is written.
func TestAPresentKeyNeverMisses(t *testing.T) {
	const keys = 200
	writes := 20_000
	if light() {
		writes = 4000
	}
	c := newCache(t, Config{MaxBytes: miB})
	write := func(i, length, salt int) {
		if i == 0 {
			length = miB/2 - 100
		}
		require.NoError(t, c.Set(keyOf(i), sealed(keyOf(i), length, salt)))
	}
	for i := range keys {
		write(i, 100, 0)
	}
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	for g := range 2 {
		readers.Go(func() {
			var buffer []byte
			for i, ok := g, false; !done.Load(); i++ {
				key := keyOf(i % keys)
				if buffer, ok = c.Get(buffer[:0], key); !ok || !intact(key, buffer) {
					t.Errorf("%s: found %v, with %d bytes", key, ok, len(buffer))
					return
				}
			}
		})
	}
	random := rand.New(rand.NewPCG(10, 11))
	for step := range writes {
		write(random.IntN(keys), step/200*97%1000+random.IntN(200), step)
	}
}
