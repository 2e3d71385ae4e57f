// Package load runs a cache's loaders: it shares a load among the callers of a key,
// refreshes entries in the background, and remembers keys that were not found.
//
// It is not generic. The typed layer gives it a Job, and it reaches the cache through
// core.Locked and core.Watch.
package load

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/bubble"
)

// Package winnow exports these.
var (
	ErrNotFound = errors.New("winnow: not found")
	ErrCycle    = errors.New("winnow: a loader is waiting for its own key")
)

// Config describes the loading of one cache.
type Config struct {
	Cache *core.Cache
	// Absent is the cache's shadow, which has the keys known not to exist, or nil.
	Absent       *core.Cache
	Zero         arena.Ref // the value of each of them
	Timeout      time.Duration
	RefreshAfter time.Duration
	StaleIfError bool
	MaxRefreshes int
	Stats        bool

	NotFound func(error) bool        // reports whether a loader's error is a definite not-found
	Wrap     func(*core.Panic) error // makes the public error of a panic
	OnPanic  func(*core.Panic)       // of work that has no caller
}

// Loader is the loading state of one cache.
type Loader struct {
	Config
	refreshes refreshes
}

// Job is the typed part of a Call.
type Job interface {
	// Load runs the user's loader on the flights that were launched, and sets Loaded
	// on those that get a value.
	Load(ctx context.Context) error
	// Store writes a flight's value with op, and returns the reason if that is refused.
	Store(f *Flight, op *core.Op) error
	// Failed reports a failure of a flight that its callers do not hear of.
	Failed(f *Flight, err error)
	// Discard reports a flight's value, which was loaded and not stored.
	Discard(f *Flight)
	// Spare returns a flight that has only its Value and Item.
	Spare() *Flight
}

// Source is how a caller got its answer. Package winnow has the same numbers.
type Source uint8

// The sources.
const (
	Hit Source = iota
	Loaded
	Shared
	Stale
)

func (s Source) String() string {
	if s > Stale {
		return "Source(" + strconv.Itoa(int(s)) + ")"
	}
	return [...]string{"cache", "loader", "shared", "stale"}[s]
}

// Flight is one key of a Call. If the call launches it, it is that key's load, and
// other callers may wait for it.
type Flight struct {
	core.Watch
	Value arena.Ref // on the heap
	Item  any       // the typed flight around this one

	// The caller's answer: the value of From, or else Err.
	From   *Flight
	Err    error
	Source Source

	Launched bool
	Loaded   bool // Value holds what the loader gave
	stored   bool
	panicked bool         // as it was being stored
	covered  bool         // it failed, and a stale value stands in
	Kept     core.Options // of the entry that it is to renew
	unwanted bool         // it was deserted by a caller that was cancelled, and not for being slow
	deserted bool         // has lost all its waiters, and its loader has been told
	waiters  int32
	err      error // set before the call is done
	call     *Call
	next     *Flight
	lifespan
}

// Do answers each flight of a call: from the cache, from a load that is in flight, or
// from one run of the job. With force it does not take answers from the cache.
func (l *Loader) Do(ctx context.Context, c *Call, force bool) {
	c.prepare(l, ctx)
	l.joinAll(ctx, c, force)

	outer := callOf(ctx)
	ranHere := false
	if c.wanted.Load() != 0 {
		if outer != nil {
			outer.waitFor(c)
			defer outer.stopWaiting(c)
		}
		// A caller that can never stop waiting may as well do the work.
		if ctx.Done() == nil && l.Timeout == 0 {
			ranHere = c.run() == nil
		} else {
			go c.runAlone()
		}
	}
	for f := c.first; f != nil; f = f.next {
		if f.From == nil || f.Source == Hit || f.Source == Stale {
			continue
		}
		f.Err = l.await(ctx, outer, f.From)
		if ranHere && f.From == f && f.Loaded && errors.Is(f.Err, core.ErrClosed) {
			f.Err = nil // Close could not interrupt this caller.
		}
	}
	// This may run OnRemove, so it comes once the caller has left every load.
	for f := c.first; f != nil && l.StaleIfError && !force; f = f.next {
		if f.Err != nil && (f.From != nil || errors.Is(f.Err, context.DeadlineExceeded)) {
			l.fallBack(f)
		}
	}
}

func (l *Loader) joinAll(ctx context.Context, c *Call, force bool) {
	joined := false
	defer func() {
		if !joined {
			c.conclude(errAborted) // The clock panicked, and others may be waiting.
		}
	}()
	for f := c.first; f != nil; f = f.next {
		if f.Err == nil {
			f.Err = ctx.Err()
		}
		if f.Err == nil {
			l.join(f, force)
		}
	}
	joined = true
}

// join answers a flight, or sets the one that it is to wait for. It removes nothing,
// since OnRemove could not be called until the load was over.
func (l *Loader) join(f *Flight, force bool) {
	var op core.Op
	op.Hash = f.Hash
	k := l.Cache.Glance(&op)
	defer k.Unlock()
	if l.Cache.Closed() {
		f.Err = core.ErrClosed
		return
	}
	e, present := k.Find(f.Key, f.Value)
	switch {
	case force:
	case present && !k.Expired(&e):
		f.From, f.Source = f, Hit
		return
	case l.knownAbsent(f):
		f.Err = ErrNotFound
		return
	case l.backingOff(k, f):
		return
	}
	if f.From, f.Source = l.shareable(k, f), Shared; f.From == nil {
		if f.From, f.Source = f, Loaded; force {
			f.Kept.Tags = e.Tags
			if stale, ok := k.FindStale(f.Key, false); ok {
				f.Kept.Tags = stale.Tags
			}
		}
		f.launch(k, present)
	} else if n := k.Counts(); n != nil {
		n.Shared++
	}
	f.From.waiters++
}

func (l *Loader) knownAbsent(f *Flight) bool {
	if l.Absent == nil {
		return false
	}
	_, ok := l.Absent.Read(f.Hash, f.Key, arena.Ref{}, true)
	return ok
}

// shareable returns the load of f's key that a new caller should wait for, if any.
func (l *Loader) shareable(k core.Locked, f *Flight) *Flight {
	w := k.Newest(f.Key)
	if w == nil {
		return nil
	}
	other := w.Owner.(*Flight)
	if other.deserted || w.Barred() || other.call.home != f.call.home || other.call.refresh && l.outlasted(k, other) {
		return nil
	}
	return other
}

func (f *Flight) launch(k core.Locked, present bool) {
	f.Launched, f.Owner = true, f
	f.call.wanted.Add(1)
	k.Begin(&f.Watch, present)
}

// await waits for a flight. A result that is there wins over a cancellation.
func (l *Loader) await(ctx context.Context, outer *Call, f *Flight) error {
	if done := f.call.whenDone(); done != nil {
		if outer != nil {
			if !outer.waitFor(f.call) {
				return l.leave(f, ErrCycle)
			}
			defer outer.stopWaiting(f.call)
		}
		select {
		case <-done:
		case <-ctx.Done():
			if f.call.whenDone() != nil {
				return l.leave(f, ctx.Err())
			}
		}
	}
	if f.err != nil && l.Cache.Closed() {
		return core.ErrClosed
	}
	return f.err
}

// leave stops waiting for a flight. Without a timeout to end it, a load that no one
// waits for is cancelled, and a later caller does not inherit that. If it succeeds
// all the same, its value is stored.
func (l *Loader) leave(f *Flight, why error) error {
	var op core.Op
	op.Hash = f.Hash
	k := l.Cache.Glance(&op)
	f.waiters--
	last := f.waiters == 0 && l.Timeout == 0
	f.deserted, f.unwanted = last, last && !errors.Is(why, context.DeadlineExceeded)
	k.Unlock()
	if last && f.call.wanted.Add(-1) == 0 {
		f.call.cancel()
	}
	return why
}

// Interrupt ends the loads of a cache that has been closed. Those of another synctest
// bubble are left to end by themselves.
func Interrupt(watches []*core.Watch) {
	here := bubble.Current()
	for _, w := range watches {
		if c := w.Owner.(*Flight).call; c.home == bubble.None || c.home == here {
			c.conclude(core.ErrClosed)
		}
	}
}
