package policytest

import (
	"errors"
	"fmt"

	"github.com/winnowcache/winnow/policy"
)

func checkStanding(r *referee) error {
	spec, keeper := r.spec, false
	spec.New = func(t policy.Table) policy.Policy {
		p := r.spec.New(t)
		_, keeper = p.(policy.Keeper)
		return p
	}
	if err := using(spec, shape{Limit: 1, Shards: 1}, func(*subject) error { return nil }); err != nil || !keeper {
		return err
	}
	return compareStanding(r)
}

const (
	standingLimit = 1600
	// One key in hotEvery is hot, and as many cold ones are kept.
	hotEvery = 8
	hotKeys  = standingLimit / hotEvery
)

// compareStanding takes most entries from a policy in two ways. Deleting them compacts the
// shard. Pinning them, in a cache that has grown by as many, looks the same but does not.
func compareStanding(r *referee) error {
	want, err1 := hotKeysLeft(r, func(s *subject, key int) error {
		err := s.Resize(s.Limit() + 1)
		_, pinErr := s.Pin(key)
		return errors.Join(err, pinErr)
	})
	got, err2 := hotKeysLeft(r, func(s *subject, key int) error {
		s.Delete(key)
		return nil
	})
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	for i := range want {
		// The margin is for policies that choose at random.
		if got[i] < want[i]-hotKeys/5 {
			return fmt.Errorf("as a scan goes on, %v of %d hot keys are left after a compaction, but %v without one",
				got, hotKeys, want)
		}
	}
	return nil
}

// hotKeysLeft counts the hot keys after each part of a scan.
func hotKeysLeft(r *referee, withdraw func(s *subject, key int) error) (left []int, err error) {
	err = using(r, shape{Limit: standingLimit, Shards: 1}, func(s *subject) error {
		// Evictions among the hits let a policy turn their marks into standing.
		next := 0
		for range 6 {
			for range standingLimit / 2 {
				s.request(next)
				s.request(-1 - next%hotKeys)
				next++
			}
		}
		for key := range next {
			if _, ok := s.Peek(key); ok && key%hotEvery != 0 {
				if err := withdraw(s, key); err != nil {
					return err
				}
			}
		}
		for range 4 {
			for range standingLimit * 5 / 8 {
				s.request(next)
				next++
			}
			left = append(left, s.holds(-hotKeys, 0))
		}
		return s.audit()
	})
	return left, err
}
