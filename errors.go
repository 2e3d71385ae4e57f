package winnow

import (
	"errors"
	"fmt"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/load"
)

// The reasons for which a write is refused. Test for them with [errors.Is].
var (
	ErrTooLarge  = core.ErrTooLarge  // the entry weighs more than the cache's limit
	ErrFull      = core.ErrFull      // the cache is full of entries that cannot be evicted
	ErrClosed    = core.ErrClosed    // the cache is closed
	ErrBadTTL    = core.ErrBadTTL    // the TTL is negative
	ErrBadWeight = core.ErrBadWeight // the weight or cost is negative or not finite
	ErrBadKey    = core.ErrBadKey    // the key is not equal to itself, as NaN is not
)

// ErrNotFound is what a loader returns, or wraps, when it knows that a key has
// no value.
var ErrNotFound = load.ErrNotFound

// ErrLoadCycle is what a loading call returns when it comes from a loader, with that
// loader's context, and would wait for a load that is waiting for the loader.
var ErrLoadCycle = load.ErrCycle

// LoadError is the failure of a load, as Config.OnError is told of it. Its text leaves
// out the key, which may be a secret.
type LoadError[K comparable] struct {
	Key K
	Err error
	// Refresh is true for a refresh, and false for a load whose callers got a stale value.
	Refresh bool
}

func (e *LoadError[K]) Error() string {
	if e.Refresh {
		return "winnow: refresh: " + e.Err.Error()
	}
	return "winnow: load: " + e.Err.Error()
}

// Unwrap returns Err.
func (e *LoadError[K]) Unwrap() error { return e.Err }

// notFound reports whether err is a definite not-found, and not a panic with one.
func notFound(err error) bool {
	var p *PanicError
	return errors.Is(err, ErrNotFound) && !errors.As(err, &p)
}

// PanicError is a panic in a loader, or in other code of the user's that had no
// caller to unwind into.
type PanicError struct {
	Value any    // as passed to panic
	Stack []byte // of the goroutine that panicked
}

func (e *PanicError) Error() string { return fmt.Sprintf("winnow: panic: %v", e.Value) }

// Unwrap returns the panic's value if that is an error.
func (e *PanicError) Unwrap() error {
	err, _ := e.Value.(error)
	return err
}

func panicError(p *core.Panic) error { return (*PanicError)(p) }

// report passes on an error of background work, which has no caller to get it.
func report(onError func(error), err error) {
	var p *PanicError
	errors.As(err, &p)
	core.Report(onError, err, (*core.Panic)(p))
}
