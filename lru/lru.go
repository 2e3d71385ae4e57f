// Package lru holds the policies that order entries by recency of use.
package lru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// New returns LRU: the least recently used entry goes. Hits are applied in
// batches.
func New() policy.Factory {
	return policy.Spec{Name: "lru", Hits: policy.HitRecord, New: func(policy.Table) policy.Policy { return new(lru) }}
}

type lru struct {
	links list.Links
	order list.List
}

func (p *lru) Insert(e policy.Entry)        { p.links.Push(&p.order, e.Slot) }
func (p *lru) Hit(s policy.Slot)            { p.links.Renew(&p.order, s) }
func (p *lru) Remove(s policy.Slot)         { p.links.Remove(&p.order, s) }
func (p *lru) Evict() policy.Slot           { return p.links.Pop(&p.order) }
func (p *lru) Order() iter.Seq[policy.Slot] { return p.links.All(&p.order) }
func (p *lru) Bytes() int                   { return p.links.Bytes() }
