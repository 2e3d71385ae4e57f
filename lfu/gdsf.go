package lfu

import (
	"iter"
	"math"

	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/heap"
	"github.com/winnowcache/winnow/policy"
)

// NewGDSF returns Greedy-Dual-Size-Frequency (Cherkasova, 1998), which keeps what
// is dear to fetch and drops what is large. An access sets an entry's priority to
// inflation + accesses × cost ÷ weight. The lowest priority goes, and becomes the
// inflation. A weight of 0 counts as 1. Each operation takes logarithmic time.
func NewGDSF() policy.Factory {
	return policy.Spec{
		Name: "gdsf", Hits: policy.HitRecord,
		New: func(t policy.Table) policy.Policy { return &gdsf{table: t} },
	}
}

// drowned is the ratio of inflation to an entry's own value above which their sum
// has lost too many of the value's digits.
const drowned = 1 << 32

// gdsf needs no Update, since a cost or weight changes only in an overwrite, which
// is a hit.
type gdsf struct {
	inflation float64
	accesses  int64     // since the inflation was last reset
	queue     heap.Heap // by the bits of the priority, which sort as it does
	counts    []uint32  // by slot
	table     policy.Table
}

func (p *gdsf) Insert(e policy.Entry) {
	p.counts = column.Reach(p.counts, e.Slot)
	p.counts[e.Slot] = 1
	key := p.priority(e.Slot)
	p.queue.Push(e.Slot, key)
	if e.Warm {
		// Its cost and weight still tell what it is worth, but its first hit is
		// its first access.
		p.counts[e.Slot] = 0
	}
}

func (p *gdsf) Hit(s policy.Slot) {
	p.counts[s] = min(p.counts[s], math.MaxUint32-1) + 1
	p.queue.Set(s, p.priority(s))
}

func (p *gdsf) priority(s policy.Slot) uint64 {
	value := float64(p.counts[s]) * p.table.Cost(s) / float64(max(1, p.table.Weight(s)))
	if p.accesses++; p.inflation > value*drowned && p.accesses > int64(p.queue.Len()) {
		p.deflate()
	}
	return math.Float64bits(min(p.inflation+value, math.MaxFloat64))
}

// deflate takes the inflation out of every priority. Otherwise one victim of
// enormous cost would make all later priorities equal.
func (p *gdsf) deflate() {
	p.queue.Rekey(func(key uint64) uint64 { return math.Float64bits(math.Float64frombits(key) - p.inflation) })
	p.inflation, p.accesses = 0, 0
}

func (p *gdsf) Evict() policy.Slot {
	s, key := p.queue.Min()
	p.queue.Remove(s)
	p.inflation = math.Float64frombits(key)
	return s
}

func (p *gdsf) Remove(s policy.Slot)         { p.queue.Remove(s) }
func (p *gdsf) Order() iter.Seq[policy.Slot] { return p.queue.All() }
func (p *gdsf) Bytes() int                   { return p.queue.Bytes() + 4*len(p.counts) }

// Standing holds the top half of the bits of an entry's priority above the inflation, and
// then its count.
func (p *gdsf) Standing(s policy.Slot) uint64 {
	above := max(0, math.Float64frombits(p.queue.Key(s))-p.inflation)
	return math.Float64bits(above)&^math.MaxUint32 | uint64(p.counts[s])
}

func (p *gdsf) Inherit(policy.Policy) {}

func (p *gdsf) Adopt(e policy.Entry, standing uint64) {
	p.counts = column.Reach(p.counts, e.Slot)
	p.counts[e.Slot] = uint32(standing)
	above := math.Float64frombits(standing &^ math.MaxUint32)
	p.queue.Push(e.Slot, math.Float64bits(min(p.inflation+above, math.MaxFloat64)))
}
