package load

import (
	"context"
	"errors"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/clock"
)

// backingOff answers a flight with its key's stale value, if a load has failed and it
// is too soon for another. Otherwise the load that follows takes over what the stale
// entry had, and if it is a retry, other callers do not wait for it.
func (l *Loader) backingOff(k core.Locked, f *Flight) bool {
	e, ok := k.FindStale(f.Key, false)
	switch {
	case !ok:
		return false
	case e.Failures > 0 && (k.Now() < e.At || l.shareable(k, f) != nil):
		k.Serve(e, f.Value)
		f.From, f.Source = f, Stale
		return true
	}
	f.Kept.Tags = e.Tags
	return false
}

// failedWithStale puts off the next load of a key that has a stale value, and reports
// whether it has one.
func (l *Loader) failedWithStale(k core.Locked, f *Flight) bool {
	e, ok := k.FindStale(f.Key, true)
	if ok {
		e.At = clock.After(k.Now(), min(firstRetry<<e.Failures, lastRetry))
		e.Failures = min(e.Failures+1, failureMask)
	}
	return ok
}

// fallBack gives a caller whose load has failed, or whose time has run out, the key's
// stale value.
func (l *Loader) fallBack(f *Flight) {
	if l.NotFound(f.Err) || errors.Is(f.Err, ErrCycle) ||
		errors.Is(f.Err, context.Canceled) && errors.Is(f.call.parent.Err(), context.Canceled) {
		return
	}
	var op core.Op
	op.Hash = f.Hash
	defer l.Cache.Finish(&op)
	k := l.Cache.Glance(&op)
	defer k.Unlock()
	if e, ok := k.FindStale(f.Key, true); ok {
		// The flight's own cell may still be the loader's.
		f.From, f.Err, f.Source = f.call.Job.Spare(), nil, Stale
		k.Serve(e, f.From.Value)
	}
}
