package load

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// loaderContext is what a loader is given: the first caller's values without its end.
type loaderContext Call

type callKey struct{}

// callOf returns the call whose loader a context comes from, if any.
func callOf(ctx context.Context) *Call {
	c, _ := ctx.Value(callKey{}).(*Call)
	return c
}

func (x *loaderContext) Deadline() (time.Time, bool) { return (*Call)(x).context().Deadline() }
func (x *loaderContext) Done() <-chan struct{}       { return (*Call)(x).context().Done() }
func (x *loaderContext) Err() error                  { return (*Call)(x).context().Err() }

func (x *loaderContext) Value(key any) any {
	if key == (callKey{}) {
		return (*Call)(x)
	}
	return (*Call)(x).context().Value(key)
}

func (c *Call) context() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx != nil {
		return c.ctx
	}
	if parent, timeout := context.WithoutCancel(c.parent), c.loader.Timeout; timeout != 0 {
		c.ctx, c.stop = context.WithTimeout(parent, timeout)
	} else {
		c.ctx, c.stop = context.WithCancel(parent)
	}
	if c.cancelled {
		c.stop()
	}
	return c.ctx
}

// timedOut reports whether the loader's context has reached its deadline.
func (c *Call) timedOut() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ctx != nil && errors.Is(c.ctx.Err(), context.DeadlineExceeded)
}

// cancel ends the loader's context.
func (c *Call) cancel() {
	c.mu.Lock()
	stop := c.stop
	c.cancelled = true
	c.mu.Unlock()
	if stop != nil {
		stop()
	}
}

// waits guards every Call's waitsFor, which together say which loaders are waiting
// for which loads. It is global because a cycle can run through several caches. Only
// a loader that itself makes a loading call takes it.
var waits sync.Mutex

// waitFor notes that c's loader waits for another call, unless that would be a cycle.
func (c *Call) waitFor(other *Call) bool {
	waits.Lock()
	defer waits.Unlock()
	if other.reaches(c, map[*Call]bool{}) {
		return false
	}
	c.waitsFor = append(c.waitsFor, other)
	return true
}

func (c *Call) reaches(target *Call, seen map[*Call]bool) bool {
	if c == target || seen[c] {
		return c == target
	}
	seen[c] = true
	return slices.ContainsFunc(c.waitsFor, func(next *Call) bool { return next.reaches(target, seen) })
}

func (c *Call) stopWaiting(other *Call) {
	waits.Lock()
	defer waits.Unlock()
	i := slices.Index(c.waitsFor, other)
	c.waitsFor = slices.Delete(c.waitsFor, i, i+1)
}
