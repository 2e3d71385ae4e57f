package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/loadtest"
	"github.com/winnowcache/winnow/loadtest/internal/histogram"
)

// phase is a stage of a cache's life during which every call is timed.
type phase struct {
	name, about string
	timed       bool // entries have a TTL
	play        func(*trial) error
}

// Expiry comes last, since golang-lru's expiring cache is never freed.
var phases = []phase{
	{"steady", "a full cache, warmed up", false, (*trial).steady},
	{"growth", "from empty to full", false, (*trial).growth},
	{"visited", "the first evictions after every entry was read", false, (*trial).visited},
	{"resize", "while the limit is halved", false, (*trial).resize},
	{"save", "while a snapshot is written", false, (*trial).save},
	{"expiry", "from the moment at which every entry expires", true, (*trial).expiry},
}

func phaseNames() (names []string) {
	for _, p := range phases {
		names = append(names, p.name)
	}
	return names
}

// idle does nothing, to show the cost of the clock and the machine's own pauses.
var idle = contender[uint64, uint64]{"no cache", reference, func(setup) (in instance[uint64, uint64], err error) {
	in.Get = func(k uint64) (uint64, bool) { return 0, k%4 != 0 }
	in.Set = func(uint64, uint64) {}
	return in, nil
}}

func measureLatency(ctx context.Context, s *settings, r *results) error {
	aside, err := loadtest.LookupWorkload("aside")
	if err != nil {
		return err
	}
	// One core is left to Resize, Save and background work. Without it the tail
	// is the scheduler's time slice, whatever the cache.
	for _, goroutines := range orDefault(s.goroutines, max(1, runtime.GOMAXPROCS(0)-1)) {
		for _, entries := range orDefault(s.entries, loadtest.Capacity, 1_000_000, 10_000_000) {
			traffic, err := aside.Draw(entries, goroutines)
			if err != nil {
				return err
			}
			base := trial{ctx: ctx, traffic: traffic, entries: entries, goroutines: goroutines, length: time.Duration(s.rounds) * s.round}
			for _, p := range phases {
				if !slices.Contains(orDefault(s.phases, p.name), p.name) {
					continue
				}
				delays, err := p.measure(s, base)
				if err != nil {
					return err
				}
				r.Latency = append(r.Latency, phaseRun{Phase: p.name, Entries: entries, Goroutines: goroutines, Delays: delays})
			}
		}
	}
	return nil
}

func (p phase) measure(s *settings, base trial) (delays []delay, err error) {
	chosen, err := choose[uint64, uint64](s.contenders, p.timed)
	if err != nil {
		return nil, err
	}
	chosen = slices.DeleteFunc(chosen, func(c contender[uint64, uint64]) bool { return c.role == reference })
	if p.name == "steady" {
		chosen = append(chosen, idle)
	}
	for _, c := range chosen {
		fmt.Fprintf(s.log, "latency, %s entries, %s: %s\n", thousands(base.entries), p.name, c.name)
		t := base
		t.contender = c
		err := p.play(&t)
		t.cache.close()
		if errors.Is(err, errors.ErrUnsupported) {
			continue
		}
		if err = errors.Join(err, t.ctx.Err()); err != nil {
			return nil, fmt.Errorf("%s: %w", c.name, err)
		}
		var get, set histogram.Histogram
		for _, each := range t.callers {
			get.Merge(&each.gets)
			set.Merge(&each.sets)
		}
		delays = append(delays, delay{
			Name: c.name, Role: c.role, Get: percentiles(get.Summary()), Set: percentiles(set.Summary()), Event: t.event,
		})
	}
	return delays, nil
}

// trial is one contender in one phase.
type trial struct {
	ctx                 context.Context
	traffic             *loadtest.Traffic[uint64]
	entries, goroutines int
	length              time.Duration // of a phase that has no end of its own
	contender           contender[uint64, uint64]

	cache   instance[uint64, uint64]
	callers []*caller
	event   time.Duration
}

// caller is one goroutine's timings.
type caller struct {
	cache      instance[uint64, uint64]
	gets, sets histogram.Histogram
	stream     []uint64
	next       int // also the value to write
}

func (c *caller) get(key uint64) bool {
	start := histogram.Now()
	_, ok := c.cache.Get(key)
	c.gets.Since(start)
	return ok
}

func (c *caller) set(key uint64, value int) {
	start := histogram.Now()
	c.cache.Set(key, uint64(value))
	c.sets.Since(start)
}

// aside plays the aside workload until done says to stop.
func (c *caller) aside(done func() bool) {
	for next := c.next; ; {
		for range 256 {
			if key := c.stream[next%len(c.stream)]; !c.get(key) {
				c.set(key, next)
			}
			next++
		}
		if done() {
			c.next = next
			return
		}
	}
}

func (t *trial) open(ttl time.Duration) (err error) {
	t.cache, err = t.contender.build(setup{capacity: t.entries, ttl: ttl})
	t.callers = make([]*caller, t.goroutines)
	for g := range t.callers {
		t.callers[g] = &caller{cache: t.cache, stream: t.traffic.Stream(g)}
	}
	return err
}

func (t *trial) fill(set func(key, value uint64)) {
	for i, key := range t.traffic.Fill() {
		set(key, 0)
		t.cache.settleAt(i)
	}
	t.cache.settle()
}

// each runs f for every caller at once, and forgets their earlier timings.
func (t *trial) each(f func(g int, c *caller)) {
	var running sync.WaitGroup
	for g, c := range t.callers {
		c.gets, c.sets = histogram.Histogram{}, histogram.Histogram{}
		c.gets.Prepare()
		c.sets.Prepare()
		running.Go(func() { f(g, c) })
	}
	running.Wait()
}

func (t *trial) playFor(d time.Duration) {
	start := time.Now()
	t.each(func(_ int, c *caller) {
		c.aside(func() bool { return time.Since(start) >= d || t.ctx.Err() != nil })
	})
}

func (t *trial) warm() {
	t.fill(t.cache.Set)
	runtime.GC()
	t.playFor(t.length / 2)
}

func (t *trial) steady() error {
	if err := t.open(0); err != nil {
		return err
	}
	t.warm()
	t.playFor(t.length)
	return nil
}

// growth follows each new key with a Get of an earlier one.
func (t *trial) growth() error {
	if err := t.open(0); err != nil {
		return err
	}
	runtime.GC()
	keys := t.traffic.Fill()
	t.each(func(g int, c *caller) {
		for i := g; i < len(keys); i += t.goroutines {
			c.set(keys[i], i)
			c.get(keys[rand.IntN(i+1)])
		}
	})
	return nil
}

// visited is the worst case of a policy whose hand passes over used entries.
func (t *trial) visited() error {
	if err := t.open(0); err != nil {
		return err
	}
	t.fill(t.cache.Set)
	for range 3 { // to saturate a two-bit counter
		for _, key := range t.traffic.Fill() {
			t.cache.Get(key)
		}
	}
	runtime.GC()
	t.playFor(t.length)
	return nil
}

func (t *trial) resize() error {
	if err := t.open(0); err != nil {
		return err
	}
	if t.cache.resize == nil {
		return errors.ErrUnsupported
	}
	return t.during(func() error { return t.cache.resize(max(1, t.entries/2)) })
}

func (t *trial) save() error {
	if err := t.open(0); err != nil {
		return err
	}
	if t.cache.save == nil {
		return errors.ErrUnsupported
	}
	return t.during(func() error { return t.cache.save(io.Discard) })
}

// during times the calls that are made while event runs.
func (t *trial) during(event func() error) (err error) {
	t.warm()
	var started, running sync.WaitGroup
	var over atomic.Bool
	started.Add(t.goroutines)
	running.Go(func() {
		defer over.Store(true)
		started.Wait()
		start := time.Now()
		err = event()
		t.event = time.Since(start)
	})
	t.each(func(_ int, c *caller) {
		started.Done()
		c.aside(over.Load)
	})
	running.Wait()
	return err
}

// expiry gives every entry one deadline, waits for it, and times calls for long
// enough that a sweep once a second has run. A cache whose entries cannot have a
// TTL of their own expires them as fast as it was filled, which is gentler.
func (t *trial) expiry() error {
	perEntry := time.Duration(t.entries) * 500 * time.Nanosecond
	for lead := t.length/2 + perEntry; t.ctx.Err() == nil; lead *= 2 {
		if err := t.open(time.Hour); err != nil {
			return err
		}
		deadline := time.Now().Add(lead)
		if t.cache.setWithTTL != nil {
			t.fill(func(key, value uint64) { t.cache.setWithTTL(key, value, max(1, time.Until(deadline))) })
		} else {
			t.cache.close()
			if err := t.open(lead); err != nil {
				return err
			}
			t.fill(t.cache.Set)
		}
		runtime.GC()
		if wait := time.Until(deadline); wait > 0 {
			time.Sleep(wait)
			t.playFor(2*t.length + perEntry)
			return nil
		}
		// The fill outlasted the deadline.
		t.cache.close()
		t.cache = instance[uint64, uint64]{}
	}
	return nil
}
