package clock

import (
	"iter"

	"github.com/winnowcache/winnow/internal/option"
	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/internal/policies/order"
	"github.com/winnowcache/winnow/policy"
)

// NewWSClock returns WSClock (Carr and Hennessy, SOSP 1981). The hand clears a set
// bit and stamps the time, and evicts the first unreferenced entry whose stamp is
// older than the window. If it finds none within 16 entries of the first
// unreferenced one, that one goes. It takes Window and Referenced.
func NewWSClock(options ...Option) policy.Factory {
	var c config
	err := option.Apply("wsclock", &c, options, "Window", "Referenced")
	return option.Factory(policy.Spec{
		Name: "wsclock", Hits: policy.HitCount, MaxCount: 1,
		New: func(t policy.Table) policy.Policy { return &wsclock{table: t, config: c} },
	}, err)
}

// reach bounds the search for an old entry. Without it, a working set that fills
// the cache would cost a whole lap at each eviction.
const reach = 16

// wsclock keeps its circle as a list that starts at the hand.
type wsclock struct {
	insertions int64
	circle     list.List
	links      list.Links
	stamps     []int64 // by slot
	table      policy.Table
	config
}

func (p *wsclock) now() int64 {
	if p.span == 0 {
		return p.insertions
	}
	return int64(p.table.Now())
}

func (p *wsclock) window() int64 {
	if p.span == 0 {
		return int64(p.table.Capacity() / 2)
	}
	return int64(p.span)
}

func (p *wsclock) Insert(e policy.Entry) {
	p.Adopt(e, 0)
	p.insertions++
	if p.referenced && !e.Warm {
		p.table.SetMark(e.Slot, 1)
	}
}

func (p *wsclock) Remove(s policy.Slot) { p.links.Remove(&p.circle, s) }

func (p *wsclock) Evict() policy.Slot {
	now := p.now()
	for left := p.circle.Len(); left > 0 && p.restamp(p.circle.Oldest(), now); left-- {
		p.links.Renew(&p.circle, p.circle.Oldest())
	}
	horizon := now - p.window()
	for s, left := p.circle.Oldest(), reach; s != list.None && left >= 0; s, left = p.links.Newer(s), left-1 {
		if !p.restamp(s, now) && p.stamps[s] < horizon {
			p.links.Rotate(&p.circle, s)
			break
		}
	}
	return p.links.Pop(&p.circle)
}

// restamp reports whether s is referenced, and if so trades its bit for a stamp.
func (p *wsclock) restamp(s policy.Slot, now int64) bool {
	if p.table.Mark(s) == 0 {
		return false
	}
	p.table.SetMark(s, 0)
	p.stamps[s] = now
	return true
}

func (p *wsclock) Order() iter.Seq[policy.Slot] {
	return order.ByCount(p.table, p.links.All(&p.circle))
}

func (p *wsclock) Bytes() int { return p.links.Bytes() + 8*len(p.stamps) }

// Standing is the age of an entry's stamp.
func (p *wsclock) Standing(s policy.Slot) uint64 { return uint64(p.now() - p.stamps[s]) }
func (p *wsclock) Inherit(policy.Policy)         {}

func (p *wsclock) Adopt(e policy.Entry, age uint64) {
	p.links.Push(&p.circle, e.Slot)
	p.stamps = column.Reach(p.stamps, e.Slot)
	p.stamps[e.Slot] = p.now() - int64(age)
}
