package load

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/slot"
)

const (
	// An entry's refresh time counts, in its low bits, the refreshes that have failed
	// in a row.
	failureMask = core.RefreshNotes

	// A failed refresh is tried again after firstRetry, or RefreshAfter if that is
	// shorter, doubling up to lastRetry, or RefreshAfter if that is longer.
	firstRetry = time.Second
	lastRetry  = time.Minute

	// A refresh is given up once its entry has been gone for patience. It is looked
	// at after each checkPeriod.
	patience    = time.Minute
	checkPeriod = time.Second
)

var errOutlasted = fmt.Errorf("winnow: the refresh outlasted its entry by a minute: %w", context.DeadlineExceeded)

// retryTime returns the refresh time of an entry whose refresh fails now.
func (l *Loader) retryTime(now int64, e *core.Entry) int64 {
	age, failures := cmp.Or(e.RefreshAfter, l.RefreshAfter), e.Refresh&failureMask
	wait := min(min(age, firstRetry)<<failures, max(age, lastRetry))
	return clock.After(now, wait)&^failureMask | failures
}

// Due reports whether an entry that was hit wants a refresh. It is a hint, checked
// again under the lock.
func (l *Loader) Due(p core.Place) bool {
	return p.View.Fields().Has(slot.Refresh) && l.Cache.Clock.Reached(p.View.RefreshAt(p.Header)&^failureMask)
}

// refreshes is the background calls that hold a place.
type refreshes struct {
	count     atomic.Int64
	nextCheck atomic.Int64

	mu      sync.Mutex
	running map[*Call]*time.Timer // each with the timer of its next check
}

// Reserve takes a place for a refresh, which the caller must then begin. At the limit
// nothing is queued, and a later request tries again.
func (l *Loader) Reserve() bool {
	r := &l.refreshes
	for {
		if n := r.count.Load(); n < int64(l.MaxRefreshes) {
			if r.count.CompareAndSwap(n, n+1) {
				return true
			}
		} else if !l.checkAll() {
			return false
		}
	}
}

// checkAll looks for refreshes to give up, unless that was done lately. Their timers
// do the same, but know nothing of an injected clock's jumps.
func (l *Loader) checkAll() (checked bool) {
	r, c := &l.refreshes, &l.Cache.Clock
	next := r.nextCheck.Load()
	if !c.Injected() || !c.Reached(next) || !r.nextCheck.CompareAndSwap(next, clock.After(c.Now(), checkPeriod)) {
		return false
	}
	r.mu.Lock()
	calls := slices.Collect(maps.Keys(r.running))
	r.mu.Unlock()
	for _, call := range calls {
		if call.home.Reachable() {
			call.check()
		}
	}
	return true
}

func (r *refreshes) release(c *Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if timer := r.running[c]; timer != nil {
		timer.Stop()
		delete(r.running, c)
	}
	r.count.Add(-1)
}

// Refresh reloads those flights of a call that are due, in the background.
func (l *Loader) Refresh(ctx context.Context, c *Call) {
	c.prepare(l, ctx)
	c.refresh = true
	launched := false
	defer func() {
		if !launched {
			c.conclude(errAborted) // Nothing was due, or the clock panicked.
		}
	}()
	for f := c.first; f != nil; f = f.next {
		l.launchIfDue(f)
	}
	if launched = c.wanted.Load() != 0; launched {
		go func() {
			c.keepChecking()
			c.runAlone()
		}()
	}
}

func (l *Loader) launchIfDue(f *Flight) {
	var op core.Op
	op.Hash = f.Hash
	k := l.Cache.Glance(&op)
	defer k.Unlock()
	e, present := k.Find(f.Key, arena.Ref{})
	if !present || k.Now() < e.Refresh&^failureMask {
		return
	}
	// The watch comes before the check that the entry is as it was, so an overwrite
	// is noticed by one or the other.
	if l.shareable(k, f) == nil {
		f.waiters = 1 // the cache itself, which never leaves
		f.Kept, f.lifespan = e.Options, lifespan{expiry: l.Cache.Expiry(e.Times)}
		f.launch(k, true)
	}
	// Postponing keeps the requests during the load away from this lock.
	if !k.SetRefresh(&e, l.retryTime(k.Now(), &e)) && f.Launched {
		k.End(&f.Watch)
		f.Launched = false
		f.call.wanted.Add(-1)
	}
}

// backOff postpones the next refresh of an entry whose reload failed.
func (l *Loader) backOff(k core.Locked, f *Flight) {
	if e, present := k.Find(f.Key, arena.Ref{}); present && e.Refresh|failureMask != clock.Never {
		failures := e.Refresh & failureMask
		k.SetRefresh(&e, l.retryTime(k.Now(), &e)&^failureMask|min(failures+1, failureMask))
	}
}

// lifespan is what a refresh has seen of its entry. The shard's lock guards it.
type lifespan struct {
	expiry int64 // when the entry will go, or went
	gone   bool
}

// outlasted reports whether a refresh is to be given up.
func (l *Loader) outlasted(k core.Locked, f *Flight) bool {
	if !f.gone {
		if e, present := k.Find(f.Key, arena.Ref{}); present && !f.Broken() {
			f.expiry = l.Cache.Expiry(e.Times)
		} else {
			f.expiry, f.gone = min(f.expiry, k.Now()), true
		}
	}
	return k.Now() > clock.After(f.expiry, patience)
}

// keepChecking sets the timer of a refresh's next check.
func (c *Call) keepChecking() {
	r := &c.loader.refreshes
	r.mu.Lock()
	defer r.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.concluded {
		return
	}
	if r.running == nil {
		r.running = map[*Call]*time.Timer{}
	}
	r.running[c] = time.AfterFunc(checkPeriod, func() {
		defer c.keepChecking()
		if p := core.Attempt(c.check); p != nil {
			c.loader.OnPanic(p)
		}
	})
}

// check gives up a refresh that has outlasted all its entries, or one that a caller is
// waiting for.
func (c *Call) check() {
	all, holdsUp := true, false
	for f := c.first; f != nil; f = f.next {
		hopeless, awaited := c.loader.hopeless(f)
		all, holdsUp = all && hopeless, holdsUp || hopeless && awaited
	}
	if all || holdsUp {
		c.conclude(errOutlasted)
	}
}

func (l *Loader) hopeless(f *Flight) (hopeless, awaited bool) {
	op := core.Op{Hash: f.Hash}
	k := l.Cache.Glance(&op)
	defer k.Unlock()
	return !f.Launched || l.outlasted(k, f), f.waiters > 1
}
