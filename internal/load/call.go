package load

import (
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

// Add adds a flight, which has its hash, key, value and item.
func (c *Call) Add(f *Flight) {
	if f.call = c; c.first == nil {
		c.first = f
	} else {
		c.last.next = f
	}
	c.last = f
}

// Flights yields the flights in the order added.
func (c *Call) Flights(yield func(*Flight) bool) {
	for f := c.first; f != nil && yield(f); f = f.next {
	}
}

func (c *Call) prepare(l *Loader, parent context.Context) { //nolint:revive // The context is kept, not obeyed.
	c.loader, c.parent, c.home = l, parent, bubble.Current()
}

// run calls the loader and concludes, however the loader ends.
func (c *Call) run() (err error) {
	l := c.loader
	err = errAborted
	defer func() { c.conclude(err) }()
	if p := core.Attempt(func() {
		c.start()
		if l.Timeout != 0 {
			defer context.AfterFunc(c.context(), func() { c.conclude(errTimeout) })()
		}
		err = c.Job.Load((*loaderContext)(c))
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
		if p := core.Attempt(func() { l.Cache.Finish(op) }); p != nil {
			l.OnPanic(p)
		}
		op.Next(0)
		ops.Put(op)
		if c.refresh && err != nil && !absent && !l.Cache.Closed() {
			c.reportFailure(err)
		}
	}()
	defer c.finish()
	for f := range c.Flights {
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
	f      *Flight
	op     *core.Op
	err    error
	absent bool // err is a definite not-found
	count  bool // the call has yet to be counted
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
		c.Job.Store(f, a.op) // The waiters get a value that the cache refuses all the same.
	case a.absent:
		l.remember(f, a.op)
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
	if a.count {
		a.count = false
		k.CountLoad(time.Duration(max(0, l.Cache.Clock.Now()-c.began)), failed)
	}
	if failed && !f.Broken() && !f.deserted {
		l.backOff(k, f)
	}
}

// remember removes the entry of a key that does not exist.
func (l *Loader) remember(f *Flight, op *core.Op) {
	k := l.Cache.Lock(op)
	defer k.Unlock()
	if !f.Launched || f.Broken() {
		return
	}
	k.Delete(f.Key, f.Value)
	if l.Absent != nil {
		_ = l.Absent.Write(&core.Op{Hash: f.Hash}, f.Key, l.Zero) // It is refused only after Close.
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
