package policy

import (
	"errors"
	"fmt"
)

// Factory is what a cache's configuration takes: a policy with its options.
type Factory interface {
	// Describe returns the policy's Spec, or why its options are invalid.
	Describe() (Spec, error)
}

// Spec declares a policy. It is a Factory.
type Spec struct {
	// Name is the policy's name in reports.
	Name string
	// Hits is what a hit needs. The cache does it inline, without a lock.
	Hits Hits
	// MaxCount is the ceiling of the counter under HitCount; 1 makes it a bit.
	MaxCount uint8
	// Scope is the entries that may be evicted.
	Scope Scope
	// New makes the policy of one shard. It must not call the Table yet.
	New func(Table) Policy
}

// Hits says what happens when an entry is read or overwritten.
type Hits uint8

const (
	// HitNone does nothing. The whole mark is the policy's.
	HitNone Hits = iota
	// HitCount adds one to the mark's CountMask bits if they are below
	// Spec.MaxCount. The other 16 bits are the policy's.
	HitCount
	// HitStamp sets the mark to the value last given to Table.SetClock.
	HitStamp
	// HitRecord calls Recorder.Hit, in batches, before the policy's next call.
	// A single goroutine's hits all arrive, in order. While goroutines contend,
	// repeated hits on an entry are thinned out. The mark is the cache's.
	HitRecord
)

// CountMask selects the counter in a mark under HitCount.
const CountMask = 0xff

// Scope is the set of entries that a policy may evict. The others count toward
// the limit as pinned entries do.
type Scope uint8

const (
	// ScopeAll is every entry.
	ScopeAll Scope = iota
	// ScopeExpiring is the entries that have a deadline.
	ScopeExpiring
	// ScopeNone is no entry: a full cache refuses new ones.
	ScopeNone
)

// Describe returns s, or an error that names the field that is wrong.
func (s Spec) Describe() (Spec, error) {
	switch {
	case s.New == nil:
		return Spec{}, errors.New("policy: Spec.New is nil")
	case s.Hits > HitRecord:
		return Spec{}, fmt.Errorf("policy: Spec.Hits %d is unknown", s.Hits)
	case s.Hits == HitCount && s.MaxCount == 0:
		return Spec{}, errors.New("policy: Spec.MaxCount must be at least 1 with HitCount")
	case s.Scope > ScopeNone:
		return Spec{}, fmt.Errorf("policy: Spec.Scope %d is unknown", s.Scope)
	}
	return s, nil
}

// Invalid returns a Factory that fails with err. A constructor returns it for a
// bad option, so that the error comes out of the cache's New.
func Invalid(err error) Factory { return invalid{err} }

type invalid struct{ err error }

func (i invalid) Describe() (Spec, error) { return Spec{}, i.err }
