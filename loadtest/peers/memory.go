package main

import (
	"context"
	"fmt"
	"runtime"
	"time"
)

// churn is how many times over the capacity new keys are written: enough to fill
// any list of evicted keys.
const churn = 4

func measureMemory(ctx context.Context, s *settings, r *results) error {
	chosen, err := choose[uint64](s.contenders, false)
	if err != nil {
		return err
	}
	for _, entries := range orDefault(s.entries, 1_000_000) {
		for _, c := range chosen {
			if err := ctx.Err(); err != nil {
				return err
			}
			fmt.Fprintf(s.log, "memory, %s entries: %s\n", thousands(entries), c.name)
			use := heapUse{Name: c.name, Role: c.role, Entries: entries}
			if use.Filled, err = bytesPerEntry(c, entries, entries); err != nil {
				return err
			}
			if c.role != reference {
				if use.Churned, err = bytesPerEntry(c, entries, (1+churn)*entries); err != nil {
					return err
				}
			}
			r.Memory = append(r.Memory, use)
		}
	}
	return nil
}

// nthKey is one-to-one.
func nthKey(i int) uint64 { return uint64(i+1) * 0xd6e8feb86659fd93 }

// bytesPerEntry writes distinct keys, reading a third of them again, and divides
// the growth of the live heap by the entries that are left.
func bytesPerEntry(c contender[uint64], capacity, keys int) (float64, error) {
	before := liveHeap()
	in, err := c.build(setup{capacity: capacity})
	if err != nil {
		return 0, err
	}
	defer in.close()
	for i := range keys {
		in.Get(nthKey(i))
		in.Set(nthKey(i), uint64(i))
		if i%3 == 0 {
			in.Get(nthKey(max(0, i-capacity/16)))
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
