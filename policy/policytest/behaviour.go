package policytest

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/winnowcache/winnow/policy"
)

func checkWorkloads(r *referee) error {
	for i, sh := range []shape{
		{1, 1, false}, {1, 4, false}, {2, 1, false}, {3, 1, false}, {3, 2, false}, {10, 1, false},
		{10, 16, false}, {64, 1, false}, {100, 3, false},
		{1, 1, true}, {5, 1, true}, {20, 4, true}, {100, 1, true},
	} {
		err := using(r, sh, func(s *subject) error {
			return s.mix(uint64(i), 500+20*sh.Limit, func(step int) error {
				if step%(16+sh.Limit) != 0 {
					return nil
				}
				return s.audit()
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fill writes a range of keys that any policy may evict, and reads some again.
func (s *subject) fill(from, to int) {
	for key := from; key < to; key++ {
		s.SetWithTTL(key, value{key: key, weight: 1}, time.Hour)
		s.Get(key - key%5)
	}
}

func checkCompaction(r *referee) error {
	const limit, kept = 1200, 100
	return using(r, shape{Limit: limit, Shards: 1}, func(s *subject) error {
		s.fill(0, limit+kept)
		left := limit
		s.DeleteFunc(func(int, value) bool { left--; return left >= kept })
		if s.Len() != kept {
			return fmt.Errorf("%d entries are left, not %d", s.Len(), kept)
		}
		if err := errors.Join(s.audit(), s.Resize(kept)); err != nil {
			return err
		}
		s.fill(2*limit, 2*limit+3*kept)
		return s.audit()
	})
}

func checkOrder(r *referee) error {
	// Every run asks the cache for its order, since that delivers waiting hits.
	victims := func(sh shape, muted bool) (victims []int, err error) {
		err = using(r, sh, func(s *subject) error {
			defer func() { victims = s.victims }()
			return s.mix(1, 1000, func(step int) error {
				if step%16 == 0 {
					r.muted = muted
					for range s.Coldest() {
						break
					}
					r.muted = false
				}
				return nil
			})
		})
		return victims, err
	}
	for _, sh := range []shape{{24, 1, false}, {40, 2, true}} {
		want, err1 := victims(sh, true)
		got, err2 := victims(sh, false)
		if err := errors.Join(err1, err2); err != nil {
			return err
		}
		if slices.Equal(want, got) {
			continue
		}
		// A policy that never repeats itself cannot be judged this way.
		if again, err := victims(sh, true); err != nil || slices.Equal(want, again) {
			return errors.Join(err, fmt.Errorf("with %+v: calling Order changed later evictions", sh))
		}
	}
	return nil
}

func checkBusyReaders(r *referee) error {
	r.busy = r.spec.Hits == policy.HitCount
	return using(r, shape{Limit: 16, Shards: 1}, func(s *subject) error {
		s.fill(0, 100)
		return s.audit()
	})
}

func checkConcurrent(r *referee) error {
	return using(r, shape{Limit: 64, Shards: 2}, func(s *subject) error {
		var errs [4]error
		var workers sync.WaitGroup
		for i := range errs {
			workers.Add(1)
			go func() { defer workers.Done(); errs[i] = attempt(func() error { return s.mix(uint64(i), 1000, nil) }) }()
		}
		workers.Wait()
		if err := errors.Join(errs[:]...); err != nil {
			return err
		}
		return s.audit()
	})
}
