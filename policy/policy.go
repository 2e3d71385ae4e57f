// Package policy defines what an eviction policy is, so that a program can
// bring its own. Package policytest checks an implementation.
//
// A cache makes one Policy for each shard and calls it under the shard's lock.
// A policy sees slot numbers, hashes and weights, never a key, a value or a
// lock, so it is plain single-threaded code. It must not call the cache.
package policy

import (
	"iter"
	"time"
)

// Slot names an entry within its shard. Slot numbers are small and nearly
// dense, so they can index a slice. A number is reused once its entry is gone.
type Slot = uint32

// Policy orders the evictable entries of one shard. Pinned entries, and entries
// outside the policy's Scope, are never shown to it.
//
// A shard that is cleared, or that has shrunk a long way, replaces its Policy
// with a new one. The surviving entries are inserted again as Warm, in Order,
// unless the policy is a Keeper.
type Policy interface {
	// Insert adds an entry, whose mark is zero unless it has been hit already.
	Insert(Entry)
	// Remove forgets an entry that is leaving for a reason other than Evict.
	Remove(Slot)
	// Evict chooses an entry and forgets it. The policy holds at least one.
	Evict() Slot
	// Order yields every entry once, from the least to the most worth keeping,
	// as nearly as the policy can tell. It does not affect later evictions.
	Order() iter.Seq[Slot]
	// Bytes returns the memory that the policy holds, in constant time.
	Bytes() int
}

// Entry describes an entry to Policy.Insert.
type Entry struct {
	Slot Slot
	// Warm means that no request asked for the entry: it was preloaded, restored
	// or carried over, and its insertion is not an access.
	Warm bool
	Hash uint64
}

// Recorder is a Policy that is told of hits. HitRecord requires it.
type Recorder interface {
	// Hit reports a read or an overwrite of an entry that the policy holds.
	Hit(Slot)
}

// Preparer is a Policy that needs to know a new entry's hash before the
// evictions that make room for it.
type Preparer interface {
	// Prepare precedes every Insert, with only calls of Evict and Remove between
	// them. A write that has to find room in another shard abandons its Prepare
	// and later makes a new one. Evict is also called with no Prepare at all.
	Prepare(hash uint64)
}

// Updater is a Policy that caches what Table says about an entry.
type Updater interface {
	// Update reports that an entry's weight, cost or deadline may have changed.
	// A sliding deadline moves without it.
	Update(Slot)
}

// Keeper is a Policy whose entries keep their standing when the cache gives them
// new slots, and with those a new Policy.
type Keeper interface {
	// Standing returns what the policy knows of an entry that it holds, in any form.
	Standing(Slot) uint64
	// Inherit is the first call of a new policy. It may copy what an earlier one from
	// the same Spec has learned, but must not change it, keep its memory or use its
	// Table. When the number of shards changes, several policies inherit from one.
	Inherit(earlier Policy)
	// Adopt takes the place of Prepare and Insert for an entry that an earlier policy
	// held. The entry's mark is as it was. Entries come in Order, though those of
	// several earlier policies may be mixed, and others may have been inserted first.
	Adopt(e Entry, standing uint64)
}

// Ticker is a Policy under HitStamp whose clock must not stand still while the cache is
// only read.
type Ticker interface {
	// Restamped reports that hits have changed about a quarter as many marks as the policy
	// has entries. It may call Table.SetClock. While goroutines contend, calls are held
	// back for a tenth of a second at a time.
	Restamped()
}

// MissSample is one over the share of keys whose misses a MissRecorder hears of.
const MissSample = 16

// MissRank places a key in the sample of misses, which is the keys whose rank is in the
// lowest MissSample-th of the range. A policy that takes a sample of its own by rank hears
// of the misses of those keys.
func MissRank(hash uint64) uint16 { return uint16(hash >> 32) }

// MissRecorder is a Policy that learns from reads that find nothing.
type MissRecorder interface {
	// Miss reports such a read, for one key in MissSample, chosen by MissRank. Misses
	// come in batches, before the policy's next call, so a miss precedes the Prepare of
	// a write that follows it. Some are lost if many come with no write among them.
	Miss(hash uint64)
}

// Table is a policy's view of its shard. Methods that take a Slot accept any
// entry that the policy holds, including one that it is removing or evicting.
//
// Only the cache implements Table, and methods may be added.
type Table interface {
	// Mark returns the entry's 24-bit mark, which hits change as Spec.Hits says.
	Mark(Slot) uint32
	// SetMark replaces the mark with the low 24 bits of its argument. A hit that
	// races with it may be lost.
	SetMark(Slot, uint32)
	// SetClock sets the 24-bit stamp that a hit leaves under HitStamp. Each
	// change makes readers write again, so change it as seldom as will do.
	SetClock(uint32)

	// Hash returns the hash of the entry's key. All its bits are well mixed,
	// except that the top 16 choose the shard and so are alike within one.
	Hash(Slot) uint64
	// Weight returns the entry's weight, which may be 0. Without a Weigher it is 1.
	Weight(Slot) int64
	// Cost returns what the entry costs to fetch again; 1 unless its writer said.
	Cost(Slot) float64
	// Modified reports whether the entry was overwritten since its insertion, or was
	// marked as modified by its writer.
	Modified(Slot) bool
	// Deadline returns when the entry expires, on the scale of Now.
	Deadline(Slot) (at time.Duration, ok bool)

	// Now returns the time on the cache's clock since the cache was made.
	Now() time.Duration
	// Capacity estimates how many entries the policy holds when the cache is
	// full. It is at least 1, and at least the number held now. It is exact for
	// one shard limited by count, and changes with Resize, pins and weights.
	Capacity() int
}
