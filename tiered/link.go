package tiered

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
)

// request is a command or a script, on one key.
type request struct {
	command string
	script  *script
	key     string
	args    []string
}

// build names a script by its digest, unless Redis has to be sent its source.
func (r request) build(b rueidis.Builder, withSource bool) rueidis.Completed {
	head := []string{r.command}
	if r.script != nil {
		if head = []string{"EVALSHA", r.script.digest, "1"}; withSource {
			head = []string{"EVAL", r.script.source, "1"}
		}
	}
	return b.Arbitrary(head...).Keys(r.key).Args(r.args...).Build()
}

type reply struct {
	message rueidis.RedisMessage
	err     error
}

// link is a client of Redis that connects on demand and keeps to a timeout.
type link struct {
	option  rueidis.ClientOption
	timeout time.Duration
	overdue func(sent time.Time) // told of each exchange that runs out of time

	client  atomic.Pointer[rueidis.Client] // set once; it reconnects by itself
	dialing chan struct{}                  // holds a token while a client is being made

	ctx    context.Context // ends at close
	cancel context.CancelFunc
	// inUse is read-locked by each exchange. A connection that rueidis is making
	// while it is closed would stay open.
	inUse sync.RWMutex
}

func newLink(option rueidis.ClientOption, timeout time.Duration, overdue func(time.Time)) *link {
	l := &link{option: option, timeout: timeout, overdue: overdue, dialing: make(chan struct{}, 1)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.option.DialCtxFn = (&dialer{option: option, timeout: timeout, ctx: l.ctx}).dial
	return l
}

var errTimeout = errors.New("no answer within Config.Timeout")

// exchange pipelines requests. It returns a reply to each, or an error for all.
//
// The work has its own goroutine because rueidis ignores a context while it waits
// for a full queue, another call's dial or the cluster's map. It outlives ctx so
// that a slow Redis is noticed however impatient the callers are.
func (l *link) exchange(ctx context.Context, requests []request) ([]reply, error) {
	var (
		replies []reply
		err     error
		done    = make(chan struct{})
		sent    = time.Now()
	)
	// rueidis gets a little less time, in which to hand back what the healthy nodes of
	// a cluster have answered.
	work, cancel := context.WithTimeout(l.ctx, l.timeout-l.timeout/16)
	go func() {
		defer close(done)
		defer cancel()
		l.inUse.RLock()
		defer l.inUse.RUnlock()
		var client rueidis.Client
		if client, err = l.connect(work); err == nil {
			if err = ctx.Err(); err == nil {
				replies = pipeline(work, client, requests)
			}
		}
		if slices.ContainsFunc(replies, timedOut) {
			l.overdue(sent)
		}
	}()

	timer := time.NewTimer(l.timeout)
	defer timer.Stop()
	select {
	case <-done:
		return replies, err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-l.ctx.Done():
		return nil, winnow.ErrClosed
	case <-timer.C:
		l.overdue(sent)
		return nil, errTimeout
	}
}

func timedOut(r reply) bool { return isTimeout(r.err) }

// isTimeout covers the deadlines of a request, a dial and rueidis's ping.
func isTimeout(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded)
}

func (l *link) connect(ctx context.Context) (rueidis.Client, error) {
	if client := l.client.Load(); client != nil {
		return *client, nil
	}
	select {
	case l.dialing <- struct{}{}:
		defer func() { <-l.dialing }()
	case <-ctx.Done():
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if client := l.client.Load(); client != nil {
		return *client, nil
	}
	client, err := rueidis.NewClient(l.option)
	if client != nil { // With ForceSingleClient there is one even after an error.
		l.client.Store(&client)
	}
	return client, err
}

// pipeline sends requests, and then the source of the scripts that a node does not
// know. rueidis's own helper would load them on every node, and fail if one is down.
func pipeline(ctx context.Context, client rueidis.Client, requests []request) []reply {
	replies := make([]reply, len(requests))
	pending := make([]int, len(requests))
	for i := range pending {
		pending[i] = i
	}
	for _, withSource := range [...]bool{false, true} {
		commands := make([]rueidis.Completed, len(pending))
		for n, i := range pending {
			commands[n] = requests[i].build(client.B(), withSource)
		}
		var unknown []int
		for n, result := range client.DoMulti(ctx, commands...) {
			r := &replies[pending[n]]
			r.message, r.err = result.ToMessage()
			if e, ok := rueidis.IsRedisErr(r.err); ok && e.IsNoScript() {
				unknown = append(unknown, pending[n])
			}
		}
		pending = unknown
	}
	return replies
}

func (l *link) close() {
	l.cancel()
	l.inUse.Lock()
	defer l.inUse.Unlock()
	if client := l.client.Swap(nil); client != nil {
		(*client).Close()
	}
}

// rejected reports whether an error in connecting is the server's answer to the
// options, which trying again would not change.
func rejected(err error) bool {
	if _, answered := rueidis.IsRedisErr(err); !answered && !errors.Is(err, rueidis.ErrNoCache) {
		return false
	}
	passing := []string{"LOADING", "BUSY", "CLUSTERDOWN", "MASTERDOWN", "TRYAGAIN", "max number of clients"}
	return !slices.ContainsFunc(passing, func(s string) bool { return strings.Contains(err.Error(), s) })
}

// maxPipeline is the most requests under one timeout, so that a long list of keys
// is not taken for a slow Redis.
const maxPipeline = 256

// send returns a reply to each request, and reports one failure for each pipeline
// that had any. After a timeout it sends no more.
func (c *Cache[V]) send(ctx context.Context, requests []request) []reply {
	replies := make([]reply, 0, len(requests))
	var stop error
	for chunk := range slices.Chunk(requests, maxPipeline) {
		got, err := c.link.exchange(ctx, chunk)
		if err != nil {
			stop = c.explain(ctx, err)
			break
		}
		late := slices.ContainsFunc(got, timedOut)
		var failure error
		for _, r := range got {
			if r.err != nil {
				if failure == nil {
					failure = c.explain(ctx, r.err)
				}
				r.err = failure
			}
			replies = append(replies, r)
		}
		if late {
			stop = failure
			break
		}
	}
	for len(replies) < len(requests) {
		replies = append(replies, reply{err: stop})
	}
	return replies
}

// explain turns the error of an exchange into the caller's.
func (c *Cache[V]) explain(ctx context.Context, err error) error {
	switch {
	case c.link.ctx.Err() != nil:
		return winnow.ErrClosed
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return c.redisFailed(err)
}

func (c *Cache[V]) redisFailed(err error) error {
	if isTimeout(err) {
		err = errTimeout // It is not the caller's deadline, and must not look like it.
	}
	c.stats.redisErrors.Add(1)
	return c.report(fmt.Errorf("%w: %w", ErrRedis, err))
}
