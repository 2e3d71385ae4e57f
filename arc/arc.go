// Package arc implements the Adaptive Replacement Cache (Megiddo and Modha, FAST
// 2003).
package arc

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// New returns ARC. Entries used once and entries used again are in two LRU lists,
// each with a ghost list of the keys it has evicted. A key that returns from a
// ghost list moves the split between the two in that list's favour.
func New() policy.Factory {
	return policy.Spec{
		Name: "arc", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &arc{table: t} },
	}
}

// The lists: in the paper, T1 and T2 with ghosts B1 and B2.
const (
	recent uint8 = iota
	frequent
)

type arc struct {
	target    float64 // for the length of recent
	incoming  uint64  // the hash last prepared
	returning bool    // it was in a ghost list, and is not inserted yet
	from      uint8   // that list
	capacity  int     // at the last insertion
	lists     list.Segments
	ghosts    [2]ghost.Queue
	table     policy.Table
}

func (p *arc) Prepare(hash uint64) {
	if p.returning && hash == p.incoming {
		return // the same write, back with room from another shard
	}
	p.incoming, p.returning = hash, false
	for side := range p.ghosts {
		own, other := p.ghosts[side].Len(), p.ghosts[side^1].Len()
		if _, ok := p.ghosts[side].Take(hash); !ok {
			continue
		}
		p.returning, p.from = true, uint8(side)
		if step := max(1, float64(other)/float64(own)); p.from == recent {
			p.target = min(p.target+step, float64(p.table.Capacity()))
		} else {
			p.target = max(p.target-step, 0)
		}
		return
	}
}

// Insert trims the ghosts after the eviction, where the paper does so before it.
// The lists come out the same, and it also holds for weights and a new capacity.
func (p *arc) Insert(e policy.Entry) {
	side := recent
	if p.returning && !e.Warm {
		side = frequent
	}
	p.returning = false
	p.lists.Push(side, e.Slot, e.Warm)

	capacity := p.table.Capacity()
	p.capacity, p.target = capacity, min(p.target, float64(capacity))
	room := capacity - p.lists.Len(recent)
	p.ghosts[recent].Trim(room)
	spare := int64(room-p.ghosts[recent].Len()) + int64(capacity-p.lists.Len(frequent))
	p.ghosts[frequent].Trim(int(min(spare, int64(p.ghosts[frequent].Len()))))
}

func (p *arc) Hit(s policy.Slot) {
	if p.lists.FirstRead(s) {
		p.lists.Move(recent, s)
	} else {
		p.lists.Move(frequent, s)
	}
}

func (p *arc) Evict() policy.Slot {
	side, n := frequent, float64(p.lists.Len(recent))
	tied := n == p.target && p.returning && p.from == frequent
	if p.lists.Len(frequent) == 0 || n > 0 && (n > p.target || tied) {
		side = recent
	}
	s := p.lists.Pop(side)
	p.ghosts[side].Push(p.table.Hash(s))
	return s
}

func (p *arc) Remove(s policy.Slot)         { p.lists.Remove(s) }
func (p *arc) Order() iter.Seq[policy.Slot] { return p.lists.All() }

func (p *arc) Bytes() int {
	return p.lists.Bytes() + p.ghosts[recent].Bytes() + p.ghosts[frequent].Bytes()
}

func (p *arc) Standing(s policy.Slot) uint64    { return p.lists.Tag(s) }
func (p *arc) Adopt(e policy.Entry, tag uint64) { p.lists.Restore(e.Slot, tag) }

// Inherit keeps the target's share of the capacity.
func (p *arc) Inherit(earlier policy.Policy) {
	old := earlier.(*arc)
	p.capacity = p.table.Capacity()
	p.target = old.target * float64(p.capacity) / float64(max(1, old.capacity))
}
