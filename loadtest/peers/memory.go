package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/winnowcache/winnow/loadtest"
)

// churn is how many times over the capacity new keys are written: enough to fill
// any list of evicted keys.
const churn = 4

func measureMemory(ctx context.Context, s *settings, r *results) error {
	plain, err := choose[uint64, uint64](s.contenders, false)
	if err != nil {
		return err
	}
	service, err := choose[uint64, *uint64](s.contenders, true)
	if err != nil {
		return err
	}
	shared := new(uint64) // so that only the cache's own memory counts
	for _, entries := range orDefault(s.entries, 1_000_000) {
		if err := errors.Join(
			weigh(ctx, s, r, plain, setup{capacity: entries}, loadtest.Uint64Value),
			weigh(ctx, s, r, service, serviceSetup(entries), func(uint64) *uint64 { return shared }),
		); err != nil {
			return err
		}
	}
	return nil
}

func weigh[V any](
	ctx context.Context, s *settings, r *results, chosen []contender[uint64, V], su setup, value func(uint64) V,
) (err error) {
	for _, c := range chosen {
		if err := ctx.Err(); err != nil {
			return err
		}
		fmt.Fprintf(s.log, "memory, %s entries: %s\n", thousands(su.capacity), c.name)
		use := heapUse{Name: c.name, Role: c.role, Entries: su.capacity, Service: su.stats}
		if use.Filled, err = bytesPerEntry(c, su, su.capacity, value); err != nil {
			return err
		}
		if c.role != reference {
			if use.Churned, err = bytesPerEntry(c, su, (1+churn)*su.capacity, value); err != nil {
				return err
			}
		}
		r.Memory = append(r.Memory, use)
	}
	return nil
}

// nthKey is one-to-one.
func nthKey(i int) uint64 { return uint64(i+1) * 0xd6e8feb86659fd93 }

// bytesPerEntry writes distinct keys, reading a third of them again, and divides
// the growth of the live heap by the entries that are left.
func bytesPerEntry[V any](c contender[uint64, V], su setup, keys int, value func(uint64) V) (float64, error) {
	before := liveHeap()
	in, err := c.build(su)
	if err != nil {
		return 0, err
	}
	defer in.close()
	for i := range keys {
		in.Get(nthKey(i))
		in.Set(nthKey(i), value(uint64(i)))
		if i%3 == 0 {
			in.Get(nthKey(max(0, i-su.capacity/16)))
		}
		in.settleAt(i)
	}
	in.settle()
	grown := liveHeap() - before

	held := 0
	for i := range keys {
		if _, ok := in.Get(nthKey(i)); ok {
			held++
		}
	}
	if held == 0 {
		return 0, fmt.Errorf("%s kept none of %d keys", c.name, keys)
	}
	return float64(grown) / float64(held), nil
}

// liveHeap collects until the heap stops shrinking. A closed cache lingers
// behind its goroutines, its cleanups and sync.Pool.
func liveHeap() int64 {
	var m runtime.MemStats
	for last, steady := uint64(0), 0; steady < 3; last = m.HeapAlloc {
		runtime.GC()
		time.Sleep(time.Millisecond)
		runtime.ReadMemStats(&m)
		if steady++; m.HeapAlloc+4096 < last {
			steady = 0
		}
	}
	return int64(m.HeapAlloc)
}
