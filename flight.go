package winnow

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// flight is the load of one key.
//
// Its result is stored only if it is still in its shard's table when it lands.
// Every write or delete of the key takes it out, under the same lock:
//
//	load: join, run loader .............. land: not in table, store nothing
//	Set:                   supersede, store
type flight[V any] struct {
	call    *call
	waiters int  // guarded by the shard's lock
	reload  bool // the key had an entry, so the flight counts in the shard's guards

	// Set before call.done is closed.
	value V
	err   error
}

// call is one run of a loader, for one or more flights.
type call struct {
	done   chan struct{}
	cancel context.CancelFunc
	wanted atomic.Int32 // flights that have not lost all their waiters
}

// ticket is a place in a flight.
type ticket[K comparable, V any] struct {
	*flight[V]
	key  K
	hash uint64
}

// batch gathers the flights that one caller starts. Once it has any, it must be
// run or failed, or their waiters would wait for ever.
type batch[K comparable, V any] struct {
	cache   *Cache[K, V]
	parent  context.Context
	ctx     context.Context // the loader's: parent's values without its end
	call    *call
	tickets []ticket[K, V]
	taken   bool // by a run
}

// loader is the common form of the single and bulk loaders. It calls emit for
// each ticket whose key has a value.
type loader[K comparable, V any] func(ctx context.Context, tickets []ticket[K, V], emit func(i int, value V)) error

// launch adds a flight for a key that has none. The caller holds the shard's lock.
func (b *batch[K, V]) launch(s *shard[K, V], key K, hash uint64, reload bool) *flight[V] {
	if b.call == nil {
		b.call = &call{done: make(chan struct{})}
		b.ctx, b.call.cancel = context.WithCancel(context.WithoutCancel(b.parent))
	}
	f := &flight[V]{call: b.call, reload: reload, err: ErrNotFound}
	b.call.wanted.Add(1)
	b.tickets = append(b.tickets, ticket[K, V]{f, key, hash})
	if s.flights == nil {
		s.flights = make(map[K]*flight[V])
	}
	s.flights[key] = f
	if reload {
		s.guards.Add(1)
	}
	return f
}

var errLoadAborted = errors.New("winnow: the goroutine that was loading exited")

// failUnlessTaken is deferred while a batch is gathered, which may panic.
func (b *batch[K, V]) failUnlessTaken() {
	if b.call != nil && !b.taken {
		b.land(errLoadAborted)
	}
}

// run calls the loader and lands the flights, however the loader ends.
func (b *batch[K, V]) run(load loader[K, V]) (err error) {
	c := b.cache
	err = errLoadAborted
	defer func() { b.land(err) }()
	defer context.AfterFunc(c.loading.ctx, b.call.cancel)()
	var loadErr error
	panicked := attempt(func() {
		if c.config.Stats {
			start := c.clock.now()
			loadErr = errLoadAborted
			defer func() { c.viewOf(b.tickets[0].hash).shard.countLoad(time.Duration(c.clock.now()-start), loadErr) }()
		}
		loadErr = load(b.ctx, b.tickets, func(i int, value V) { b.tickets[i].value, b.tickets[i].err = value, nil })
	})
	if panicked != nil {
		return panicked
	}
	return loadErr
}

// notFound reports whether err is a definite not-found, and not a panic with one.
func notFound(err error) bool {
	var p *PanicError
	return errors.Is(err, ErrNotFound) && !errors.As(err, &p)
}

// land stores the results, releases the waiters and reports the removals. The
// callbacks come last, since one may wait for a load that waits for this one.
func (b *batch[K, V]) land(err error) {
	c := b.cache
	var tx txn[K, V]
	defer func() { c.report(attempt(func() { c.finish(&tx) })) }()
	defer close(b.call.done)
	defer b.call.cancel()
	for _, t := range b.tickets {
		if err != nil {
			t.err = err
		}
		if panicked := attempt(func() { c.landOne(&tx, t) }); panicked != nil {
			t.err = panicked
		}
		if t.err != nil {
			t.value = *new(V)
		}
	}
}

func (c *Cache[K, V]) landOne(tx *txn[K, V], t ticket[K, V]) {
	s := c.viewOf(t.hash).shard
	defer s.endFlight(t)
	if t.reload {
		// The flight leaves the table before its entry is changed. An overwrite between
		// the two would be undone.
		s.guards.Add(1)
		defer s.guards.Add(-1)
	}
	if t.err != nil {
		s.landError(tx, t)
		return
	}
	w := write[K, V]{key: t.key, value: t.value, hash: t.hash, mode: keepOptions, flight: t.flight}
	w.removed = tx.removed
	defer func() {
		if tx.removed = w.removed; w.borrowing {
			c.stopBorrowing(&w.txn)
		}
	}()
	c.describe(&w, EntryOptions{})
	_ = c.apply(&w) // The waiters get a value that the cache refuses all the same.
}

// landError takes the lock.
func (s *shard[K, V]) landError(tx *txn[K, V], t ticket[K, V]) {
	s.lockKey(tx, t.key)
	defer s.unlock(tx)
	switch absent := s.cache.loading.absent; {
	case s.flights[t.key] != t.flight:
	case notFound(t.err):
		s.delete(tx, t.key, t.hash)
		if absent != nil {
			absent.Set(t.key, *new(V))
		}
	case t.reload:
		s.backOff(tx, t.key, t.hash)
	}
}

// endFlight takes the lock.
func (s *shard[K, V]) endFlight(t ticket[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.flights[t.key] == t.flight {
		s.dropFlight(t.key)
	}
}

// abandon gives up a ticket. A flight with no waiters left is dropped, so that a
// later caller does not inherit its cancellation. It takes the lock.
func (s *shard[K, V]) abandon(t ticket[K, V]) {
	s.mu.Lock()
	t.waiters--
	last := t.waiters == 0
	if last && s.flights[t.key] == t.flight {
		s.dropFlight(t.key)
	}
	s.mu.Unlock()
	if last && t.call.wanted.Add(-1) == 0 {
		t.call.cancel()
	}
}

// supersede forgets what loads know, or are about to know, of a key.
func (s *shard[K, V]) supersede(key K) {
	if len(s.flights) != 0 {
		s.dropFlight(key)
	}
	if absent := s.cache.loading.absent; absent != nil {
		if _, ok := absent.Peek(key); ok {
			absent.Delete(key)
		}
	}
}

// bigFlightTable is the size above which an emptied table is let go, since a Go
// map does not shrink.
const bigFlightTable = 64

func (s *shard[K, V]) dropFlight(key K) {
	f := s.flights[key]
	if f == nil {
		return
	}
	s.bigFlights = s.bigFlights || len(s.flights) > bigFlightTable
	if delete(s.flights, key); s.bigFlights && len(s.flights) == 0 {
		s.flights, s.bigFlights = nil, false
	}
	if f.reload {
		s.guards.Add(-1)
	}
}

func (s *shard[K, V]) dropFlights() {
	for key := range s.flights {
		s.dropFlight(key)
	}
}

// countLoad takes the lock.
func (s *shard[K, V]) countLoad(took time.Duration, err error) {
	failed := err != nil && !notFound(err)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.loads++
	s.stats.loadTime += took
	if failed {
		s.stats.loadErrors++
	}
}
