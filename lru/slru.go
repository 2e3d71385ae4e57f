package lru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// NewSLRU returns segmented LRU, with an inactive and an active list like the Linux
// page cache. Only a second access activates an entry, and victims are inactive,
// so neither a scan nor a preload displaces the active set. It takes Active.
func NewSLRU(options ...Option) policy.Factory {
	c := config{active: 0.8}
	err := option.Apply("slru", &c, options, "Active")
	return option.Factory(policy.Spec{
		Name: "slru", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &slru{table: t, share: c.active} },
	}, err)
}

const (
	inactive uint8 = iota
	active
)

type slru struct {
	lists list.Segments
	table policy.Table
	share float64
}

func (p *slru) Insert(e policy.Entry) { p.lists.Push(inactive, e.Slot, e.Warm) }

func (p *slru) Hit(s policy.Slot) {
	switch {
	case p.lists.Of(s) == active:
		p.lists.Move(active, s)
	case p.lists.FirstRead(s):
		p.lists.Move(inactive, s)
	default:
		p.lists.Move(active, s)
		p.deactivate()
	}
}

func (p *slru) deactivate() {
	for limit := option.Scale(p.share, p.table.Capacity()); p.lists.Len(active) > limit; {
		p.lists.Move(inactive, p.lists.Oldest(active))
	}
}

func (p *slru) Evict() policy.Slot {
	p.deactivate() // the capacity may have shrunk
	if p.lists.Len(inactive) == 0 {
		return p.lists.Pop(active)
	}
	return p.lists.Pop(inactive)
}

func (p *slru) Remove(s policy.Slot)         { p.lists.Remove(s) }
func (p *slru) Order() iter.Seq[policy.Slot] { return p.lists.All() }
func (p *slru) Bytes() int                   { return p.lists.Bytes() }

func (p *slru) Standing(s policy.Slot) uint64    { return p.lists.Tag(s) }
func (p *slru) Adopt(e policy.Entry, tag uint64) { p.lists.Restore(e.Slot, tag) }
func (p *slru) Inherit(policy.Policy)            {}
