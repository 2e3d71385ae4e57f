package tiered

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
)

// localLevel is what a link tells of changes, and of having maybe missed some.
type localLevel interface {
	invalidate(keys []rueidis.RedisMessage)
	overdue(sent time.Time) // a tracked request has run out of time
	clear()
}

// link is a client of Redis that connects on demand and keeps to a timeout.
type link struct {
	option  rueidis.ClientOption
	timeout time.Duration
	keeping lane // reads what is to be kept: tracked, if the server can
	local   localLevel
	dialer  *dialer

	sentinels sentinels

	session  atomic.Pointer[session] // its clients reconnect by themselves
	opening  chan struct{}           // holds a token while a session is being made
	reached  sync.Map                // the set of remote addresses
	readOnly chan struct{}           // holds a token once a write has met a replica

	ctx     context.Context // ends at close
	cancel  context.CancelFunc
	closing sync.RWMutex // orders additions to running before the wait for it
	running sync.WaitGroup
}

func newLink(option rueidis.ClientOption, timeout time.Duration, tracking bool, local localLevel) *link {
	l := &link{
		option: baseOption(option, timeout), timeout: timeout, keeping: untracked, local: local,
		opening: make(chan struct{}, 1), readOnly: make(chan struct{}, 1),
	}
	if tracking {
		l.keeping = tracked
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.dialer = &dialer{open: option.DialCtxFn, timeout: timeout, ctx: l.ctx}
	if l.dialer.open == nil {
		l.dialer.open = dialTCP
	}
	if option.Sentinel.MasterSet != "" {
		l.sentinels.replace(option.InitAddress)
		l.spawn(l.followSentinel)
	}
	l.spawn(l.followPrimary)
	return l
}

// spawn runs f on a goroutine that close waits for, unless the link is closed.
func (l *link) spawn(f func()) bool {
	l.closing.RLock()
	defer l.closing.RUnlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.running.Add(1)
	go func() {
		defer l.running.Done()
		f()
	}()
	return true
}

func (l *link) close() {
	l.closing.Lock()
	l.cancel()
	l.closing.Unlock()
	l.running.Wait()
	if s := l.session.Swap(nil); s != nil {
		s.close()
	}
}

// A pipeline is under one timeout. It is bounded, so that many keys or large values
// are not taken for a slow Redis. The bytes take a second at 2 Mbit/s, and are well
// below 1 MB, the least that a server's limit on a request can be.
const (
	maxPipeline      = 256
	maxPipelineBytes = 256 << 10
)

// send returns a reply to each request. After a timeout it sends no more. The large
// requests go last, from the least, so that one that is too slow stops no smaller one.
func (l *link) send(ctx context.Context, lane lane, requests []request) []reply {
	order := make([]int, len(requests))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(max(requests[a].bytes, maxPipelineBytes), max(requests[b].bytes, maxPipelineBytes))
	})
	replies := make([]reply, len(requests))
	var stop error
	for len(order) > 0 && stop == nil {
		var chunk []request
		bytes := 0
		for _, i := range order[:min(len(order), maxPipeline)] {
			if bytes += requests[i].bytes; bytes > maxPipelineBytes && len(chunk) > 0 {
				break
			}
			chunk = append(chunk, requests[i])
		}
		var got []reply
		if got, stop = l.exchange(ctx, lane, chunk); slices.ContainsFunc(got, timedOut) {
			stop = errTimeout
		}
		for _, r := range got {
			replies[order[0]], order = r, order[1:]
		}
	}
	for _, i := range order {
		replies[i].cause = stop
	}
	return replies
}

var errTimeout = errors.New("no answer within Config.Timeout")

// exchange pipelines requests. It returns a reply to each, or an error for all.
//
// The work has its own goroutine because rueidis ignores a context while it waits
// for a full queue, another call's dial or the cluster's map. It outlives ctx so
// that a slow Redis is noticed however impatient the callers are.
func (l *link) exchange(ctx context.Context, lane lane, requests []request) ([]reply, error) {
	var (
		replies []reply
		err     error
		done    = make(chan struct{})
		sent    = time.Now()
	)
	overdue := func() {
		if lane == tracked {
			l.local.overdue(sent)
		}
	}
	l.spawn(func() {
		defer close(done)
		// rueidis gets a little less time, in which to hand back what the healthy nodes
		// of a cluster have answered.
		work, cancel := context.WithDeadline(l.ctx, sent.Add(l.timeout-l.timeout/16))
		defer cancel()
		var s *session
		if s, err = l.connect(work); err == nil {
			if err = ctx.Err(); err == nil {
				replies = l.run(work, s, lane, requests)
			}
		}
		if slices.ContainsFunc(replies, timedOut) {
			overdue()
		}
	})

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
		overdue()
		return nil, errTimeout
	}
}

func (l *link) run(ctx context.Context, s *session, lane lane, requests []request) []reply {
	s.inUse.RLock()
	defer s.inUse.RUnlock()
	replies := pipeline(ctx, s.clients[lane], requests)
	if s.moved() { // before the caller can go on to read from the old primary
		l.retire(s)
	}
	if slices.ContainsFunc(replies, func(r reply) bool { return says(r.cause, "READONLY") }) {
		select {
		case l.readOnly <- struct{}{}:
		default:
		}
	}
	return replies
}

func timedOut(r reply) bool { return isTimeout(r.cause) }

// isTimeout covers the deadlines of a request, a dial and rueidis's ping.
func isTimeout(err error) bool {
	return errors.Is(err, errTimeout) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded)
}

func (l *link) connect(ctx context.Context) (*session, error) {
	if s := l.session.Load(); s != nil {
		if !s.moved() {
			return s, nil
		}
		l.retire(s)
	}
	select {
	case l.opening <- struct{}{}:
		defer func() { <-l.opening }()
	case <-ctx.Done():
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if s := l.session.Load(); s != nil {
		return s, nil
	}
	s, err := l.open()
	l.session.Store(s)
	return s, err
}

// retire ends a session, so that the next request opens another. The copies that
// it read go with it, and so do its reads in flight.
func (l *link) retire(s *session) {
	if l.session.CompareAndSwap(s, nil) {
		l.local.clear()
		l.running.Add(1) // The caller is counted in it, so close cannot have stopped waiting.
		go func() {
			defer l.running.Done()
			s.close()
		}()
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
