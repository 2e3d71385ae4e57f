package winnow

import (
	"time"

	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// table is a shard as its policy sees it.
type table[K comparable, V any] struct{ s *shard[K, V] }

func (t table[K, V]) state(n policy.Slot) slot.State { return t.s.view.slots.At(n).Load() }

func (t table[K, V]) Mark(n policy.Slot) uint32   { return t.state(n).Mark() }
func (t table[K, V]) Modified(n policy.Slot) bool { return t.state(n)&slot.Modified != 0 }
func (t table[K, V]) Hash(n policy.Slot) uint64   { return t.s.hashOf(t.s.view, n) }
func (t table[K, V]) Weight(n policy.Slot) int64  { return t.s.weightOf(n) }
func (t table[K, V]) Now() time.Duration          { return time.Duration(t.s.cache.clock.now()) }

func (t table[K, V]) SetMark(n policy.Slot, mark uint32) {
	t.s.view.slots.At(n).SetMark(mark & uint32(slot.MarkMask))
}

func (t table[K, V]) SetClock(stamp uint32) {
	if t.s.cache.spec.Hits == policy.HitStamp {
		t.s.view.stamp.Store(stamp & uint32(slot.MarkMask))
	}
}

func (t table[K, V]) Cost(n policy.Slot) float64 {
	if t.state(n)&slot.Costed == 0 {
		return 1
	}
	return *t.s.view.costs.At(n)
}

func (t table[K, V]) Deadline(n policy.Slot) (time.Duration, bool) {
	if t.state(n)&slot.Timed == 0 {
		return 0, false
	}
	return time.Duration(t.s.cache.deadline(t.s.view.generation, n)), true
}

func (t table[K, V]) Capacity() int {
	// A shard cannot hold more entries than its counters can count.
	const most = 1<<31 - 1
	s := t.s
	entries := s.cache.fairShare()
	if s.cache.config.Weigher != nil && s.evictable > 0 {
		entries = int64(min(most, float64(entries)*float64(s.members)/float64(s.evictable)))
	}
	return int(max(1, int64(s.members), min(entries, most)))
}
