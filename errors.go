package winnow

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// The reasons for which a write is refused. Test for them with [errors.Is].
var (
	ErrTooLarge  = errors.New("winnow: the entry weighs more than the cache's limit")
	ErrFull      = errors.New("winnow: the cache is full of entries that cannot be evicted")
	ErrClosed    = errors.New("winnow: the cache is closed")
	ErrBadTTL    = errors.New("winnow: the TTL is negative")
	ErrBadWeight = errors.New("winnow: the weight or cost is negative or not finite")
	ErrBadKey    = errors.New("winnow: the key is not equal to itself, as NaN is not")
)

// ErrNotFound is what a loader returns, or wraps, when it knows that a key has
// no value.
var ErrNotFound = errors.New("winnow: not found")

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

// attempt runs f and returns its panic as an error.
func attempt(f func()) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = &PanicError{Value: v, Stack: debug.Stack()}
		}
	}()
	f()
	return nil
}

// report passes on an error of background work, which has no caller to get it.
func (c *Cache[K, V]) report(err error) {
	if err != nil && c.config.OnError != nil {
		err = attempt(func() { c.config.OnError(err) })
	}
	if p := (*PanicError)(nil); errors.As(err, &p) {
		slog.Error("winnow: panic in background work", "panic", p.Value, "stack", string(p.Stack))
	}
}
