package core

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/slot"
)

// Claim shuts other writers out of a key until Unclaim, which the caller must have
// deferred. It copies the key's value and sets op.Found if there is one. The caller
// may then Write or Delete with op. A write keeps the pin, the cost and the tags.
//
// Holding the shard's lock instead would be simpler, but a write lets go of that to
// borrow room, and it would hold up the shard's other keys.
func (c *Cache) Claim(op *Op, key, value arena.Ref) (deadline int64, err error) {
	s := c.claimFor(op)
	defer s.unlock(op)
	s.guards.Add(1)
	op.KeepOptions = true
	switch {
	case c.closed.Load():
		return 0, s.refused(ErrClosed)
	case op.Refusal != nil:
		return 0, s.refused(op.Refusal)
	}
	s.claimed, s.claimHash = true, op.Hash
	s.evictor.catchUp()
	n := s.findLive(op, key)
	if op.hasNow = false; n == slot.None {
		return clock.Never, nil
	}
	// The entry may be evicted before the write, so op carries what it is to keep.
	e := s.copyOut(n, value)
	op.Found, op.Cost, op.Tags = true, e.Cost, e.Tags
	return e.Deadline, nil
}

// KeepDeadline gives a write a deadline in place of a new one, if that is still
// ahead by then.
func (op *Op) KeepDeadline(deadline int64) { op.kept, op.hasKept = deadline, true }

// Unclaim ends a Claim.
func (c *Cache) Unclaim(op *Op) {
	s := op.shard
	s.mu.Lock()
	s.claimed = false
	s.mu.Unlock()
	s.guards.Add(-1)
	s.claim.Unlock()
}

// mustWait reports whether another call has claimed op's key. Keys with one hash
// share a claim.
func (s *shard) mustWait(op *Op) bool { return s.claimed && !op.claiming && s.claimHash == op.Hash }
