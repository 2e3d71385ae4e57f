package tiered

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// backlog repeats the deletes that failed. It has a goroutine while it has keys.
//
// Each failure is numbered, and only a write that was sent after it settles it. An
// earlier one may have been followed by a load of the value that is to go.
type backlog struct {
	link   *link
	prefix string
	limit  int

	failures atomic.Uint64
	size     atomic.Int64 // len(keys), for those who need no lock if it is zero
	dropped  atomic.Uint64

	mu      sync.Mutex
	keys    map[string]uint64 // each one's last failure; not nil while the goroutine runs
	held    map[string]int    // the writes in progress of each such key
	attempt chan struct{}     // closed when the last attempt has ended
}

// The pause between attempts doubles within these bounds.
const (
	minRetryGap = 20 * time.Millisecond
	maxRetryGap = time.Second
)

// mark is to be taken before a write is sent, and given to remove.
func (b *backlog) mark() uint64 { return b.failures.Load() }

// hopeless reports whether a delete would fail again for the same cause.
func hopeless(cause error) bool { return says(cause, "NOPERM") }

func (b *backlog) add(key string, cause error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, known := b.keys[key]
	if hopeless(cause) || !known && len(b.keys) >= b.limit || b.keys == nil && !b.link.spawn(b.drain) {
		b.dropped.Add(1)
		return
	}
	if b.keys == nil {
		b.keys = map[string]uint64{}
	}
	b.keys[key] = b.failures.Add(1)
	b.size.Store(int64(len(b.keys)))
}

func (b *backlog) remove(key string, mark uint64) {
	if b.size.Load() == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.keys[key] <= mark {
		delete(b.keys, key)
		b.size.Store(int64(len(b.keys)))
	}
}

func (b *backlog) has(key string) bool {
	if b.size.Load() == 0 {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	_, ok := b.keys[key]
	return ok
}

// hold keeps the deletes of keys from being repeated until release is called, and
// waits for an attempt that is under way. That could otherwise undo a newer write:
//
//	drain: list the key .................. DEL
//	Set:                  SET, succeed
func (b *backlog) hold(ctx context.Context, keys []string) (release func()) {
	if b.size.Load() == 0 {
		return func() {}
	}
	b.mu.Lock()
	var held []string
	for _, key := range keys {
		if _, ok := b.keys[key]; ok {
			held = append(held, key)
			b.held[key]++
		}
	}
	attempt := b.attempt
	b.mu.Unlock()
	if len(held) > 0 && attempt != nil {
		select {
		case <-attempt:
		case <-ctx.Done(): // Then nothing is sent.
		}
	}
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, key := range held {
			if b.held[key]--; b.held[key] == 0 {
				delete(b.held, key)
			}
		}
	}
}

func (b *backlog) drain() {
	for gap := minRetryGap; sleep(b.link.ctx, gap); gap = min(2*gap, maxRetryGap) {
		repeat := b.nextAttempt()
		if repeat == nil {
			return
		}
		repeat()
	}
}

// nextAttempt returns a function that repeats the deletes that are not held. If
// there are none at all, it returns nil and the goroutine must end.
func (b *backlog) nextAttempt() (repeat func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.keys) == 0 {
		b.keys = nil
		return nil
	}
	var keys []string
	var requests []request
	for key := range b.keys {
		if b.held[key] == 0 {
			keys, requests = append(keys, key), append(requests, deleteRequest(b.prefix+key))
		}
	}
	mark, attempt := b.mark(), make(chan struct{})
	b.attempt = attempt
	return func() {
		defer close(attempt)
		// Errors are not reported: each delete's first failure went to its caller.
		for i, r := range b.link.send(b.link.ctx, writes, requests) {
			if hopeless(r.cause) {
				b.dropped.Add(1)
			} else if r.cause != nil {
				continue
			}
			b.remove(keys[i], mark)
		}
	}
}

// close is called once the link is closed.
func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dropped.Add(uint64(len(b.keys)))
	b.keys = nil
	b.size.Store(0)
}
