package lru

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/ghost"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// New2Q returns 2Q (Johnson and Shasha, VLDB 1994). A first access puts an entry in
// a FIFO, and a second moves it to an LRU list. It takes Probation and History.
//
// With History it is the paper's full form: hits in the FIFO do nothing, and a key
// reaches the LRU list by returning while its eviction is still remembered.
func New2Q(options ...Option) policy.Factory {
	c := config{probation: 0.25}
	err := option.Apply("2q", &c, options, "Probation", "History")
	return option.Factory(policy.Spec{
		Name: "2q", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &twoQ{table: t, share: c.probation, history: c.history} },
	}, err)
}

const (
	onProbation uint8 = iota
	proven
)

type twoQ struct {
	lists          list.Segments
	ghost          ghost.Queue
	table          policy.Table
	share, history float64
}

func (p *twoQ) Insert(e policy.Entry) {
	segment := onProbation
	if _, returning := p.ghost.Take(e.Hash); returning && !e.Warm {
		segment = proven
	}
	p.lists.Push(segment, e.Slot, e.Warm)
}

func (p *twoQ) Hit(s policy.Slot) {
	if p.lists.Of(s) == proven || p.history == 0 && !p.lists.FirstRead(s) {
		p.lists.Move(proven, s)
	}
}

func (p *twoQ) Evict() policy.Slot {
	capacity := p.table.Capacity()
	if p.lists.Len(proven) > 0 && p.lists.Len(onProbation) < max(1, option.Scale(p.share, capacity)) {
		return p.lists.Pop(proven)
	}
	s := p.lists.Pop(onProbation)
	if p.history != 0 {
		// With no ghost at all, nothing could ever be promoted.
		p.ghost.Remember(p.table.Hash(s), max(1, option.Scale(p.history, capacity)))
	}
	return s
}

func (p *twoQ) Remove(s policy.Slot)         { p.lists.Remove(s) }
func (p *twoQ) Order() iter.Seq[policy.Slot] { return p.lists.All() }
func (p *twoQ) Bytes() int                   { return p.lists.Bytes() + p.ghost.Bytes() }

func (p *twoQ) Standing(s policy.Slot) uint64    { return p.lists.Tag(s) }
func (p *twoQ) Adopt(e policy.Entry, tag uint64) { p.lists.Restore(e.Slot, tag) }
func (p *twoQ) Inherit(policy.Policy)            {}
