// Package fifo holds the policies built on first-in, first-out queues.
package fifo

import (
	"iter"

	"github.com/winnowcache/winnow/internal/policies/ring"
	"github.com/winnowcache/winnow/policy"
)

// New returns FIFO: the oldest entry goes, and hits change nothing.
func New() policy.Factory {
	return policy.Spec{Name: "fifo", New: func(policy.Table) policy.Policy { return new(fifo) }}
}

type fifo struct{ queue ring.Ring }

func (p *fifo) Insert(e policy.Entry)        { p.queue.Push(e.Slot) }
func (p *fifo) Remove(s policy.Slot)         { p.queue.Remove(s) }
func (p *fifo) Evict() policy.Slot           { return p.queue.Pop() }
func (p *fifo) Order() iter.Seq[policy.Slot] { return p.queue.All() }
func (p *fifo) Bytes() int                   { return p.queue.Bytes() }
