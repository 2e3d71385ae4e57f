//go:build go1.25

package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// hooked is a policy of the user's: LRU over a slice. It calls its hook midway
// through each method, where a panic leaves its state wrong.
type hooked struct {
	hook  func(method string)
	order []policy.Slot
}

func hookedPolicy(hook func(method string)) policy.Factory {
	return policy.Spec{Name: "hooked", Hits: policy.HitRecord, New: func(policy.Table) policy.Policy {
		hook("New")
		return &hooked{hook: hook}
	}}
}

func (p *hooked) drop(s policy.Slot) {
	i := slices.Index(p.order, s) // A slot that the policy does not hold panics here.
	p.order = slices.Delete(p.order, i, i+1)
}

func (p *hooked) Insert(e policy.Entry) { p.hook("Insert"); p.order = append(p.order, e.Slot) }
func (p *hooked) Remove(s policy.Slot)  { p.drop(s); p.hook("Remove") }
func (p *hooked) Hit(s policy.Slot)     { p.drop(s); p.hook("Hit"); p.order = append(p.order, s) }
func (p *hooked) Prepare(uint64)        { p.hook("Prepare") }
func (p *hooked) Update(policy.Slot)    { p.hook("Update") }
func (p *hooked) Bytes() int            { p.hook("Bytes"); return 0 }

func (p *hooked) Order() iter.Seq[policy.Slot] { p.hook("Order"); return slices.Values(p.order) }

func (p *hooked) Evict() policy.Slot {
	s := p.order[0]
	p.order = p.order[1:]
	p.hook("Evict")
	return s
}

// decimalCodec is a codec of the user's.
type decimalCodec struct{ hook func(method string) }

func (decimalCodec) Name() string { return "decimal" }

func (c decimalCodec) Append(dst []byte, n int) ([]byte, error) {
	c.hook("Append")
	return strconv.AppendInt(dst, int64(n), 10), nil
}

func (c decimalCodec) Decode(data []byte) (int, error) {
	c.hook("Decode")
	return strconv.Atoi(string(data))
}

var errInjected = errors.New("injected panic")

// survive runs f, and swallows an injected panic and no other.
func survive(f func()) {
	defer func() {
		if v := recover(); v != nil && v != any(errInjected) {
			panic(v)
		}
	}()
	f()
}

// hookedConfig calls hook from every function that a Config can hold.
func hookedConfig(clock *fakeClock, hook func(name string), removed func(intRemoval)) intConfig {
	return intConfig{
		MaxWeight: 16, Stats: true, RefreshAfter: 2, NotFoundTTL: 3, IdleTTL: 30, StaleIfError: 3,
		Policy:     hookedPolicy(hook),
		ValueCodec: decimalCodec{hook},
		Weigher:    func(key, value int) int64 { hook("Weigher"); return smallWeight(key, value) },
		Hash:       func(key int) uint64 { hook("Hash"); return uint64(key) },
		TTLFunc:    func(int, int) time.Duration { hook("TTLFunc"); return 20 },
		ExpireAt:   scheduleFunc(func(t time.Time) time.Time { hook("Schedule"); return t.Add(time.Hour) }),
		Now:        func() time.Time { hook("Now"); return clock.Now() },
		OnRemove:   func(r intRemoval) { removed(r); hook("OnRemove") },
		OnError:    func(error) {},
	}
}

// A lock that a panic left held would stop the test.
func TestAPanicInAnyUserFunctionLeavesTheCacheSound(t *testing.T) {
	for _, faulty := range []string{
		"Weigher", "Hash", "TTLFunc", "Schedule", "Now", "OnRemove", "Append", "Decode",
		"loader", "Compute", "DeleteFunc", "loop", "Sample",
		"New", "Insert", "Remove", "Evict", "Hit", "Prepare", "Update", "Order", "Bytes",
	} {
		for _, shards := range []int{1, 3} {
			t.Run(faulty+","+strconv.Itoa(shards), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { abuse(t, faulty, shards) })
			})
		}
	}
}

func abuse(t *testing.T, faulty string, shards int) {
	var clock fakeClock
	var armed atomic.Bool
	var calls, panics, reports atomic.Uint64
	hook := func(name string) {
		if name == faulty && armed.Load() && calls.Add(1)*0x9e3779b97f4a7c15>>61 == 0 {
			panics.Add(1)
			panic(errInjected)
		}
	}
	config := hookedConfig(&clock, hook, func(intRemoval) { reports.Add(1) })
	config.Shards = shards
	c := newCache(t, config)
	_, err := c.Sample(1, func(uint64) { hook("Sample") })
	require.NoError(t, err)

	armed.Store(true)
	rng, ctx := seeded(shards), context.Background()
	for value := range 500 + scaled(2000) {
		key := rng.IntN(24)
		survive(func() { churn(c, &clock, rng, value) })
		survive([]func(){
			func() {
				now(c, key, func(context.Context, int) (int, error) {
					hook("loader")
					return value, []error{nil, winnow.ErrNotFound, errBackend}[value%3]
				})
			},
			func() {
				_, _, _ = c.Compute(key, func(int, bool) (int, winnow.Action) { hook("Compute"); return value, winnow.Store })
			},
			func() { c.DeleteFunc(func(k, _ int) bool { hook("DeleteFunc"); return k == key }) },
			func() {
				for range c.Hottest() {
					hook("loop")
				}
			},
			func() { c.Stats() },
			func() {
				var saved bytes.Buffer
				assert.NoError(t, c.Save(ctx, &saved))
				c.Clear()
				assert.NoError(t, c.Restore(ctx, &saved))
			},
		}[[]int{0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 4, 5}[rng.IntN(12)]])
		synctest.Wait()
	}
	armed.Store(false)
	require.Positive(t, panics.Load())

	c.DeleteFunc(func(int, int) bool { return false }) // reports the stale entries
	var weight int64
	for key, value := range c.All() {
		weight += smallWeight(key, value)
	}
	s := c.Stats()
	assert.Equal(t, weight, c.Weight())
	assert.Len(t, maps.Collect(c.Coldest()), s.Entries)
	assert.Equal(t, s.Insertions, uint64(s.Entries)+removals(s))
	assert.Equal(t, removals(s), reports.Load(), "removals reported")

	// No room is lost or made up: exactly the limit can be pinned.
	c.DeleteFunc(func(int, int) bool { return true })
	for key := range int(c.Limit()) {
		require.NoError(t, c.Put(key, 4, pinned))
	}
	assert.ErrorIs(t, c.Put(-1, 4, pinned), winnow.ErrFull)
}

func TestAPanickingOnRemoveDoesNotCutACallShort(t *testing.T) {
	for name, tc := range map[string]struct {
		call func(*intCache)
		left int
	}{
		"Clear":  {(*intCache).Clear, 0},
		"Close":  {func(c *intCache) { _ = c.Close() }, 0},
		"Resize": {func(c *intCache) { _ = c.Resize(2) }, 2},
		"Sweep":  {(*intCache).Sweep, 10},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var clock fakeClock
				reports, armed := 0, true
				c := newCache(t, intConfig{Capacity: 20, Shards: 3, Now: clock.Now, OnRemove: func(intRemoval) {
					if reports++; armed {
						panic(errInjected)
					}
				}})
				fill(t, c, 0, 10)
				for key := 10; key < 20; key++ {
					c.SetWithTTL(key, key, 1)
				}
				clock.advance(1)
				assert.PanicsWithValue(t, errInjected, func() { tc.call(c) })
				armed = false
				assert.Equal(t, 20-tc.left, reports)
				assert.Len(t, maps.Collect(c.All()), tc.left)
			})
		})
	}
}

func TestPanicsInBackgroundWorkGoToOnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failures := make(chan error, 10)
		c := newCache(t, intConfig{
			Capacity: 4, TTL: time.Hour, RefreshAfter: time.Minute,
			OnRemove: func(intRemoval) { panic(errInjected) },
			OnError:  func(err error) { failures <- err },
		})
		loadStarts["refresh"](c, func(context.Context, int) (int, error) { panic(errInjected) })
		for range 2 { // The sweeps go on after a panic.
			time.Sleep(2 * time.Hour)
			c.Set(2, 2)
		}
		time.Sleep(2 * time.Hour)
		require.Len(t, failures, 4)
		for range 4 {
			var p *winnow.PanicError
			require.ErrorAs(t, <-failures, &p)
			assert.ErrorIs(t, p, errInjected)
		}
	})
}

func TestAPanicInOnErrorIsLogged(t *testing.T) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, intConfig{Capacity: 4, RefreshAfter: time.Minute, OnError: func(error) { panic(errInjected) }})
		loadStarts["refresh"](c, gives(0, errBackend))
		requireValue(t, c, 1, 5)
	})
	assert.Contains(t, logged.String(), errInjected.Error())
}

// misguided evicts a slot that it was never given.
type misguided struct{ hooked }

func (*misguided) Evict() policy.Slot { return 1 << 20 }

func TestAPolicyThatEvictsAStrangeSlotIsNamed(t *testing.T) {
	c := newCache(t, intConfig{Capacity: 1, Policy: policy.Spec{Name: "misguided", New: func(policy.Table) policy.Policy {
		return &misguided{hooked{hook: func(string) {}}}
	}}})
	c.Set(1, 1)
	defer func() {
		assert.Contains(t, fmt.Sprint(recover()), "misguided")
		requireValue(t, c, 1, 1)
	}()
	c.Set(2, 2)
}
