package policytest

import (
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// churner is a cache of one shard with no referee, whose memory would get in the way.
type churner struct {
	cache  *winnow.Cache[int, int]
	policy policy.Policy // the newest
	next   int
}

func churning(spec policy.Spec, capacity int, f func(*churner) error) (err error) {
	c, newPolicy := new(churner), spec.New
	spec.New = func(t policy.Table) policy.Policy {
		c.policy = newPolicy(t)
		return c.policy
	}
	config := winnow.Config[int, int]{Capacity: capacity, Shards: 1, Policy: spec}
	if spec.Scope == policy.ScopeExpiring {
		config.TTL, config.Now = time.Hour, func() time.Time { return time.Unix(0, 0) }
	}
	if c.cache, err = winnow.New(config); err != nil {
		return err
	}
	return errors.Join(f(c), c.cache.Close())
}

// churn inserts new keys. Some are read, some deleted, and some come back later.
func (c *churner) churn(insertions int) {
	for range insertions {
		c.next++
		c.cache.Set(c.next, 0)
		switch c.next % 8 {
		case 0, 1:
			c.cache.Get(c.next - 8)
			c.cache.Get(c.next - 8)
		case 2:
			c.cache.Delete(c.next - c.next%31)
		case 3:
			c.cache.Set(c.next-c.next%251, 0)
		}
	}
}

const (
	churnCapacity = 64
	// settled is enough insertions to fill a history of many times the capacity.
	settled = 48 * churnCapacity
)

func checkBytesBounded(r *referee) error {
	return churning(r.spec, churnCapacity, func(c *churner) error {
		c.churn(settled)
		early := c.policy.Bytes()
		c.churn(2 * settled)
		if late := c.policy.Bytes(); late > early+early/2+1024 {
			return fmt.Errorf("at %d entries, Bytes grew from %d to %d", churnCapacity, early, late)
		}
		return nil
	})
}

func checkAllocations(r *referee) error {
	return churning(r.spec, churnCapacity, func(c *churner) error {
		// AllocsPerRun does one run to warm up. An array may yet have to grow after it.
		const growths = 8
		if n := testing.AllocsPerRun(1, func() { c.churn(settled) }); n > growths {
			return fmt.Errorf("%v allocations in %d insertions into a full cache", n, settled)
		}
		return nil
	})
}

// checkBytesHonest measures how much the heap shrinks when a policy is dropped.
func checkBytesHonest(r *referee) (err error) {
	// slack covers a policy's fixed part and the allocator's rounding.
	const capacity, slack = 4096, 8 << 10
	// Other goroutines may disturb a measurement, but hardly three.
	for range 3 {
		err = churning(r.spec, capacity, func(c *churner) error {
			c.churn(2 * capacity)
			old := c.policy
			reported := int64(old.Bytes())
			c.cache.Clear()
			with := liveHeap()
			runtime.KeepAlive(old)
			held := with - liveHeap()
			if margin := max(held, reported)/4 + slack; held > reported+margin || held < reported-margin {
				return fmt.Errorf("the policy holds %d bytes, but Bytes returns %d", held, reported)
			}
			return nil
		})
		if err == nil {
			break
		}
	}
	return err
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
