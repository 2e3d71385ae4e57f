package winnow

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/winnowcache/winnow/internal/slot"
)

// EntryOptions are the settings of one write.
type EntryOptions struct {
	// TTL is how long the entry lives, in place of the cache's TTL, TTLFunc and
	// ExpireAt. Zero sets no TTL of the entry's own; Forever overrides the cache's.
	TTL time.Duration
	// KeepTTL keeps the deadline, or the lack of one, of the entry that this write
	// replaces. If there is no such entry, TTL applies.
	KeepTTL bool
	// Cost is what the value costs to fetch again, for policies that weigh that.
	// Zero is 1.
	Cost float64
	// Pin keeps the entry from eviction. It still expires, and counts toward the limit.
	Pin bool
}

// writeMode says how a write differs from Put.
type writeMode uint16

const (
	ifAbsent    writeMode = 1 << iota // leave an existing entry alone
	keepValue                         // change only the deadline or the pin of an existing entry
	keepTTL                           // of an existing entry
	keepOptions                       // the pin and cost of an existing entry
	warm                              // not a request; see policy.Entry
	ifRoom                            // evict nothing
	claimant                          // made by the Compute that has claimed the key
	swept                             // has freed expired entries in every shard
)

// write is one call's request and its outcome.
type write[K comparable, V any] struct {
	txn[K, V]
	hash     uint64
	weight   int64
	deadline int64
	cost     float64
	flags    slot.State // Timed, Pinned and Costed
	mode     writeMode
	found    bool       // the key had an entry, whose value is old
	refusal  error      // a reason found before any lock was taken
	flight   *flight[V] // the load whose result this is
	past     *past      // of a restored entry
	key      K
	value    V
	old      V
}

// describe runs the user's functions on a write, so that none runs under a lock.
func (c *Cache[K, V]) describe(w *write[K, V], o EntryOptions) {
	w.weight = 1
	if c.config.Weigher != nil {
		w.weight = c.config.Weigher(w.key, w.value)
	}
	if w.weight < 0 || !(o.Cost >= 0 && o.Cost <= math.MaxFloat64) {
		w.refusal = ErrBadWeight
	}
	if o.Cost != 0 {
		w.flags, w.cost = w.flags|slot.Costed, o.Cost
	}
	if o.Pin {
		w.flags |= slot.Pinned
	}
	if o.KeepTTL {
		w.mode |= keepTTL
	}
	if o.TTL != 0 || c.config.usesTime() {
		c.setDeadline(w, o.TTL)
	}
}

// The outcomes of shard.store after which put tries again.
var (
	errNeedRoom = errors.New("must borrow")
	errClaimed  = errors.New("must wait for Compute")
	errUnswept  = errors.New("must free expired entries")
)

// put carries out a write and reports its removals.
func (c *Cache[K, V]) put(w *write[K, V]) error {
	defer c.finish(&w.txn)
	if w.mode == 0 && w.flight == nil && c.overwrite(w) {
		return nil
	}
	return c.apply(w)
}

// apply carries out a write under the shard's lock. The caller defers finish.
func (c *Cache[K, V]) apply(w *write[K, V]) error {
	s := c.viewOf(w.hash).shard
	for {
		need, err := s.store(w)
		switch {
		case err == nil:
			return nil
		case errors.Is(err, errNeedRoom):
			c.borrow(w, need)
		case errors.Is(err, errClaimed):
			if w.borrowing {
				c.stopBorrowing(&w.txn)
			}
			s.awaitClaim()
			c.resume(w)
		case errors.Is(err, errUnswept):
			if !slices.ContainsFunc(c.shards, func(s *shard[K, V]) bool { return s.sweep(&w.txn, sweepBatch) }) {
				w.mode |= swept
			}
		default:
			return err
		}
	}
}

// resume reads the clock again after a wait for the user's code, and starts the
// write's TTL from there. A deadline that may come from the calendar stays.
func (c *Cache[K, V]) resume(w *write[K, V]) {
	if !w.hasNow {
		return
	}
	before := w.now
	w.now = c.clock.now()
	if c.config.ExpireAt == nil && w.past == nil {
		w.deadline = after(w.deadline, time.Duration(w.now-before))
	}
}

// store makes one attempt at a write. With errNeedRoom, need is the credit to
// come back with. It takes the lock.
func (s *shard[K, V]) store(w *write[K, V]) (need int64, err error) {
	s.lock()
	defer s.unlock(&w.txn)
	c := s.cache
	switch {
	case c.closed.Load():
		return 0, s.refused(ErrClosed)
	case !findable(w.key):
		return 0, s.refused(ErrBadKey)
	case w.flight != nil && s.flights[w.key] != w.flight:
		return 0, nil
	case s.claimed != nil && w.mode&claimant == 0 && *s.claimed == w.key:
		return 0, errClaimed
	}
	s.catchUp()
	r := s.findLive(&w.txn, w.key, w.hash)
	switch {
	case r.header == nil && w.mode&keepValue != 0 && w.refusal == nil:
		return 0, nil
	case r.header != nil && w.mode&ifAbsent != 0:
		_, w.old, _ = s.view.slots.Copy(r.header)
		w.found = true
		return 0, nil
	}
	if need, err = s.admit(r, w); err == nil {
		s.tidy()
	}
	return need, err
}

// admit finds room for a write and stores it, or refuses it. r is the key's entry.
func (s *shard[K, V]) admit(r ref[K, V], w *write[K, V]) (need int64, err error) {
	c, b := s.cache, &s.cache.budget
	flags, keep, oldWeight, oldHeld := w.flags, slot.None, int64(0), int64(0)
	if r.header != nil {
		flags, keep, oldWeight = w.inherit(r.state), r.n, s.weightOf(r.n)
		if c.held(r.state) {
			oldHeld = oldWeight
		}
		if w.mode&keepValue != 0 {
			w.weight = oldWeight
		}
	}
	switch limit := b.limit.Load(); {
	case w.refusal != nil:
		return 0, s.refuse(r, w, w.refusal)
	case w.weight > limit:
		return 0, s.refuse(r, w, ErrTooLarge)
	case w.mode&keepValue == 0 && w.weight > limit-(b.held.Load()-oldHeld):
		if w.mode&swept == 0 && c.timed.Load() {
			return 0, errUnswept
		}
		return 0, s.refuse(r, w, ErrFull)
	}

	need = w.weight - oldWeight
	if w.mode&ifRoom != 0 && !c.fund(&w.txn, need) {
		return 0, ErrFull
	}
	held := -oldHeld
	if c.held(flags) {
		held += w.weight
	} else if r.header == nil {
		s.prepare(w.hash)
	}
	funded, spared := s.makeRoom(&w.txn, need, keep)
	if spared {
		s.reenter(keep)
	}
	if !funded {
		return need, errNeedRoom
	}
	if w.mode&keepValue == 0 {
		s.supersede(w.key)
	}
	if !b.add(&b.held, held) {
		return 0, s.refuse(r, w, ErrFull)
	}
	if w.flags = flags; r.header == nil {
		w.mode &^= keepTTL | keepOptions
		s.insert(w)
	} else {
		s.update(r, w)
	}
	return 0, nil
}

// inherit returns the flags that w leaves on an entry that has the given ones.
func (w *write[K, V]) inherit(old slot.State) slot.State {
	var kept slot.State
	if w.mode&keepTTL != 0 {
		kept |= slot.Timed
	}
	if w.mode&keepOptions != 0 {
		kept |= slot.Pinned | slot.Costed
	}
	if w.mode&keepValue != 0 {
		kept |= slot.Costed
	}
	return w.flags&^kept | old&kept
}

// refuse removes the value that a refused write was meant to replace.
func (s *shard[K, V]) refuse(r ref[K, V], w *write[K, V], reason error) error {
	if w.mode&(keepValue|ifAbsent) == 0 {
		s.supersede(w.key)
		if r.header != nil && !s.cache.forbidsEviction(r.state) {
			s.remove(&w.txn, r.n, Deleted)
		}
	}
	return s.refused(reason)
}

func (s *shard[K, V]) refused(reason error) error {
	if s.stats != nil {
		s.stats.refusals++
	}
	return reason
}

// update changes an entry, for which the caller has found room.
func (s *shard[K, V]) update(r ref[K, V], w *write[K, V]) {
	c := s.cache
	wasMember, isMember := !c.held(r.state), !c.held(w.flags)
	oldWeight := s.weightOf(r.n)

	r.state = r.header.Lock()
	flags := slot.Live | w.flags | r.state&slot.Modified
	s.setColumns(r.n, w)
	if w.mode&keepValue == 0 {
		c.replaceValue(r, w)
		flags |= slot.Modified
		if s.stats != nil {
			s.stats.insertions++
			s.stats.removals[Replaced]++
		}
	}
	if r.state&slot.Timed != 0 {
		s.timers.Remove(r.n)
	}
	r.state = r.header.Unlock(flags)
	if flags&slot.Timed != 0 {
		s.schedule(r.n)
	}
	w.found = true
	w.credit -= w.weight - oldWeight
	s.weight += w.weight - oldWeight

	if !wasMember {
		if isMember {
			s.reenter(r.n)
		}
		return
	}
	s.evictable += w.weight - oldWeight
	if !isMember {
		s.leave(r.n)
		return
	}
	s.inPolicy = true
	switch {
	case w.mode&keepValue != 0:
	case s.recorder != nil:
		s.recorder.Hit(r.n)
	default:
		c.hit(r)
	}
	if s.updater != nil {
		s.updater.Update(r.n)
	}
	s.inPolicy = false
}

// findable is false for a key that holds a NaN, which no lookup could match.
func findable[K comparable](key K) bool {
	same := key
	return key == same
}
