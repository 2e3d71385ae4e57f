package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/core/bubble"
)

var (
	errAborted = errors.New("winnow: the goroutine that was loading exited")
	errTimeout = fmt.Errorf("winnow: the load took longer than Config.LoadTimeout: %w", context.DeadlineExceeded)
)

// Call is one caller's keys, and the run of its loader for those that need one.
//
// It concludes once: when the loader returns, at the timeout, or at Close. Whatever
// the loader returns after that is dropped.
type Call struct {
	Job  Job
	Bulk bool // the loader takes many keys

	loader      *Loader
	first, last *Flight
	unasked     *Flight // only the loader's goroutine uses these
	parent      context.Context
	home        bubble.ID // its channels and timers cannot be used elsewhere
	refresh     bool
	wanted      atomic.Int32 // launched flights that have not lost all their waiters
	waitsFor    []*Call      // see waits

	mu        sync.Mutex
	began     int64 // with statistics
	running   bool
	concluded bool
	finished  bool
	cancelled bool
	done      chan struct{}   // made for the first waiter
	ctx       context.Context // made when the loader first uses it
	stop      context.CancelFunc
}

// Add adds a flight, which has its hash, key, value and item. No two have the same key.
func (c *Call) Add(f *Flight) {
	if f.call = c; c.first == nil {
		c.first = f
	} else {
		c.last.next = f
	}
	c.last = f
}

// AddUnasked takes a value that the loader gave for some other key, to discard it once the
// load is over.
func (c *Call) AddUnasked(f *Flight) { f.next, c.unasked = c.unasked, f }

// First returns the flight that was added first.
func (c *Call) First() *Flight { return c.first }

// Next returns the flight that was added after f, or nil.
func (f *Flight) Next() *Flight { return f.next }

// IsRefresh reports whether the call is a refresh.
func (c *Call) IsRefresh() bool { return c.refresh }

// FirstError returns the first answer that is an error, other than not-found. If that
// is the error of the call's own loader, it is as the loader returned it.
func (c *Call) FirstError() error {
	for f := c.first; f != nil; f = f.next {
		if own, ok := f.Err.(bulkError); ok && f.From == f { //nolint:errorlint // Only await's own will do.
			return own.error
		}
		if f.Err != nil && !c.loader.NotFound(f.Err) {
			return f.Err
		}
	}
	return nil
}

func (c *Call) prepare(l *Loader, parent context.Context) { //nolint:revive // The context is kept, not obeyed.
	c.loader, c.parent, c.home = l, parent, bubble.Current()
}

// runAlone is run on a new goroutine. It first has the stack grown in one step, while
// there is next to nothing on it to be copied.
func (c *Call) runAlone() {
	growStack(0)
	_ = c.run() // Each flight carries the error.
}

//go:noinline
func growStack(i int) byte {
	var frame [2 << 10]byte
	return frame[i]
}

// run calls the loader and concludes, however the loader ends.
func (c *Call) run() (err error) {
	l := c.loader
	err = errAborted
	defer func() {
		c.conclude(err)
		c.discard()
	}()
	if p := core.Attempt(func() {
		c.start()
		if l.Timeout != 0 {
			defer context.AfterFunc(c.context(), func() { c.conclude(errTimeout) })()
		}
		if err = c.Job.Load((*loaderContext)(c)); l.Timeout != 0 && c.timedOut() {
			err = errTimeout // A loader that its timeout wakes can get here first, with half an answer.
		} else if err != nil {
			l.NotFound(err) // The methods of a nil pointer may panic, and must not in conclude.
		}
	}); p != nil {
		err = l.Wrap(p)
	}
	return err
}

func (c *Call) start() {
	if l := c.loader; l.Stats {
		now := l.Cache.Clock.Now()
		c.mu.Lock()
		defer c.mu.Unlock()
		c.began, c.running = now, true
	}
}

// conclude stores the results, releases the waiters and reports the removals. The
// callbacks come last, since one may wait for a load that waits for this one.
func (c *Call) conclude(err error) {
	c.mu.Lock()
	again, count := c.concluded, c.running
	c.concluded = true
	c.mu.Unlock()
	if again {
		return
	}
	l := c.loader
	absent := err != nil && l.NotFound(err) && (!c.Bulk || err == ErrNotFound) //nolint:errorlint // See bulkError.
	op := ops.Get().(*core.Op)
	defer func() {
		if p := core.Attempt(func() {
			defer l.Cache.Tune()
			l.Cache.Finish(op)
		}); p != nil {
			l.OnPanic(p)
		}
		op.Next(0)
		ops.Put(op)
		if !absent && !l.Cache.Closed() {
			c.reportFailure(err)
		}
	}()
	defer c.finish()
	for f := c.first; f != nil; f = f.next {
		op.Next(f.Hash)
		landing := landing{f: f, op: op, err: err, absent: absent, count: count}
		if p := core.Attempt(landing.land); p != nil {
			f.err = l.Wrap(p)
		}
		count = landing.count
	}
}

// ops are on the heap because they pass through Job.
var ops = sync.Pool{New: func() any { return new(core.Op) }}

// landing is the conclusion of one flight.
type landing struct {
	f       *Flight
	op      *core.Op
	err     error
	absent  bool // err is a definite not-found
	refused bool
	count   bool // the call has yet to be counted
}

func (a *landing) land() {
	f, c := a.f, a.f.call
	l := c.loader
	if a.err == nil && !f.Launched {
		return
	}
	if a.op.Watch, f.err = &f.Watch, a.err; a.err == nil && !f.Loaded {
		f.err, a.absent = ErrNotFound, true
	}
	defer a.end()
	switch {
	case f.err == nil:
		// The waiters get a value that the cache refuses all the same.
		if p := core.Attempt(func() { a.refused = c.Job.Store(f, a.op) != nil }); p != nil {
			f.err, f.panicked = l.Wrap(p), true
		}
		f.stored = a.op.Stored
	case a.absent:
		l.remove(f, a.op, l.Absent)
	case c.Bulk && l.NotFound(f.err):
		f.err = bulkError{f.err}
	}
}

// end ends the flight's watch. An error can come before the flight is launched, so
// only the lock tells whether it was.
func (a *landing) end() {
	f, c := a.f, a.f.call
	l := c.loader
	k := l.Cache.Glance(a.op)
	defer k.Unlock()
	if !f.Launched {
		return
	}
	defer k.End(&f.Watch)
	failed := f.err != nil && !a.absent
	if n := k.Counts(); n != nil {
		a.record(n, failed)
	}
	if failed && !f.Broken() && !f.unwanted {
		if f.covered = l.failedWithStale(k, f) && !f.deserted; !f.deserted {
			l.backOff(k, f)
		}
	}
}

func (a *landing) record(n *core.LoadCounts, failed bool) {
	f, c := a.f, a.f.call
	if f.err == nil && !f.stored && !a.refused {
		n.Unstored++
	}
	if !a.count {
		return
	}
	a.count = false
	if n.Calls++; failed {
		n.Errors++
	}
	if failed && (errors.Is(a.err, errOutlasted) || c.timedOut()) {
		n.Timeouts++
	}
	n.Time += time.Duration(max(0, c.loader.Cache.Clock.Now()-c.began))
}

// reportFailure reports a failure that a refresh or a stale value hides from callers.
func (c *Call) reportFailure(err error) {
	for f := c.first; f != nil; f = f.next {
		if (err != nil || f.panicked) && (f.covered || c.refresh && f.Launched) {
			c.Job.Failed(f, cmp.Or(err, f.err))
		}
	}
}

// discard reports the values that the loader gave and the cache did not take. If the
// call was concluded from elsewhere, it took none.
func (c *Call) discard() {
	for _, f := range [...]*Flight{c.first, c.unasked} {
		for ; f != nil; f = f.next {
			if !f.Loaded || f.stored {
				continue
			}
			if p := core.Attempt(func() { c.Job.Discard(f) }); p != nil {
				c.loader.OnPanic(p)
			}
		}
	}
}

// Remove removes the entry of a flight's key, unless the flight has been overtaken.
func (l *Loader) Remove(f *Flight, op *core.Op) { l.remove(f, op, nil) }

// remove also notes the key in absent, unless that is nil.
func (l *Loader) remove(f *Flight, op *core.Op, absent *core.Cache) {
	k := l.Cache.Lock(op)
	defer k.Unlock()
	if !f.Launched || f.Broken() {
		return
	}
	k.Delete(f.Key, f.Value)
	if absent != nil {
		_ = absent.Write(&core.Op{Hash: f.Hash}, f.Key, l.Zero) // It is refused only after Close.
	}
}

// bulkError is the error of a bulk loader that wraps ErrNotFound. That says nothing
// of any one key, so the callers who wait for one must not take it for not-found.
type bulkError struct{ error }

func (e bulkError) Is(target error) bool { return target != ErrNotFound && errors.Is(e.error, target) }
func (e bulkError) As(target any) bool   { return errors.As(e.error, target) }

// finish releases the waiters.
func (c *Call) finish() {
	c.cancel()
	if c.refresh {
		c.loader.refreshes.release(c)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.finished = true; c.done != nil {
		close(c.done)
	}
}

// whenDone returns a channel to wait on, or nil if the call has finished.
func (c *Call) whenDone() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.finished {
		return nil
	}
	if c.done == nil {
		c.done = make(chan struct{})
	}
	return c.done
}
