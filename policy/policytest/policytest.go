// Package policytest checks that a policy keeps the contract of package policy.
// It says nothing about whether the policy chooses its victims well.
package policytest

import (
	"fmt"
	"runtime/debug"
	"testing"

	"github.com/winnowcache/winnow/policy"
)

// Run drives real caches with the policy, in a subtest for each of these:
//
//   - Workloads: seeded mixes of reads, writes, deletes, weights, costs, pins,
//     TTLs, preloads, Resize and Clear, at capacities from 1 and several shard counts.
//   - Compaction: most entries are deleted, and the rest move to a new policy.
//   - Standing: a policy.Keeper keeps hot entries through a scan as well after a
//     compaction as without one. Other policies pass.
//   - Order: calling Order changes no later eviction.
//   - BusyReaders: Evict returns even if every entry is hit as fast as it is passed.
//   - BytesBounded: Bytes stops growing under churn.
//   - BytesHonest: Bytes is close to the memory that the policy holds.
//   - Allocations: a full cache allocates nothing.
//   - Concurrent: goroutines share a cache. Run it with the race detector too.
//
// Throughout, the policy must evict only entries that it holds, list each once in
// Order, and ask its Table about no others.
//
// Run measures the heap, so it must not be called from a parallel test.
func Run(t *testing.T, factory policy.Factory) {
	t.Helper()
	spec, err := factory.Describe()
	if err == nil {
		spec, err = spec.Describe()
	}
	if err != nil {
		t.Fatalf("the policy is invalid: %v", err)
	}
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) {
			if err := c.run(spec); err != nil {
				t.Error(err)
			}
		})
	}
}

type check struct {
	name string
	test func(*referee) error
}

var checks = []check{
	{"Workloads", checkWorkloads},
	{"Compaction", checkCompaction},
	{"Standing", checkStanding},
	{"Order", checkOrder},
	{"BusyReaders", checkBusyReaders},
	{"BytesBounded", checkBytesBounded},
	{"BytesHonest", checkBytesHonest},
	{"Allocations", checkAllocations},
	{"Concurrent", checkConcurrent},
}

func (c check) run(spec policy.Spec) error {
	r := &referee{spec: spec}
	err := attempt(func() error { return c.test(r) })
	if fault := r.first.Load(); err == nil && fault != nil {
		return fault // on a goroutine of the cache's own
	}
	return err
}

// attempt turns a panic into an error.
func attempt(f func() error) (err error) {
	defer func() {
		switch v := recover().(type) {
		case nil:
		case *fault:
			err = v
		default:
			err = fmt.Errorf("panic: %v\n%s", v, debug.Stack())
		}
	}()
	return f()
}
