package lru

import (
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// NewMRU returns MRU: the most recently used entry goes. It suits a loop over more
// keys than fit, on which LRU misses every time.
func NewMRU() policy.Factory {
	return policy.Spec{Name: "mru", Hits: policy.HitRecord, New: func(policy.Table) policy.Policy { return new(mru) }}
}

// mru keeps its list in the order of eviction, so the entry used last is "oldest".
type mru struct{ lru }

func (p *mru) Insert(e policy.Entry) {
	if e.Warm {
		p.lru.Insert(e)
	} else {
		p.links.InsertAfter(&p.order, list.None, e.Slot)
	}
}

func (p *mru) Hit(s policy.Slot) {
	p.Remove(s)
	p.links.InsertAfter(&p.order, list.None, s)
}
