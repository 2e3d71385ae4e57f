package tiered

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/winnowcache/winnow"
)

// outcome is the result of a shared load of one key.
type outcome[V any] struct {
	value  V
	err    error
	absent bool // err says that there is no value, and is no failure
	// ttl is how long the result may be stored: zero if not at all.
	ttl time.Duration
	// asOf is the last instant at which the result is known to have been current. A
	// caller that came later may have seen a newer write, and must not accept it.
	asOf instant
	// source is as the caller that ran the load sees it. To others a load is shared.
	source winnow.Source
	caller uint64
}

// loader is the common form of the caller's loaders. A key that it leaves out is
// not found, as all are if absent says so of its error.
type loader[V any] struct {
	load   func(context.Context, []string) (map[string]winnow.Loaded[V], error)
	absent func(error) bool
	caller uint64 // tells its call from others
}

// wrapsNotFound reports whether err is a definite not-found, and not a panic with one.
func wrapsNotFound(err error) bool {
	var panicked *winnow.PanicError
	return errors.Is(err, winnow.ErrNotFound) && !errors.As(err, &panicked)
}

// isNotFound is the test for a bulk loader, whose wrapped error may be about one key.
func isNotFound(err error) bool {
	return err == winnow.ErrNotFound //nolint:errorlint // Only the bare error speaks for all keys.
}

// GetOrLoad returns the key's value from the local level, from Redis, or else from
// load, whose result it stores in Redis for Config.TTL. If Redis fails, or holds a
// value that does not decode, it tells Config.OnError and uses load. If ctx has a
// deadline, it stops waiting for Redis while there is still time for that.
//
// Callers in one process share a load; cancellation, errors and panics are as for
// winnow.Cache.GetOrLoad. If any client writes or deletes the key during the load,
// the result is not stored, and goes only to callers that came before it began.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, load func(context.Context, string) (V, error)) (V, error) {
	if value, found, known := c.hit(key); known {
		return value, notFoundUnless(found)
	}
	value, _, err := c.loadOne(ctx, key, func(ctx context.Context, key string) (winnow.Loaded[V], error) {
		value, err := load(ctx, key)
		return winnow.Loaded[V]{Value: value}, err
	})
	return value, err
}

// Fetch is the general form of GetOrLoad. Its loader may give the value a TTL in
// place of Config.TTL, or set NoStore; the other options are ignored.
//
// The source is winnow.FromCache for either level, winnow.FromLoader, or
// winnow.FromShared if it waited for another call's loader, in any process.
func (c *Cache[V]) Fetch(
	ctx context.Context, key string, load func(context.Context, string) (winnow.Loaded[V], error),
) (V, winnow.Source, error) {
	if value, found, known := c.hit(key); known {
		return value, winnow.FromCache, notFoundUnless(found)
	}
	return c.loadOne(ctx, key, load)
}

func notFoundUnless(found bool) error {
	if found {
		return nil
	}
	return winnow.ErrNotFound
}

func (c *Cache[V]) loadOne(
	ctx context.Context, key string, load func(context.Context, string) (winnow.Loaded[V], error),
) (V, winnow.Source, error) {
	values, sources := map[string]V{}, map[string]winnow.Source{}
	absence, err := c.loadAll(ctx, []string{key}, values, sources, loader[V]{
		absent: wrapsNotFound,
		load: func(ctx context.Context, _ []string) (map[string]winnow.Loaded[V], error) {
			l, err := load(ctx, key)
			return map[string]winnow.Loaded[V]{key: l}, err
		},
	})
	return values[key], sources[key], cmp.Or(err, absence)
}

// GetOrLoadAll is GetOrLoad for many keys. It calls load with the keys that neither
// level has and that have no load in flight. It calls it again for those whose
// shared load was overtaken by a write or given up by another process, and apart
// for those that Redis failed to answer for.
//
// A key that load leaves out of its map is not found, and is left out of the
// result. winnow.ErrNotFound itself means that none was found; an error that wraps
// it fails the call. With an error, the result still holds the values that were
// to be had.
func (c *Cache[V]) GetOrLoadAll(
	ctx context.Context, keys []string, load func(context.Context, []string) (map[string]V, error),
) (map[string]V, error) {
	values, missing := c.hits(keys)
	_, err := c.loadAll(ctx, missing, values, map[string]winnow.Source{}, loader[V]{
		absent: isNotFound,
		load: func(ctx context.Context, keys []string) (map[string]winnow.Loaded[V], error) {
			values, err := load(ctx, keys)
			results := make(map[string]winnow.Loaded[V], len(values))
			for key, value := range values {
				results[key] = winnow.Loaded[V]{Value: value}
			}
			return results, err
		},
	})
	return values, err
}

// FetchAll is the general form of GetOrLoadAll, as Fetch is of GetOrLoad.
func (c *Cache[V]) FetchAll(
	ctx context.Context, keys []string, load func(context.Context, []string) (map[string]winnow.Loaded[V], error),
) (map[string]winnow.Fetched[V], error) {
	values, missing := c.hits(keys)
	sources := map[string]winnow.Source{}
	_, err := c.loadAll(ctx, missing, values, sources, loader[V]{absent: isNotFound, load: load})
	fetched := make(map[string]winnow.Fetched[V], len(values))
	for key, value := range values {
		fetched[key] = winnow.Fetched[V]{Value: value, Source: sources[key]}
	}
	return fetched, err
}

// loadAll adds the values of keys to values, and to sources those that are not
// winnow.FromCache. absence is the error for one of the keys that have no value.
func (c *Cache[V]) loadAll(
	ctx context.Context, keys []string, values map[string]V, sources map[string]winnow.Source, load loader[V],
) (absence, err error) {
	if len(keys) == 0 {
		return nil, nil
	}
	start := c.now()
	load.caller = c.callers.Add(1)
	share := func(in *winnow.Cache[string, outcome[V]], wanted []string, run func(context.Context, []string) map[string]outcome[V]) {
		if err != nil || len(wanted) == 0 {
			return
		}
		var outcomes map[string]outcome[V]
		outcomes, err = in.GetOrLoadAll(ctx, wanted, func(ctx context.Context, keys []string) (map[string]outcome[V], error) {
			return run(ctx, keys), ctx.Err()
		})
		for key, o := range outcomes {
			if o.asOf < start {
				keys = append(keys, key)
				continue
			}
			if sources[key] = o.source; o.source == winnow.FromLoader && o.caller != load.caller {
				sources[key] = winnow.FromShared
			}
			switch {
			case o.absent:
				absence = o.err
			case o.err != nil:
				err = cmp.Or(err, o.err)
			default:
				values[key] = o.value
			}
		}
	}
	for len(keys) > 0 && err == nil {
		var misses map[string]miss
		misses, err = c.fetchInTime(ctx, keys, values)
		c.recall(misses, values)
		var missing, cutOff []string
		for _, key := range keys {
			switch m, ok := misses[key]; {
			case !ok:
			case m.kind == notFound:
				absence = winnow.ErrNotFound
			case m.kind == unanswered:
				cutOff = append(cutOff, key)
			default:
				missing = append(missing, key)
			}
		}
		keys = nil
		stop := c.hurry(ctx, missing)
		share(c.loads, missing, func(ctx context.Context, keys []string) map[string]outcome[V] {
			return c.fill(ctx, keys, misses, load)
		})
		stop()
		// A Redis that has just failed for a key is not waited for again.
		share(c.outage, cutOff, func(ctx context.Context, keys []string) map[string]outcome[V] {
			return c.call(ctx, keys, load)
		})
	}
	return absence, err
}

// call runs the loader, and returns an outcome for each key that any caller accepts.
func (c *Cache[V]) call(ctx context.Context, keys []string, load loader[V]) map[string]outcome[V] {
	var results map[string]winnow.Loaded[V]
	err := ctx.Err()
	if err == nil {
		c.stats.loads.Add(1)
		failed := true // until load returns, which a panic does not
		defer func() {
			if failed {
				c.stats.loadErrors.Add(1)
			}
		}()
		results, err = load.load(ctx, append([]string(nil), keys...)) // which it may reorder
		failed = err != nil && !load.absent(err)
	}
	outcomes := make(map[string]outcome[V], len(keys))
	for _, key := range keys {
		o := outcome[V]{asOf: never, source: winnow.FromLoader, caller: load.caller}
		switch l, found := results[key]; {
		case err != nil && !load.absent(err):
			o.err = err
		case err != nil || !found:
			o.err, o.absent, o.ttl = cmp.Or(err, winnow.ErrNotFound), true, c.config.NotFoundTTL
		case l.NoStore:
			o.value = l.Value
		case l.TTL < 0:
			o.err = winnow.ErrBadTTL
		default:
			o.value, o.ttl = l.Value, cmp.Or(l.TTL, c.config.TTL, winnow.Forever)
		}
		outcomes[key] = o
	}
	return outcomes
}
