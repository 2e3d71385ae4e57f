package core

import (
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/slot"
)

// Mode is the kind of a write. From Add on, each is the one before with one more rule.
type Mode uint8

// The modes.
const (
	Put     Mode = iota // stores the value
	Amend               // changes the deadline or the pin of an entry, and has no value
	Add                 // leaves an entry that is there alone
	Preload             // is not a request; see policy.Entry
	Restore             // evicts nothing
)

// Options are those settings of an entry that a refresh keeps. Zero is none.
type Options struct {
	TTL          time.Duration // in place of the cache's rules
	RefreshAfter time.Duration
	Cost         float64
	Tags         Tags
}

// Op is one call: what it asks, what it gathers while it holds locks, and its
// outcome. A caller that has set Config.OnRemove defers Finish.
type Op struct {
	Hash   uint64
	Weight int64 // in a weighted cache
	Options
	Lifetime time.Duration // what TTLFunc returned
	Refusal  error         // a reason that the caller has found
	Watch    *Watch        // do nothing if this is broken
	Saved    *Saved        // of a restored entry

	Mode        Mode
	Usual       bool // a Put with no option but a TTL, which may do without the shard's lock
	Pin         bool
	Modified    bool // of a new entry; an overwrite always is
	KeepTTL     bool // of an entry that is there
	KeepOwnTTL  bool // give it its own TTL afresh, if it has one
	KeepOptions bool // its pin, and its cost and tags unless op has any
	Exchange    bool // the value's cell gets the value that the key had

	Found  bool // the key had an entry
	Stored bool // the cache took the value, even if the call then panicked

	hasNow    bool
	hasKept   bool
	borrowing bool   // holds the budget's borrow lock
	claiming  bool   // holds its shard's claim
	queued    bool   // Lock has taken the claim
	shard     *shard // the one that it locked or claimed last
	now       int64
	deadline  int64
	jitter    time.Duration
	kept      int64 // a deadline to use if it is still ahead
	need      int64 // the credit that the write is gathering
	credit    int64 // weight counted as used, and not yet given to an entry
	removed   arena.Stash
}

// Next readies op for another call. Removals that were not reported stay.
func (op *Op) Next(hash uint64) {
	if op.removed.Single() && op.removed.Len() == 0 {
		*op = Op{}
	} else {
		*op = Op{removed: op.removed}
	}
	op.Hash = hash
}

// Cause is why a value left the cache. Package winnow has the same numbers.
type Cause uint8

// The causes of removal.
const (
	Evicted Cause = iota
	Expired
	Deleted
	Replaced
	Cleared

	causes = iota
)

// modifiedNote is set beside the cause in the note of a stashed entry.
const modifiedNote = 0x80

// Removal is an entry that has left the cache. It is valid until OnRemove returns.
type Removal struct {
	arena.Stashed
	Cause    Cause
	Modified bool
}

// note queues the removal of a slot that the caller has locked or killed.
func (op *Op) note(v *View, h *slot.Header, state slot.State, cause Cause) {
	if state&slot.Modified != 0 {
		cause |= modifiedNote
	}
	op.removed.Add(&v.Slabs, h, uint8(cause))
}

func removal(entry arena.Stashed, note uint8) Removal {
	return Removal{entry, Cause(note &^ modifiedNote), note&modifiedNote != 0}
}

// Finish reports the removals of op, which holds no lock. If OnRemove panics it
// reports the rest, and then raises the first panic again.
func (c *Cache) Finish(op *Op) {
	if !op.removed.Single() {
		c.finishMany(op)
	} else if entry, note, ok := op.removed.TakeSingle(); ok {
		c.onRemove(removal(entry, note))
	}
}

func (c *Cache) finishMany(op *Op) {
	var p panics
	for i := range op.removed.Len() {
		p.catch(func() { c.onRemove(removal(op.removed.At(i))) })
	}
	op.removed.Free()
	p.raise()
}

// Divert passes the removals of op to f in place of OnRemove. The op keeps their
// memory, so one that is used again does not allocate.
func (c *Cache) Divert(op *Op, f func(Removal)) {
	for i := range op.removed.Len() {
		f(removal(op.removed.At(i)))
	}
	op.removed.Clear()
}
