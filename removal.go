package winnow

import (
	"strconv"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
)

// Cause is why a value left the cache.
type Cause uint8

// The causes of removal.
const (
	Evicted  Cause = iota // to make room
	Expired               // its deadline came
	Deleted               // by a deleting call, or by a write that was refused
	Replaced              // by a newer value
	Cleared               // by Clear or Close

	causes = iota
)

// String returns the cause's name in lower case.
func (c Cause) String() string {
	if c >= causes {
		return "Cause(" + strconv.Itoa(int(c)) + ")"
	}
	return [causes]string{"evicted", "expired", "deleted", "replaced", "cleared"}[c]
}

// Removal is a value that has left the cache.
type Removal[K comparable, V any] struct {
	Key   K
	Value V
	Cause Cause
	// Modified means that the key has been overwritten since it was inserted, or was
	// written with EntryOptions.Modified. A write-back cache needs that option, or it
	// would lose the keys that were written only once.
	Modified bool
}

func removedTo[K comparable, V any](onRemove func(Removal[K, V])) func(core.Removal) {
	return func(r core.Removal) {
		key, value := arena.Unstash[K, V](r.Stashed)
		onRemove(Removal[K, V]{key, value, Cause(r.Cause), r.Modified})
	}
}
