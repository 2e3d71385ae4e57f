package winnow

import (
	"math/rand/v2"

	"github.com/winnowcache/winnow/internal/readbuf"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

const (
	// epochsPerLap is how many epochs pass while a shard's entries are replaced
	// once. It bounds how far thinning misplaces an entry in a recency order.
	epochsPerLap = 32
	// repeatOdds is one over the share of repeated hits that thinning keeps, so
	// that hot entries still stand out when nothing is inserted.
	repeatOdds = 256
)

// hit does what the policy declared for a hit. It stores nothing when the mark
// is already right, so hot entries stay shared among the cores' caches.
func (c *Cache[K, V]) hit(r ref[K, V]) {
	switch mark := r.state.Mark(); c.spec.Hits {
	case policy.HitCount:
		if uint8(mark) < c.spec.MaxCount {
			r.header.TryMark(r.state, mark+1)
		}
	case policy.HitStamp:
		if stamp := r.view.stamp.Load(); mark != stamp {
			r.header.TryMark(r.state, stamp)
		}
	case policy.HitRecord:
		c.record(r)
	case policy.HitNone:
	}
}

// quietCount returns the count from which a hit has nothing to do.
func quietCount(spec policy.Spec) slot.State {
	if spec.Hits > policy.HitCount {
		return policy.CountMask + 1
	}
	return slot.State(spec.MaxCount)
}

// record queues a hit for the policy.
//
// Applying every hit from several cores would move the policy's lists between
// them, and make two cores slower than one. So once goroutines collide, an entry
// is recorded once an epoch, and at random after that. A buffer for each core
// would spread the queueing but not the lists, which are the larger cost.
func (c *Cache[K, V]) record(r ref[K, V]) {
	v := r.view
	thinning, epoch := c.thinning.Load(), v.stamp.Load()
	if thinning && r.state.Mark() == epoch && rand.Uint32()%repeatOdds != 0 {
		return
	}
	result := v.hits.Add(r.n)
	if result == readbuf.Full && v.shard.makeBufferRoom(!thinning) {
		result = v.hits.Add(r.n)
	}
	switch {
	case thinning && result == readbuf.Added && r.state.Mark() != epoch:
		r.header.TryMark(r.state, epoch)
	case !thinning && result == readbuf.Contended:
		c.thinning.Store(true)
	}
}

// tick counts an insertion toward the next epoch. Once a lap it ends thinning,
// which starts again at the next collision.
func (s *shard[K, V]) tick() {
	if s.sinceTick++; s.sinceTick < s.count/epochsPerLap {
		return
	}
	s.sinceTick = 0
	epoch := s.view.stamp.Load()%uint32(slot.MarkMask) + 1
	s.view.stamp.Store(epoch)
	if epoch%epochsPerLap == 0 && s.cache.thinning.Load() {
		s.cache.thinning.Store(false)
	}
}

// catchUp readies the policy for a call. The caller holds the lock, and has
// deferred its release.
func (s *shard[K, V]) catchUp() {
	if s.inPolicy || s.recorder != nil {
		s.drain()
	}
}

// makeBufferRoom takes the lock. A lone goroutine waits for it, so that it loses
// no hit to background work; contending ones do not.
func (s *shard[K, V]) makeBufferRoom(wait bool) bool {
	if wait {
		s.mu.Lock()
	} else if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	s.catchUp()
	return true
}

func (s *shard[K, V]) drain() {
	v := s.view
	if s.inPolicy {
		s.repair()
	}
	if v.hits == nil || v.hits.Empty() {
		return
	}
	s.inPolicy = true
	v.hits.Drain(func(n uint32) {
		if !v.slots.Has(n) {
			return
		}
		if state := v.slots.At(n).Load(); state&slot.Live != 0 && !s.cache.held(state) {
			s.recorder.Hit(n)
		}
	})
	s.inPolicy = false
}
