package winnow

import (
	"cmp"
	"context"
	"sync/atomic"
)

// loading is the cache-wide state of loads.
type loading[K comparable, V any] struct {
	ctx    context.Context // ends at Close
	cancel context.CancelFunc
	// absent has the keys known not to exist, each written under its shard's lock.
	// Its values are zero; another value type would compile the engine twice.
	absent    *Cache[K, V]
	refreshes atomic.Int64 // running in the background
}

func (c *Cache[K, V]) startLoading() (err error) {
	c.loading.ctx, c.loading.cancel = context.WithCancel(context.Background())
	if c.config.NotFoundTTL > 0 {
		c.loading.absent, err = New(Config[K, V]{
			Capacity: cmp.Or(c.config.NotFoundCapacity, defaultNotFoundCapacity),
			TTL:      c.config.NotFoundTTL,
			Now:      c.config.Now,
		})
	}
	return err
}

func (l *loading[K, V]) close() {
	l.cancel()
	if l.absent != nil {
		_ = l.absent.Close() // It cannot fail.
	}
}

func (l *loading[K, V]) knownAbsent(key K) bool {
	if l.absent == nil {
		return false
	}
	_, ok := l.absent.Get(key)
	return ok
}

// GetOrLoad returns the key's value, calling load if there is none and storing
// what it returns. Callers of one key share one load. An error is not stored,
// except ErrNotFound under Config.NotFoundTTL; a panic becomes a *PanicError.
//
// When ctx ends, this caller stops waiting. The context given to load has the
// first caller's values, and ends only when every caller has stopped waiting or
// the cache is closed. load runs with no lock held and may call the cache, but
// must not wait for its own key.
//
// If the key is written, deleted or cleared during the load, the callers still get
// the result, but it is not stored.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	hash := c.hasher.Hash(key)
	r, value, ok := c.use(key, hash)
	switch {
	case !ok && c.loading.knownAbsent(key):
		return value, ErrNotFound
	case !ok:
		return c.loadOne(ctx, key, load, false)
	case c.config.RefreshAfter != 0 && c.stale(r):
		c.refresh(ctx, []K{key}, single(load))
	}
	return value, nil
}

// Reload is GetOrLoad that loads even if the key has a value, which others go on
// reading meanwhile. It shares a load that is already in flight. ErrNotFound
// removes the old value; other errors leave it.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	return c.loadOne(ctx, key, load, true)
}

// GetOrLoadAll is GetOrLoad for many keys. It calls load at most once, with the
// keys that have no value and no load in flight, and at most once more in the
// background for those due a refresh.
//
// A key that load leaves out of its map is not found, and is left out of the
// result. A key that it adds is ignored. With an error, the result still holds
// the values that were to be had.
func (c *Cache[K, V]) GetOrLoadAll(
	ctx context.Context, keys []K, load func(context.Context, []K) (map[K]V, error),
) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	var missing, stale []K
	for _, key := range keys {
		switch r, value, ok := c.use(key, c.hasher.Hash(key)); {
		case ok:
			if values[key] = value; c.config.RefreshAfter != 0 && c.stale(r) {
				stale = append(stale, key)
			}
		case !c.loading.knownAbsent(key):
			missing = append(missing, key)
		}
	}
	if len(stale) > 0 {
		c.refresh(ctx, stale, bulk(load))
	}
	var first error
	c.load(ctx, missing, bulk(load), false, func(key K, value V, err error) {
		if err == nil {
			values[key] = value
		} else if first == nil && !notFound(err) {
			first = err
		}
	})
	return values, first
}

func single[K comparable, V any](load func(context.Context, K) (V, error)) loader[K, V] {
	return func(ctx context.Context, tickets []ticket[K, V], emit func(int, V)) error {
		value, err := load(ctx, tickets[0].key)
		emit(0, value)
		return err
	}
}

func bulk[K comparable, V any](load func(context.Context, []K) (map[K]V, error)) loader[K, V] {
	return func(ctx context.Context, tickets []ticket[K, V], emit func(int, V)) error {
		keys := make([]K, len(tickets))
		for i, t := range tickets {
			keys[i] = t.key
		}
		values, err := load(ctx, keys)
		for i, t := range tickets {
			if value, ok := values[t.key]; ok {
				emit(i, value)
			}
		}
		return err
	}
}

func (c *Cache[K, V]) loadOne(
	ctx context.Context, key K, load func(context.Context, K) (V, error), force bool,
) (value V, err error) {
	c.load(ctx, []K{key}, single(load), force, func(_ K, v V, e error) { value, err = v, e })
	return value, err
}

// load joins or starts a flight for each key, and gives result each one's outcome.
func (c *Cache[K, V]) load(ctx context.Context, keys []K, load loader[K, V], force bool, result func(K, V, error)) {
	var tx txn[K, V]
	defer c.finish(&tx)
	b := &batch[K, V]{cache: c, parent: ctx}
	defer b.failUnlessTaken()

	var tickets []ticket[K, V]
	for _, key := range keys {
		t := ticket[K, V]{key: key, hash: c.hasher.Hash(key)}
		var value V
		err := ctx.Err()
		if err == nil {
			t.flight, value, err = c.viewOf(t.hash).shard.join(&tx, b, key, t.hash, force)
		}
		if t.flight == nil {
			result(key, value, err)
		} else {
			tickets = append(tickets, t)
		}
	}

	// A caller that can never stop waiting may as well do the work.
	switch b.taken = true; {
	case b.call == nil:
	case ctx.Done() == nil:
		_ = b.run(load) // Each flight carries the error.
	default:
		go func() { _ = b.run(load) }()
	}
	for _, t := range tickets {
		value, err := c.await(ctx, t)
		result(t.key, value, err)
	}
}

// join returns the flight to wait for, or else the outcome. It takes the lock.
func (s *shard[K, V]) join(
	tx *txn[K, V], b *batch[K, V], key K, hash uint64, force bool,
) (f *flight[V], value V, err error) {
	s.lock()
	defer s.unlock(tx)
	switch {
	case s.cache.closed.Load():
		return nil, value, ErrClosed
	case !findable(key):
		return nil, value, ErrBadKey
	}
	s.catchUp()
	r := s.findLive(tx, key, hash)
	switch {
	case force:
	case r.header != nil:
		_, value, _ = s.view.slots.Copy(r.header)
		return nil, value, nil
	case s.cache.loading.knownAbsent(key):
		return nil, value, ErrNotFound
	}
	if f = s.flights[key]; f == nil {
		f = b.launch(s, key, hash, r.header != nil)
	}
	f.waiters++
	return f, value, nil
}

// await waits for a flight. A result that is there wins over a cancellation.
func (c *Cache[K, V]) await(ctx context.Context, t ticket[K, V]) (value V, err error) {
	select {
	case <-t.call.done:
	case <-ctx.Done():
		err = ctx.Err()
	case <-c.loading.ctx.Done():
		err = ErrClosed
	}
	select {
	case <-t.call.done:
		if t.err != nil && c.closed.Load() {
			return value, ErrClosed
		}
		return t.value, t.err
	default:
		c.viewOf(t.hash).shard.abandon(t)
		return value, err
	}
}
