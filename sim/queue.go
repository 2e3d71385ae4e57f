package sim

import (
	"sync"
	"time"
)

const (
	// queueSize outlasts the tens of milliseconds for which a busy process may not
	// run the consumer.
	queueSize = 1 << 18
	// queueDelay lets hashes gather, so that callers seldom pay for a wake-up.
	queueDelay = 20 * time.Millisecond
)

// queue carries hashes from a cache's callers to one consumer. A caller never
// waits for the consumer: when the queue is full, its hash is dropped and counted.
// An idle queue runs nothing.
type queue struct {
	// consume is given each batch, and how many were dropped after it.
	consume func(batch []uint64, dropped int64)

	consuming sync.Mutex // taken before mu
	spare     []uint64

	mu      sync.Mutex
	total   int64 // of hashes ever offered
	hashes  []uint64
	dropped int64
	timer   *time.Timer
	closed  bool
}

// add returns how many hashes have been offered.
func (q *queue) add(hash uint64) int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return q.total
	}
	q.total++
	switch n := len(q.hashes); {
	case n == queueSize:
		q.dropped++
		return q.total
	case q.timer == nil:
		q.timer = time.AfterFunc(queueDelay, func() { q.flush(nil) })
	case n == 0:
		q.timer.Reset(queueDelay)
	case n == queueSize/8:
		q.timer.Reset(0)
	}
	q.hashes = append(q.hashes, hash)
	return q.total
}

func (q *queue) offered() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.total
}

// flush consumes what has been added. Then it calls f, unless nil, with the
// consumer still shut out.
func (q *queue) flush(f func()) {
	q.consuming.Lock()
	defer q.consuming.Unlock()
	q.mu.Lock()
	batch, dropped := q.hashes, q.dropped
	q.hashes, q.dropped, q.spare = q.spare[:0], 0, batch
	q.mu.Unlock()
	if len(batch) > 0 {
		q.consume(batch, dropped)
	}
	if f != nil {
		f()
	}
}

// close makes the queue ignore further hashes. The caller flushes it.
func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed = true; q.timer != nil {
		q.timer.Stop()
	}
}
