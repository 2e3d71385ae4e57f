package core

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"
	"weak"

	"github.com/winnowcache/winnow/internal/core/readbuf"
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
	// Thinning lasts for a spell, or for about so many drains of a read buffer if that
	// comes first. Either is long beside the time to the next collision.
	spell          = 2 * time.Millisecond
	drainsPerSpell = 8
	// stampSpell is long beside the time that it takes to stamp every entry once.
	stampSpell = 100 * time.Millisecond

	// One slot in stampSample counts its stamps toward a policy.Ticker's next tick.
	// Multiplying by scatter keeps the choice clear of any pattern in the slots.
	stampSample = 8
	scatter     = 0x9e3779b1
	// ticksPerSweep is the ticks that pass while every entry is stamped once. Each costs a
	// store at the next hit of every entry.
	ticksPerSweep = 4
)

// eviction is what all shards share of the policy: its declaration, and the part of
// it that runs without a lock.
type eviction struct {
	quiet     slot.State  // the count from which a hit has nothing to do
	missBelow uint64      // see wantsMiss
	thinning  atomic.Bool // hits from several goroutines collide; see record and countStamp
	ticks     atomic.Bool // the policy is a Ticker
	updates   bool        // the policy is an Updater
	spec      policy.Spec
	stamping  *stamping // nil unless the policy has HitStamp
}

// stamping counts the goroutines in countStamp, on a cache line of its own.
type stamping struct {
	atomic.Int32
	_ [cacheLine - 4]byte
}

func (r *eviction) start(spec policy.Spec) {
	if spec.Hits != policy.HitCount {
		spec.MaxCount = 0
	}
	if r.spec, r.quiet = spec, slot.State(spec.MaxCount); spec.Hits > policy.HitCount {
		r.quiet = policy.CountMask + 1
	}
	if spec.Hits == policy.HitStamp {
		r.stamping = new(stamping)
	}
}

// wantsMiss samples keys by policy.MissRank's top bits, which nothing else uses.
func (r *eviction) wantsMiss(hash uint64) bool { return hash>>44%policy.MissSample < r.missBelow }

// held reports whether an entry with these flags is kept from the policy.
func (r *eviction) held(flags slot.State) bool { return flags&slot.Pinned != 0 || r.forbids(flags) }

// forbids reports whether an entry is outside the policy's scope.
func (r *eviction) forbids(flags slot.State) bool {
	return r.spec.Scope != policy.ScopeAll && (r.spec.Scope == policy.ScopeNone || flags&slot.Timed == 0)
}

// hit does what the policy declared for a hit. It stores nothing when the mark
// is already right, so hot entries stay shared among the cores' caches.
func (r *eviction) hit(p Place) {
	switch mark := p.State.Mark(); r.spec.Hits {
	case policy.HitCount:
		if uint8(mark) < r.spec.MaxCount {
			p.Header.TryMark(p.State, mark+1)
		}
	case policy.HitStamp:
		if stamp := p.View.stamp.Load(); mark != stamp {
			if p.Header.TryMark(p.State, stamp); p.N*scatter <= math.MaxUint32/stampSample && r.ticks.Load() {
				r.countStamp(p.View)
			}
		}
		if p.View.tickDue.Load() && !r.thinning.Load() {
			p.View.restamped()
		}
	case policy.HitRecord:
		r.record(p)
	case policy.HitNone:
	}
}

// countStamp counts toward a policy.Ticker's next tick.
//
// After a tick, the cores store to every entry that they share. So once goroutines
// collide here, ticks that fall due wait for the end of a spell.
func (r *eviction) countStamp(v *View) {
	if v.tickDue.Load() {
		return
	}
	if !r.thinning.Load() {
		if r.stamping.Add(1) > 1 {
			r.thin(stampSpell)
		}
		defer r.stamping.Add(-1)
	}
	if v.shard.evictor.untilTick.Add(-1) <= 0 {
		v.tickDue.Store(true)
	}
}

// restamped never waits for the lock. If that is taken, the next hit tries again.
func (v *View) restamped() {
	s := v.shard
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	if !v.tickDue.Swap(false) {
		return
	}
	e := &s.evictor
	e.untilTick.Store(e.members / (stampSample * ticksPerSweep))
	if ticker, ok := e.policy.(policy.Ticker); ok && !e.busy {
		e.busy = true
		ticker.Restamped()
		e.busy = false
	}
}

// record queues a hit for the policy.
//
// Applying every hit from several cores would move the policy's lists between
// them, and make two cores slower than one. So once goroutines collide, an entry
// is recorded once an epoch, and at random after that. A buffer for each core
// would spread the queueing but not the lists, which are the larger cost.
func (r *eviction) record(p Place) {
	v := p.View
	thinning, epoch := r.thinning.Load(), v.stamp.Load()
	if thinning && p.State.Mark() == epoch && rand.Uint32()%repeatOdds != 0 {
		return
	}
	result := v.hits.Add(p.N)
	if result == readbuf.Full && v.shard.makeBufferRoom(!thinning) {
		if result = v.hits.Add(p.N); thinning && rand.Uint32()%drainsPerSpell == 0 {
			r.thinning.Store(false)
		}
	}
	switch {
	case thinning && result == readbuf.Added && p.State.Mark() != epoch:
		p.Header.TryMark(p.State, epoch)
	case !thinning && result == readbuf.Contended:
		r.thin(spell)
	}
}

// thin begins a spell of thinning. Nothing shows when contention has ended, so the
// spell ends by itself, and the next collision begins another.
func (r *eviction) thin(spell time.Duration) {
	if !r.thinning.CompareAndSwap(false, true) {
		return
	}
	rules := weak.Make(r)
	time.AfterFunc(spell, func() {
		if r := rules.Value(); r != nil {
			r.thinning.Store(false)
		}
	})
}

// tick counts an insertion toward the next epoch.
func (e *evictor) tick() {
	if e.sinceTick++; e.sinceTick < e.members/epochsPerLap {
		return
	}
	e.sinceTick = 0
	e.view.stamp.Store(e.view.stamp.Load()%uint32(slot.MarkMask) + 1)
}

// makeBufferRoom takes the lock. A lone goroutine waits for it, so that it loses
// no hit to background work; contending ones do not.
func (s *shard) makeBufferRoom(wait bool) bool {
	if wait {
		s.mu.Lock()
	} else if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	s.evictor.catchUp()
	return true
}
