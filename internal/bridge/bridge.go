// Package bridge gives package bytecache the operations of the engine that are
// not public. Package winnow implements it.
//
// The engine is a winnow.Cache[uint64, uint64] from the hash of a key to a
// reference to its bytes, with a Weigher and OnRemove. A reference of zero stands
// for no entry.
package bridge

import (
	"context"
	"io"
	"math"
	"time"
)

// Open returns the Engine of a *winnow.Cache[uint64, uint64].
var Open func(cache any) Engine

// Engine is safe for concurrent use. Only Save and Scan call OnRemove.
type Engine interface {
	// Lookup returns a key's value, even if it has expired. It leaves no trace, and
	// runs none of the user's code.
	Lookup(key uint64) (value uint64, ok bool)
	// Replace changes a key's value from old to next, and nothing else. No write is
	// counted or reported.
	Replace(key, old, next uint64) bool
	// Prefetch starts to fetch the cache lines that a write of the key stores to.
	Prefetch(key uint64)
	// Usage measures the engine without freeing expired entries.
	Usage() Usage
	// SetLimit changes the limit, as far as entries that cannot be evicted allow.
	// It evicts nothing.
	SetLimit(limit int64)
	// EvictsAll reports whether the policy may evict any entry.
	EvictsAll() bool
	// NewWriter returns a Writer that passes its removals to removed, in place of
	// OnRemove, with no lock held. The cause is a winnow.Cause.
	NewWriter(removed func(value uint64, cause uint8)) Writer

	// Save writes the snapshot that a Cache[string, []byte] would.
	Save(ctx context.Context, out io.Writer, copyOut CopyOut) error
	// Scan reads such a snapshot, and visits the entries that have not expired.
	// Until it returns nil, they may be part of a damaged stream.
	Scan(ctx context.Context, in io.Reader, visit func(key, value []byte, times Times)) error
}

// CopyOut returns the bytes that a reference stands for. It calls current once
// it has made sure that they stay put, and fails if that returns false.
type CopyOut func(ref uint64, current func() bool) (key, value []byte, ok bool)

// Usage is what an engine holds.
type Usage struct{ Entries, Weight, Bytes int64 }

// Never is a time that an entry does not have.
const Never = math.MaxInt64

// Times are those of a saved entry, on the engine's clock.
type Times struct{ Deadline, LastUse int64 }

// Writer changes an engine without allocating. It serves one goroutine at a time.
type Writer interface {
	// Overwrite is a quick Put with no TTL of its own, for when the key's value has
	// the same bits as the new one under mask, which must imply the same weight. If
	// it returns false, it has done nothing.
	Overwrite(key, value, mask uint64) bool
	// Put carries out Write, and returns the reason for a refusal.
	Put(*Write) error
	// Delete removes a key if it has the given value, or has expired. It reports
	// whether it was the former.
	Delete(key, value uint64) bool
	// Evict removes one entry other than the given key's, and returns its weight,
	// or 0 if nothing else may go.
	Evict(spare uint64) int64
}

// Write is a request to Writer.Put.
type Write struct {
	Key, Value uint64
	Weight     int64
	TTL        time.Duration // as in winnow.EntryOptions
	Refusal    error         // refuse the write for this reason
	Restored   *Times        // store it only if the key is absent and there is room

	// Stored is set if the engine took the value, even if Put then panicked.
	Stored bool
}
