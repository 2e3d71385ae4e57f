package policy_test

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"testing"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/policytest"
)

// lifo evicts the newest entry, so whatever came first stays.
type lifo struct {
	stack []policy.Slot
}

func (p *lifo) Insert(e policy.Entry) { p.stack = append(p.stack, e.Slot) }

// Remove searches the stack. A policy for a large cache would index it by slot.
func (p *lifo) Remove(s policy.Slot) {
	i := slices.Index(p.stack, s)
	p.stack = slices.Delete(p.stack, i, i+1)
}

func (p *lifo) Evict() policy.Slot {
	last := len(p.stack) - 1
	s := p.stack[last]
	p.stack = p.stack[:last]
	return s
}

func (p *lifo) Order() iter.Seq[policy.Slot] {
	order := slices.Clone(p.stack)
	slices.Reverse(order)
	return slices.Values(order)
}

func (p *lifo) Bytes() int { return 4 * cap(p.stack) }

var lifoSpec = policy.Spec{
	Name: "lifo",
	New:  func(policy.Table) policy.Policy { return new(lifo) },
}

func TestTheExampleConforms(t *testing.T) { policytest.Run(t, lifoSpec) }

func Example() {
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 2, Policy: lifoSpec})
	if err != nil {
		panic(err)
	}
	cache.Set("a", 1)
	cache.Set("b", 2)
	cache.Set("c", 3)
	fmt.Println(slices.Sorted(maps.Keys(maps.Collect(cache.All()))))
	// Output: [a c]
}
