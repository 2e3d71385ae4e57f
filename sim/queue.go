package sim

import (
	"sync"
	"time"

	"github.com/winnowcache/winnow"
)

const (
	// queueSize outlasts the tens of milliseconds for which a busy process may not
	// run the consumer.
	queueSize = 1 << 18
	// queueDelay lets events gather, so that callers seldom pay for a wake-up.
	queueDelay = 20 * time.Millisecond
)

// queue carries events from a cache's callers to one consumer. A caller never
// waits for the consumer: when the queue is full, its event is dropped and counted.
// An idle queue runs nothing.
type queue struct {
	// consume is given each batch, and how many were dropped after it.
	consume func(batch []winnow.Event, dropped eventCount)

	consuming sync.Mutex // taken before mu
	spare     []winnow.Event

	mu      sync.Mutex
	reads   int64 // ever offered
	events  []winnow.Event
	dropped eventCount
	timer   *time.Timer
	closed  bool
}

// eventCount counts reads, and other events.
type eventCount struct{ reads, changes int64 }

func (n *eventCount) add(kind winnow.EventKind) {
	if isRead(kind) {
		n.reads++
	} else {
		n.changes++
	}
}

// add returns how many events are waiting.
func (q *queue) add(e winnow.Event) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return 0
	}
	if isRead(e.Kind) {
		q.reads++
	}
	switch n := len(q.events); {
	case n == queueSize:
		q.dropped.add(e.Kind)
		return n
	case q.timer == nil:
		q.timer = time.AfterFunc(queueDelay, func() { q.flush(nil) })
	case n == 0:
		q.timer.Reset(queueDelay)
	case n == queueSize/8:
		q.timer.Reset(0)
	}
	q.events = append(q.events, e)
	return len(q.events)
}

// offered returns how many reads have been added or dropped.
func (q *queue) offered() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.reads
}

// flush consumes what has been added. Then it calls f, unless nil, with the
// consumer still shut out.
func (q *queue) flush(f func()) {
	q.consuming.Lock()
	defer q.consuming.Unlock()
	q.mu.Lock()
	batch, dropped := q.events, q.dropped
	q.events, q.dropped, q.spare = q.spare[:0], eventCount{}, batch
	q.mu.Unlock()
	if len(batch) > 0 {
		q.consume(batch, dropped)
	}
	if f != nil {
		f()
	}
}

// close makes the queue ignore further events. The caller flushes it.
func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed = true; q.timer != nil {
		q.timer.Stop()
	}
}
