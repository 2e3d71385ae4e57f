//go:build go1.25

package bytecache

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/policy"
)

// A reader announces an entry and stalls. A writer replaces the entry, and then
// writes enough to reuse every block and move every slab.
func TestAHeldEntryOutlastsItsRemoval(t *testing.T) {
	for _, length := range []int{100, 3 * kiB} {
		c := newCache(t, Config{MaxBytes: 4 * miB, Policy: fifo.New()})
		key := keyOf(0)
		require.NoError(t, c.Set(key, sealed(key, length, 0)))
		ref, hazard := c.peek(c.index.Hash(key))

		require.NoError(t, c.Set(key, sealed(key, length, 1)))
		next := pour(t, c, 0, 4*miB, always(length))
		pour(t, c, next, 8*miB, always(400))

		got, _ := c.heap.Read(nil, ref, key)
		hazard.Release()
		require.Equal(t, sealed(key, length, 0), got)
	}
}

// A reader gets a Ref from the engine and stalls before it announces it. A writer
// replaces the entry, and its block goes to another key.
func TestAReaderThatAnnouncesLateLooksAgain(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	key := keyOf(0)
	require.NoError(t, c.Set(key, sealed(key, 100, 0)))
	hash, stamp := c.index.Hash(key), c.heap.Stamp()
	stale := c.index.Lookup(hash)

	require.NoError(t, c.Set(key, sealed(key, 100, 1)))
	c.giveBack()
	for i := 1; c.heap.HasKey(stale, key) || i == 1; i++ {
		require.NoError(t, c.Set(keyOf(i), sealed(keyOf(i), 100, 0)))
	}

	ref, hazard := c.hold(hash, stale, stamp)
	got, _ := c.heap.Read(nil, ref, key)
	hazard.Release()
	require.Equal(t, sealed(key, 100, 1), got)
}

// The entries that have yet to be reported have all the memory, and the callback
// asks for half of it.
func TestOnRemoveMayWriteHalfTheBudget(t *testing.T) {
	for cause, remove := range map[winnow.Cause]func(*Cache, *fakeClock){
		winnow.Cleared: func(c *Cache, _ *fakeClock) { c.Clear() },
		winnow.Evicted: func(c *Cache, _ *fakeClock) { pour(t, c, 1000, 1, always(400*kiB)) },
		winnow.Expired: func(c *Cache, clock *fakeClock) {
			clock.advance(time.Hour)
			c.Sweep()
		},
	} {
		var c *Cache
		var clock fakeClock
		called := make(chan error, 1)
		first := make(chan bool, 1)
		first <- true
		close(first)
		key, value := keyOf(0), sealed(keyOf(0), miB/2-20, 0)
		c = newCache(t, Config{MaxBytes: miB, Shards: 1, TTL: time.Hour, Now: clock.now, OnRemove: func(r Removal) {
			if r.Cause == cause && <-first {
				called <- c.Set(key, value)
			}
		}})
		pour(t, c, 0, 800*kiB, always(20*kiB))
		remove(c, &clock)
		require.NoError(t, <-called, cause)
		requireValue(t, c, key, value)
	}
}

func TestAPanicInOnRemoveLosesNoReport(t *testing.T) {
	reported, panicking := 0, true
	c := newCache(t, Config{MaxBytes: miB, OnRemove: func(Removal) {
		if reported++; panicking {
			panic("callback")
		}
	}})
	n := pour(t, c, 0, 700*kiB, always(kiB))
	require.PanicsWithValue(t, "callback", func() { _ = c.Set(nil, noise[:miB/2]) })
	require.Greater(t, reported, 1)
	requireValue(t, c, nil, noise[:miB/2])
	require.PanicsWithValue(t, "callback", c.Clear)
	require.Equal(t, n+1, reported)
	panicking = false
}

// trap panics at the one place that it is armed for.
type trap struct {
	mu    sync.Mutex
	armed string
}

func (p *trap) arm(place string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.armed = place
}

func (p *trap) pass(place string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.armed == place {
		panic(place)
	}
}

type trappedPolicy struct {
	policy.Policy
	*trap
}

func (p trappedPolicy) Insert(e policy.Entry) { p.pass("Insert"); p.Policy.Insert(e) }
func (p trappedPolicy) Remove(s policy.Slot)  { p.pass("Remove"); p.Policy.Remove(s) }
func (p trappedPolicy) Evict() policy.Slot    { p.pass("Evict"); return p.Policy.Evict() }
func (p trappedPolicy) Update(policy.Slot)    { p.pass("Update") }

// newCache's final check fails if a panic made a block be freed twice, or never.
func TestAPanicInThePolicyOrClockLosesNoMemory(t *testing.T) {
	for _, place := range []string{"Insert", "Remove", "Evict", "Update", "Now"} {
		t.Run(place, func(t *testing.T) {
			var p trap
			spec, err := fifo.New().Describe()
			require.NoError(t, err)
			plain := spec.New
			spec.New = func(table policy.Table) policy.Policy { return trappedPolicy{plain(table), &p} }
			c := newCache(t, Config{
				MaxBytes: miB, Policy: spec, TTL: time.Hour, OnError: func(error) {},
				Now: func() time.Time { p.pass("Now"); return time.Unix(1, 0) },
			})
			panics := 0
			try := func(f func()) {
				defer func() {
					if v := recover(); v != nil {
						require.Equal(t, place, v)
						panics++
					}
					p.arm("")
				}()
				p.arm(place)
				f()
			}
			for round, length := range []int{100, 2 * kiB, 400 * kiB} {
				key := keyOf(round)
				pour(t, c, round<<20, miB, always(kiB))
				try(func() { _ = c.Set(key, sealed(key, length, 0)) })
				require.NoError(t, c.Set(key, sealed(key, length, 1)))
				try(func() { _ = c.Set(key, sealed(key, length, 2)) })
				if value, ok := c.Get(nil, key); ok {
					require.True(t, intact(key, value))
				}
				try(func() { c.Delete(key) })
			}
			require.Positive(t, panics)
		})
	}
}

type failingRecorder struct{ policy.Policy }

func (failingRecorder) Hit(policy.Slot) { panic("Hit") }

// An overwrite counts as a hit once its value is published.
func TestAPanicAtAnOverwritesHitLosesNoMemory(t *testing.T) {
	spec, err := fifo.New().Describe()
	require.NoError(t, err)
	plain := spec.New
	spec.Hits = policy.HitRecord
	spec.New = func(table policy.Table) policy.Policy { return failingRecorder{plain(table)} }
	for _, ttl := range []time.Duration{0, time.Hour} {
		c, key, panics := newCache(t, Config{MaxBytes: miB, Policy: spec, TTL: ttl}), keyOf(0), 0
		for salt := range 2000 {
			func() {
				defer func() {
					if recover() != nil {
						panics++
					}
				}()
				_ = c.Set(key, sealed(key, 100, salt))
			}()
			value, ok := c.Peek(nil, key)
			require.True(t, ok && intact(key, value))
		}
		require.Positive(t, panics)
	}
}

func TestCloseBesideOtherCalls(t *testing.T) {
	c := newCache(t, Config{MaxBytes: miB})
	var started, running sync.WaitGroup
	for g := range 4 {
		started.Add(1)
		running.Go(func() {
			for i := 0; ; i++ {
				key := keyOf(i % 500)
				if i == 1000 {
					started.Done()
				}
				if err := c.Set(key, sealed(key, i%50*g*100, i)); err != nil {
					require.ErrorIs(t, err, winnow.ErrClosed)
					return
				}
				if value, ok := c.Get(nil, key); ok && !intact(key, value) {
					t.Errorf("%s has a wrong value", key)
				}
			}
		})
	}
	started.Wait()
	require.NoError(t, c.Close())
	running.Wait()
	require.Zero(t, c.Len())
}
