package core

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/core/readbuf"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// evictor runs the policy of one shard, under that shard's lock. The policy's members
// are the entries that may be evicted.
type evictor struct {
	evictable int64 // the members' weight
	members   int32
	sinceTick int32 // insertions in this epoch
	// busy is set during each call of the policy. If it is still set at the next
	// lock, the policy panicked and is replaced.
	busy bool

	span     int32 // the prefixes that the shard has
	policy   policy.Policy
	recorder policy.Recorder
	preparer policy.Preparer
	updater  policy.Updater
	misses   *readbuf.Hashes // nil unless the policy is a MissRecorder
	view     *View
	cache    *Cache
	policyAt atomic.Uintptr // the policy's address, for prefetching without the lock

	untilTick atomic.Int32 // see countStamp
}

// catchUp readies the policy for a call. The caller has deferred the lock's release.
func (e *evictor) catchUp() {
	if e.busy || e.recorder != nil || e.misses != nil && !e.misses.Empty() {
		e.drain()
	}
}

func (e *evictor) drain() {
	v, rules := e.view, &e.cache.eviction
	if e.busy {
		var members []uint32
		for n, state := range v.shard.entries {
			if !rules.held(state) {
				members = append(members, n)
			}
		}
		e.seat(members)
	}
	if recorder, ok := e.policy.(policy.MissRecorder); ok && e.misses != nil && !e.misses.Empty() {
		e.busy = true
		e.misses.Drain(recorder.Miss)
		e.busy = false
	}
	if v.hits == nil || v.hits.Empty() {
		return
	}
	e.busy = true
	v.hits.Drain(func(n uint32) {
		if !v.Has(n) {
			return
		}
		if state := v.At(n).Load(); state&slot.Live != 0 && !rules.held(state) {
			e.recorder.Hit(n)
		}
	})
	e.busy = false
}

// dismiss lets go of the policy. The next catchUp makes a new one.
func (e *evictor) dismiss() {
	e.policy, e.recorder, e.preparer, e.updater = nil, nil, nil, nil
	e.members, e.evictable, e.busy = 0, 0, true
}

// appoint makes a new policy. It leaves busy set.
func (e *evictor) appoint() {
	spec := &e.cache.eviction.spec
	e.dismiss()
	e.policy = spec.New(table{e})
	e.policyAt.Store(prefetch.Address(e.policy))
	e.preparer, _ = e.policy.(policy.Preparer)
	e.updater, _ = e.policy.(policy.Updater)
	if _, ok := e.policy.(policy.Ticker); ok {
		e.cache.eviction.ticks.Store(true)
		e.untilTick.Store(0)
	}
	if spec.Hits == policy.HitRecord {
		e.recorder, _ = e.policy.(policy.Recorder)
	}
}

// seat makes a new policy and hands it the given entries, about which nothing is known.
func (e *evictor) seat(members []uint32) { e.take(members, legacy{}, true) }

// legacy is what a policy that is a Keeper hands on.
type legacy struct {
	policy    policy.Policy
	standings []uint64
}

// bequeath returns the policy's legacy for some of its members.
func (e *evictor) bequeath(members []uint32) (l legacy) {
	if keeper, ok := e.policy.(policy.Keeper); ok {
		l = legacy{e.policy, make([]uint64, len(members))}
		e.busy = true
		for i, n := range members {
			l.standings[i] = keeper.Standing(n)
		}
		e.busy = false
	}
	return l
}

// take hands the policy, or with anew a new one, the members of an earlier policy.
// Without a legacy they keep only their hit counts.
func (e *evictor) take(members []uint32, l legacy, anew bool) {
	if anew {
		e.appoint()
	} else if e.busy {
		return // The next catchUp finds the members.
	}
	e.busy = true
	keeper, ok := e.policy.(policy.Keeper)
	if ok = ok && l.policy != nil; ok && anew {
		keeper.Inherit(l.policy)
	}
	for i, n := range members {
		h := e.view.At(n)
		if ok {
			e.members++
			e.evictable += e.view.weight(h)
			keeper.Adopt(policy.Entry{Slot: n, Hash: e.view.Hash(h), Warm: true}, l.standings[i])
			continue
		}
		count := h.Load().Mark() & policy.CountMask
		if e.reenter(n); e.cache.eviction.spec.Hits == policy.HitCount {
			h.SetMark(h.Load().Mark()&^policy.CountMask | count)
		}
	}
	e.busy = false
}

func (e *evictor) prepare(hash uint64) {
	if e.preparer != nil {
		e.busy = true
		e.preparer.Prepare(hash)
		e.busy = false
	}
}

// enter makes an entry a member.
func (e *evictor) enter(entry policy.Entry, weight int64) {
	e.members++
	e.evictable += weight
	e.busy = true
	e.policy.Insert(entry)
	e.busy = false
	if e.recorder != nil {
		e.tick()
	}
}

// reenter is enter for an entry that was in the shard already.
func (e *evictor) reenter(n uint32) {
	h := e.view.At(n)
	hash := e.view.Hash(h)
	e.prepare(hash)
	h.SetMark(0)
	e.enter(policy.Entry{Slot: n, Hash: hash, Warm: true}, e.view.weight(h))
}

// leave takes an entry from the policy.
func (e *evictor) leave(n uint32) {
	e.busy = true
	e.policy.Remove(n)
	e.busy = false
	e.members--
	e.evictable -= e.view.weight(e.view.At(n))
}

// victim takes the entry of the policy's choice from it. It must have one.
func (e *evictor) victim() uint32 {
	e.busy = true
	n, v := e.policy.Evict(), e.view
	if !v.Has(n) || int(n&slot.Mask) >= min(v.Len(), slot.PerSlab) || v.At(n).Load()&(slot.Live|slot.Pinned) != slot.Live {
		panic(fmt.Sprintf("winnow: policy %q evicted slot %d, which it does not hold", e.cache.eviction.spec.Name, n))
	}
	e.busy = false
	e.members--
	e.evictable -= v.weight(v.At(n))
	return n
}

// changed follows an entry whose flags were old, whose weight has grown, and whose
// value may have been overwritten.
func (e *evictor) changed(p Place, old slot.State, growth int64, overwritten bool) {
	rules := &e.cache.eviction
	if rules.held(old) {
		if !rules.held(p.State) {
			e.reenter(p.N)
		}
		return
	}
	if e.evictable += growth; rules.held(p.State) {
		e.leave(p.N)
		return
	}
	e.busy = true
	switch {
	case !overwritten:
	case e.recorder != nil:
		e.recorder.Hit(p.N)
	case rules.spec.Hits == policy.HitStamp:
		rules.hit(p)
	}
	if e.updater != nil {
		e.updater.Update(p.N)
	}
	e.busy = false
}

// order returns the members, from the least worth keeping, with room for more.
func (e *evictor) order(room int32) []uint32 {
	e.busy = true
	order := slices.AppendSeq(make([]uint32, 0, room), e.policy.Order())
	e.busy = false
	return order
}
