package bytecache

import (
	"sync"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// stripe is what a writer works with. It follows the goroutine and not the key, so
// its memory stays with one core.
//
// A call holds one stripe from before it allocates until what it removed is
// retired. So with every stripe held the writers are stopped, and each block is
// either free or wholly written. Stripes come before the engine's locks, and are
// never held while OnRemove runs.
type stripe struct {
	mu sync.Mutex
	call

	churn, growth int   // writes, and net new entries, since the last audit
	freed         int64 // weight deleted or expired since the heap was last found dense
	cache         *Cache
	op            core.Op    // keeps the memory of its removals
	saved         core.Saved // what op restores
	blocks        blocks.Local

	_ [64]byte // keeps the next stripe off the last cache line
}

// call is the state of the call that holds a stripe.
type call struct {
	stopped  bool           // it holds every stripe
	replaced bool           // it has overwritten an entry
	vacated  bool           // it has left a Busy Ref with no blocks under hash
	stored   bool           // the engine has taken ref
	unlocked bool           // it writes a key, and the cache had no keyLocks
	hash     uint64         // of the key that it writes
	size     int64          // of that key and its value
	weight   int64          // of their entry
	ref      blocks.Ref     // the blocks that it writes, which are retired unless stored
	hazard   *blocks.Hazard // of the entry that it is deleting
	keyLock  *sync.Mutex
	reports  *reports
	reportTo func(*reports) // takes them over, if it is set
}

const (
	stripesPerProc = 2
	// bytesPerStripe leaves each stripe enough of the slack to work in batches. The least
	// slack is enough for two.
	fewestStripes, bytesPerStripe = 2, 1 << 20
	// stripeBytes is the memory of a stripe, its buffers and its keyLocks, rounded up.
	stripeBytes = 12 << 10
)

func (c *Cache) makeStripes(budget int64, procs int) {
	c.stripes = make([]stripe, min(int64(stripesPerProc*procs), max(fewestStripes, budget/bytesPerStripe)))
	c.spread.Init(len(c.stripes))
	for i := range c.stripes {
		s := &c.stripes[i]
		s.cache = c
		s.blocks.Init(c.heap)
	}
}

// acquire locks a stripe. The caller defers release.
func (c *Cache) acquire() *stripe {
	choice := c.spread.Mine()
	first := int(choice.Load())
	if !c.stopping.Load() {
		if s := &c.stripes[first]; s.mu.TryLock() {
			return s
		}
		for step := 1; step < len(c.stripes); step++ {
			if i := (first + step) % len(c.stripes); c.stripes[i].mu.TryLock() {
				choice.Store(uint32(i))
				return &c.stripes[i]
			}
		}
	}
	// A mutex lets a running goroutine overtake a waiting one for a millisecond. The gate
	// lets neither a stop nor the calls that wait for its end be overtaken.
	c.gate.RLock()
	defer c.gate.RUnlock()
	c.stripes[first].mu.Lock()
	return &c.stripes[first]
}

// stop takes the other stripes as well. It lets go of s first, to lock in order.
func (s *stripe) stop() {
	if s.stopped {
		return
	}
	c, mine := s.cache, s.call
	if mine.unlocked {
		c.keys.lapsed.Add(1)
		defer c.keys.lapsed.Add(-1)
	}
	s.call = call{}
	s.mu.Unlock()
	c.gate.Lock()
	c.stopping.Store(true)
	for i := range c.stripes {
		c.stripes[i].mu.Lock()
	}
	s.call = mine
	s.stopped = true
}

// resume undoes stop.
func (s *stripe) resume() {
	c := s.cache
	s.stopped = false
	for i := range c.stripes {
		if other := &c.stripes[i]; other != s {
			other.mu.Unlock()
		}
	}
	c.stopping.Store(false)
	c.gate.Unlock()
}

// begin readies the stripe's op for a call of the engine.
func (s *stripe) begin(hash uint64) *core.Op {
	s.op.Next(s.cache.index.hasher.Word(hash))
	return &s.op
}

// end takes over what the op has removed. It is deferred, since the policy may panic.
func (s *stripe) end() { s.cache.index.Divert(&s.op, s.removed) }

// put gives the engine s.ref under s.hash, with an op from begin.
func (s *stripe) put(op *core.Op) error {
	defer func() {
		if s.stored = op.Stored; s.stored {
			s.growth++
		}
		s.churn++
		s.end()
	}()
	return s.cache.index.Write(op, (&word{V: s.hash}).Ref(), (&word{V: uint64(s.ref)}).Ref())
}

// deleteRef removes a hash if it has the given Ref, or has expired. It reports whether
// it was the former.
func (s *stripe) deleteRef(hash uint64, ref blocks.Ref) bool {
	defer s.end()
	p, found := s.cache.index.locate(hash)
	if found != ref {
		p = core.Place{}
	}
	s.cache.index.DeleteSeen(s.begin(hash), (&word{V: hash}).Ref(), p)
	return s.op.Found
}

// evictOne removes an entry other than the given hash's, and returns the weight freed.
func (s *stripe) evictOne(spare uint64) int64 {
	defer s.end()
	return s.cache.index.Evict(s.begin(spare), (&word{V: spare}).Ref())
}

// removed takes over an entry that has left the engine.
func (s *stripe) removed(r core.Removal) {
	_, value := arena.Unstash[uint64, uint64](r.Stashed)
	s.growth--
	s.replaced = s.replaced || r.Cause == core.Replaced
	s.releaseHazard()
	if ref := blocks.Ref(value) &^ blocks.Busy; ref != 0 {
		s.retire(ref, winnow.Cause(r.Cause))
	}
}

func (s *stripe) retire(ref blocks.Ref, cause winnow.Cause) {
	if s.cache.onRemove != nil {
		s.reports = s.reports.add(s.cache.heap, ref, cause)
	}
	if cause == winnow.Deleted || cause == winnow.Expired {
		s.freed += s.cache.heap.Weight(ref)
	}
	s.blocks.Retire(ref)
}

func (s *stripe) releaseHazard() {
	if s.hazard != nil {
		s.hazard.Release()
		s.hazard = nil
	}
}

// release ends a call about the given key, even one that the policy or the clock
// has cut short with a panic, and then reports its removals.
func (s *stripe) release(key []byte) {
	if !s.stored && (s.ref != 0 || s.vacated) || s.due() {
		defer s.unlock(key)
		s.settle()
		return
	}
	s.unlock(key)
}

// settle is the part of release that is seldom needed, and may run the policy.
func (s *stripe) settle() {
	if !s.stored {
		if s.ref != 0 {
			s.blocks.Retire(s.ref)
		}
		if s.vacated {
			s.discardVacant(s.hash)
		}
	}
	s.unlockKey()
	if s.due() {
		s.maintain()
	}
}

// discardVacant removes the Ref that readers are waiting on. It releases them
// first, since the clock or the policy may panic again.
func (s *stripe) discardVacant(hash uint64) {
	s.cache.index.Replace(hash, blocks.Busy, 0)
	s.deleteRef(hash, 0)
}

func (s *stripe) unlockKey() {
	if s.keyLock != nil {
		s.keyLock.Unlock()
	}
	s.keyLock, s.unlocked = nil, false
}

func (s *stripe) unlock(key []byte) {
	reports, reportTo := s.reports, s.reportTo
	if s.stopped {
		s.resume()
	}
	s.unlockKey()
	s.call = call{}
	s.mu.Unlock()
	switch {
	case reports == nil:
	case reportTo != nil:
		reportTo(reports)
	default:
		reports.deliver(s.cache.onRemove, key)
	}
}

// removedByEngine is the engine's OnRemove, which sees what no write has removed.
func (c *Cache) removedByEngine(r core.Removal) {
	if r.Cause == core.Cleared {
		c.noteCleared()
		s := c.acquire()
		defer s.unlock(nil) // Clear audits and gives memory back once, at its end.
		s.removed(r)
		s.growth++
		return
	}
	defer c.giveBackIfClosed()
	s := c.acquire()
	defer s.release(nil)
	s.removed(r)
}
