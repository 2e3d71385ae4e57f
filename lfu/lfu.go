// Package lfu holds the policies that order entries by frequency of use.
package lfu

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// Option is a setting of New. A bad value is an error from the cache's New.
type Option func(*config) option.Check

type config struct{ ageing float64 }

// Ageing halves every count, rounding up, after a number of requests, so that old
// favourites do not hold the cache for ever. The number is a multiple of the
// capacity, from 1 to a million. By default counts never age.
func Ageing(multiple float64) Option {
	return option.New(option.Between("Ageing", multiple, 1, 1e6), func(c *config) { c.ageing = multiple })
}

// New returns LFU: the entry with the fewest accesses goes, and of those, the first
// to reach that count. A count dies with its entry. Operations take constant time.
func New(options ...Option) policy.Factory {
	var c config
	err := option.Apply("lfu", &c, options, "Ageing")
	return option.Factory(policy.Spec{
		Name: "lfu", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy {
			return &lfu{table: t, config: c, freeRun: list.None, hint: list.None}
		},
	}, err)
}

// run is the entries that have one count, which are neighbours in the list.
type run struct {
	count uint64
	last  uint32 // a slot; in a free run, the next free run
}

// lfu keeps one list in the order of eviction.
type lfu struct {
	order    list.List
	freeRun  uint32
	hint     policy.Slot // where Adopt last found lower counts to end, or None
	requests int         // since the counts were halved
	period   int         // requests between halvings, at the last insertion's capacity
	links    list.Links
	runs     []run
	runOf    []uint32 // by slot
	table    policy.Table
	config
}

func (p *lfu) Insert(e policy.Entry) {
	p.runOf = column.Reach(p.runOf, e.Slot)
	if p.ageing != 0 {
		p.period = option.Scale(p.ageing, p.table.Capacity())
	}
	if e.Warm {
		p.place(e.Slot, 0, list.None)
		return
	}
	below := list.None
	if first := p.order.Oldest(); first != list.None && p.run(first).count == 0 {
		below = p.run(first).last
	}
	p.place(e.Slot, 1, below)
	p.age()
}

func (p *lfu) Hit(s policy.Slot) {
	r := *p.run(s)
	if r.last == s {
		r.last = p.links.Older(s)
	}
	p.Remove(s)
	p.place(s, r.count+1, r.last)
	p.age()
}

func (p *lfu) run(s policy.Slot) *run { return &p.runs[p.runOf[s]] }

// place makes s the last entry with a count. below is the last with a lower one.
func (p *lfu) place(s policy.Slot, count uint64, below policy.Slot) {
	next := p.order.Oldest()
	if below != list.None {
		next = p.links.Newer(below)
	}
	if next != list.None && p.run(next).count == count {
		p.runOf[s], below = p.runOf[next], p.run(next).last
	} else {
		p.runOf[s] = p.newRun(count)
	}
	p.links.InsertAfter(&p.order, below, s)
	p.run(s).last = s
}

func (p *lfu) newRun(count uint64) uint32 {
	r := p.freeRun
	if r == list.None {
		p.runs = append(p.runs, run{count: count})
		return uint32(len(p.runs) - 1)
	}
	p.freeRun, p.runs[r].count = p.runs[r].last, count
	return r
}

func (p *lfu) Remove(s policy.Slot) {
	if s == p.hint {
		p.hint = list.None
	}
	if r := p.run(s); r.last == s {
		if r.last = p.links.Older(s); r.last == list.None || p.runOf[r.last] != p.runOf[s] {
			r.last, p.freeRun = p.freeRun, p.runOf[s]
		}
	}
	p.links.Remove(&p.order, s)
}

func (p *lfu) Evict() policy.Slot {
	s := p.order.Oldest()
	p.Remove(s)
	return s
}

// age counts a request. A period has at least as many requests as there are
// entries, which pays for the pass that ends it.
func (p *lfu) age() {
	if p.ageing == 0 {
		return
	}
	if p.requests++; p.requests < p.period {
		return
	}
	p.requests = 0
	// Halving keeps the order, and only joins neighbouring runs.
	previous := list.None
	for s := p.order.Oldest(); s != list.None; s = p.links.Newer(p.runs[previous].last) {
		this := p.runOf[s]
		r := &p.runs[this]
		if r.count -= r.count / 2; previous == list.None || p.runs[previous].count != r.count {
			previous = this
			continue
		}
		for ; s != p.links.Newer(r.last); s = p.links.Newer(s) {
			p.runOf[s] = previous
		}
		p.runs[previous].last, r.last, p.freeRun = r.last, p.freeRun, this
	}
}

func (p *lfu) Order() iter.Seq[policy.Slot] { return p.links.All(&p.order) }
func (p *lfu) Bytes() int                   { return p.links.Bytes() + 16*cap(p.runs) + 4*len(p.runOf) }

func (p *lfu) Standing(s policy.Slot) uint64 { return p.run(s).count }

func (p *lfu) Inherit(earlier policy.Policy) {
	old := earlier.(*lfu)
	p.requests, p.period = old.requests, old.period
}

// Adopt searches on from the last entry that it placed, since they come by rising count.
func (p *lfu) Adopt(e policy.Entry, count uint64) {
	p.runOf = column.Reach(p.runOf, e.Slot)
	below, next := list.None, p.order.Oldest()
	if p.hint != list.None && p.run(p.hint).count < count {
		next = p.hint
	}
	for ; next != list.None && p.run(next).count < count; next = p.links.Newer(below) {
		below = p.run(next).last
	}
	p.hint = below
	p.place(e.Slot, count, below)
}
