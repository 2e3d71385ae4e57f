package core

import (
	"cmp"
	"time"

	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// table is a shard as its policy sees it.
type table struct{ e *evictor }

func (t table) at(n policy.Slot) *slot.Header { return t.e.view.At(n) }

func (t table) Mark(n policy.Slot) uint32   { return t.at(n).Load().Mark() }
func (t table) Modified(n policy.Slot) bool { return t.at(n).Load()&slot.Modified != 0 }
func (t table) Hash(n policy.Slot) uint64   { return t.e.view.Hash(t.at(n)) }
func (t table) Weight(n policy.Slot) int64  { return t.e.view.weight(t.at(n)) }
func (t table) Cost(n policy.Slot) float64  { return cmp.Or(t.e.view.cost(t.at(n)), 1) }
func (t table) Now() time.Duration          { return time.Duration(t.e.cache.Clock.Now()) }

func (t table) SetMark(n policy.Slot, mark uint32) { t.at(n).SetMark(mark & uint32(slot.MarkMask)) }

func (t table) SetClock(stamp uint32) {
	if t.e.cache.eviction.spec.Hits == policy.HitStamp {
		t.e.view.stamp.Store(stamp & uint32(slot.MarkMask))
	}
}

func (t table) Deadline(n policy.Slot) (time.Duration, bool) {
	if t.at(n).Load()&slot.Timed == 0 {
		return 0, false
	}
	return time.Duration(t.e.cache.timing.deadline(t.e.view, t.at(n))), true
}

func (t table) Capacity() int {
	// A shard cannot hold more entries than its counters can count.
	const most = 1<<31 - 1
	s := t.e.view.shard
	return int(max(1, int64(t.e.members), min(t.e.cache.budget.fairShare(s.end-s.first), most)))
}
