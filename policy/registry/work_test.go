package registry_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

// counted counts the times that a policy looks at an entry.
type counted struct {
	policy.Table
	looks *int
}

func (t counted) Mark(s policy.Slot) uint32 { *t.looks++; return t.Table.Mark(s) }

func (t counted) Deadline(s policy.Slot) (time.Duration, bool) {
	*t.looks++
	return t.Table.Deadline(s)
}

// With every entry modified or every entry young, a policy that searched for a
// clean or an old one would look at the whole cache for each eviction.
func TestAnEvictionLooksAtFewEntries(t *testing.T) {
	const capacity, insertions = 1000, 3000
	for _, name := range append(registry.Names(), "wsclock:window=1h", "nru:tick=1ns", "enhanced-clock:referenced=false") {
		for _, writes := range []int{1, 3} {
			looks, spec := 0, lookup(t, name)
			newPolicy := spec.New
			spec.New = func(t policy.Table) policy.Policy { return newPolicy(counted{t, &looks}) }
			c := oneShard(t, spec, capacity, nil)
			for i := range insertions * writes {
				c.Set(uint64(i/writes), 0)
			}
			assert.Less(t, looks/insertions, 32, "%s with %d writes of each key", name, writes)
			assert.NoError(t, c.Close())
		}
	}
}
