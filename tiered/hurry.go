package tiered

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// A caller's deadline may be nearer than Config.Timeout. It must get its loader's
// value all the same, so its waits for Redis end sooner. The requests go on, and
// find out whether Redis hangs.

var errHurried = errors.New("no answer in time for the caller's deadline")

func hurried(r reply) bool { return errors.Is(r.cause, errHurried) }

// fetchInTime is fetch that leaves the caller half of its time.
func (c *Cache[V]) fetchInTime(ctx context.Context, keys []string, values map[string]V) (map[string]miss, error) {
	deadline, ok := ctx.Deadline()
	half := time.Until(deadline) / 2
	if !ok || half <= 0 || half >= c.config.Timeout {
		return c.fetch(ctx, keys, values)
	}
	waiting, cancel := context.WithTimeout(ctx, half)
	defer cancel()
	misses, err := c.fetch(waiting, keys, values)
	if !errors.Is(err, context.DeadlineExceeded) || waiting.Err() == nil || ctx.Err() != nil {
		return misses, err
	}
	failure := c.redisFailed(errHurried)
	for _, key := range keys {
		_, found := values[key]
		if _, missed := misses[key]; !found && !missed {
			misses[key] = miss{kind: unanswered, err: failure}
		}
	}
	return misses, nil
}

// patience lets any caller of a fill end that fill's wait for Redis. The caller
// cannot just leave, since it may be the loader that is slow.
type patience struct{ wait atomic.Pointer[wait] }

type wait struct {
	since time.Time
	end   context.CancelFunc
}

// begin returns the context of a wait for Redis, which lasts until done is called.
func (p *patience) begin(ctx context.Context) (waiting context.Context, done func()) {
	waiting, done = context.WithCancel(ctx)
	p.wait.Store(&wait{time.Now(), done})
	return waiting, done
}

// nudges is how often a caller looks at its fills: the last time is with a
// sixteenth of its time left.
const nudges = 4

// hurry watches the fills of keys until stop is called. Each time that half of the
// caller's remaining time has gone, it ends the waits that have lasted for half of
// what is left, which a healthy Redis has long answered.
func (c *Cache[V]) hurry(ctx context.Context, keys []string) (stop func()) {
	deadline, ok := ctx.Deadline()
	if !ok || len(keys) == 0 {
		return func() {}
	}
	ctx, stop = context.WithCancel(ctx)
	go func() {
		left := min(time.Until(deadline)/2, c.config.Timeout)
		for n := 0; n < nudges && sleep(ctx, time.Until(deadline)-left); n, left = n+1, left/2 {
			for _, key := range keys {
				if p, ok := c.fills.Load(key); ok {
					if w := p.(*patience).wait.Load(); w != nil && time.Since(w.since) >= left/2 {
						w.end()
					}
				}
			}
		}
	}()
	return stop
}
