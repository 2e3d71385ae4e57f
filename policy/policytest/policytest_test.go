package policytest

import (
	"iter"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// sound is a correct FIFO. Each type that embeds it breaks one rule.
type sound struct {
	table policy.Table
	links list.Links
	queue list.List
}

func (p *sound) Insert(e policy.Entry)        { p.links.Push(&p.queue, e.Slot) }
func (p *sound) Remove(s policy.Slot)         { p.links.Remove(&p.queue, s) }
func (p *sound) Evict() policy.Slot           { return p.links.Pop(&p.queue) }
func (p *sound) Order() iter.Seq[policy.Slot] { return p.links.All(&p.queue) }
func (p *sound) Bytes() int                   { return p.links.Bytes() }

type wrongVictim struct{ sound }

func (p *wrongVictim) Evict() policy.Slot { return p.sound.Evict() + 1000 }

type dropsWarm struct{ sound }

func (p *dropsWarm) Order() iter.Seq[policy.Slot] {
	return slices.Values(slices.DeleteFunc(slices.Collect(p.sound.Order()), func(s policy.Slot) bool { return p.table.Mark(s) == 1 }))
}

func (p *dropsWarm) Insert(e policy.Entry) {
	if p.sound.Insert(e); e.Warm {
		p.table.SetMark(e.Slot, 1)
	}
}

type repeats struct{ sound }

func (p *repeats) Order() iter.Seq[policy.Slot] { return p.links.All(&p.queue, &p.queue) }

type unstoppable struct{ sound }

func (p *unstoppable) Order() iter.Seq[policy.Slot] {
	return func(yield func(policy.Slot) bool) {
		for s := range p.sound.Order() {
			yield(s)
		}
	}
}

type stirs struct{ sound }

func (p *stirs) Order() iter.Seq[policy.Slot] {
	if p.queue.Len() > 0 {
		p.links.Renew(&p.queue, p.queue.Oldest())
	}
	return p.sound.Order()
}

type needsTwo struct{ sound }

func (p *needsTwo) Evict() policy.Slot {
	s := p.links.Newer(p.queue.Oldest())
	p.Remove(s)
	return s
}

type dividesByWeight struct{ sound }

func (p *dividesByWeight) Insert(e policy.Entry) {
	p.table.SetMark(e.Slot, uint32(100/p.table.Weight(e.Slot)))
	p.sound.Insert(e)
}

type asksLate struct {
	sound
	victims []policy.Slot
}

func (p *asksLate) Evict() policy.Slot {
	for _, s := range p.victims {
		p.table.Hash(s)
	}
	p.victims = append(p.victims[:0], p.sound.Evict())
	return p.victims[0]
}

type endless struct{ sound }

func (p *endless) Evict() policy.Slot {
	for s := p.queue.Oldest(); p.table.Mark(s) != 0; s = p.queue.Oldest() {
		p.table.SetMark(s, 0)
		p.links.Renew(&p.queue, s)
	}
	return p.sound.Evict()
}

type hoards struct {
	sound
	history []uint64
}

func (p *hoards) Prepare(hash uint64) { p.history = append(p.history, hash) }
func (p *hoards) Bytes() int          { return p.sound.Bytes() + 8*cap(p.history) }

type misreports struct {
	sound
	factor int
}

func (p *misreports) Bytes() int { return p.factor * p.sound.Bytes() }

type allocates struct {
	sound
	last *uint64
}

func (p *allocates) Prepare(hash uint64) { p.last = &hash }

func TestASoundPolicyPasses(t *testing.T) {
	Run(t, policy.Spec{New: func(t policy.Table) policy.Policy { return &sound{table: t} }})
}

func TestBrokenPoliciesFail(t *testing.T) {
	type P = policy.Policy
	for _, broken := range []struct {
		name, check, want string
		hits              policy.Hits
		from              func(sound) P
	}{
		{"wrong victim", "Workloads", "Evict returned slot", 0, func(p sound) P { return &wrongVictim{p} }},
		{"wrong victim", "Concurrent", "Evict returned slot", 0, func(p sound) P { return &wrongVictim{p} }},
		{"loses carried entries", "Compaction", "Order yielded 0 of", 0, func(p sound) P { return &dropsWarm{p} }},
		{"repeats entries", "Workloads", "twice", 0, func(p sound) P { return &repeats{p} }},
		{"ignores yield", "Workloads", "continued iteration", 0, func(p sound) P { return &unstoppable{p} }},
		{"fails at capacity 1", "Workloads", "Limit:1 ", 0, func(p sound) P { return &needsTwo{p} }},
		{"fails at weight 0", "Workloads", "divide by zero", 0, func(p sound) P { return &dividesByWeight{p} }},
		{"asks about a victim", "Workloads", "Table.Hash was asked", 0, func(p sound) P { return &asksLate{sound: p} }},
		{"calls the table early", "Workloads", "Spec.New called", 0, func(p sound) P { p.table.Capacity(); return &p }},
		{"has no Hit", "Workloads", "Recorder", policy.HitRecord, func(p sound) P { return &p }},
		{"reorders in Order", "Order", "changed later evictions", 0, func(p sound) P { return &stirs{p} }},
		{"laps for ever", "BusyReaders", "limit its laps", policy.HitCount, func(p sound) P { return &endless{p} }},
		{"keeps all history", "BytesBounded", "Bytes grew", 0, func(p sound) P { return &hoards{sound: p} }},
		{"hides its memory", "BytesHonest", "Bytes returns 0", 0, func(p sound) P { return &misreports{p, 0} }},
		{"inflates its memory", "BytesHonest", "Bytes returns", 0, func(p sound) P { return &misreports{p, 3} }},
		{"allocates", "Allocations", "allocations in", 0, func(p sound) P { return &allocates{sound: p} }},
	} {
		t.Run(broken.name, func(t *testing.T) {
			c := checks[slices.IndexFunc(checks, func(c check) bool { return c.name == broken.check })]
			assert.ErrorContains(t, c.run(policy.Spec{
				Hits: broken.hits, MaxCount: 1,
				New: func(t policy.Table) P { return broken.from(sound{table: t}) },
			}), broken.want)
		})
	}
}
