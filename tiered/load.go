package tiered

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/winnowcache/winnow"
)

// outcome is the result of a shared load of one key.
type outcome[V any] struct {
	value V
	err   error // nil, or a winnow.ErrNotFound
	// asOf is the last instant at which the result is known to have been current. A
	// caller that came later may have seen a newer write, and must not accept it.
	asOf instant
}

type loader[V any] = func(context.Context, []string) (map[string]V, error)

// GetOrLoad returns the key's value from the local level, from Redis, or else from
// load, whose result it stores in Redis for Config.TTL. If Redis fails, or holds a
// value that does not decode, it tells Config.OnError and uses load.
//
// Callers in one process share a load; cancellation, errors and panics are as for
// winnow.Cache.GetOrLoad. If any client writes or deletes the key during the load,
// the result is not stored, and goes only to callers that came before it began.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, load func(context.Context, string) (V, error)) (V, error) {
	if value, ok := c.hit(key); ok {
		return value, nil
	}
	return c.loadOne(ctx, key, load)
}

func (c *Cache[V]) loadOne(ctx context.Context, key string, load func(context.Context, string) (V, error)) (V, error) {
	values := map[string]V{}
	notFound, err := c.loadAll(ctx, []string{key}, values, func(ctx context.Context, _ []string) (map[string]V, error) {
		value, err := load(ctx, key)
		return map[string]V{key: value}, err
	})
	return values[key], cmp.Or(err, notFound)
}

// GetOrLoadAll is GetOrLoad for many keys. It calls load with the keys that neither
// level has and that have no load in flight, and again for any whose shared load
// was overtaken by a write.
//
// A key that load leaves out of its map is not found, and is left out of the
// result. With an error, the result still holds the values that were to be had.
func (c *Cache[V]) GetOrLoadAll(
	ctx context.Context, keys []string, load func(context.Context, []string) (map[string]V, error),
) (map[string]V, error) {
	values, missing := c.hits(keys)
	_, err := c.loadAll(ctx, missing, values, load)
	return values, err
}

// loadAll adds the values of keys to values. notFound is the loader's error for
// one of those that have none.
func (c *Cache[V]) loadAll(ctx context.Context, keys []string, values map[string]V, load loader[V]) (notFound, err error) {
	for start := c.now(); len(keys) > 0 && err == nil; {
		var misses map[string]miss
		if misses, err = c.fetch(ctx, keys, values); err != nil {
			break
		}
		var missing []string
		for _, key := range keys {
			if _, ok := misses[key]; ok {
				missing = append(missing, key)
			}
		}
		var outcomes map[string]outcome[V]
		outcomes, err = c.loads.GetOrLoadAll(ctx, missing, func(ctx context.Context, keys []string) (map[string]outcome[V], error) {
			f := fill[V]{cache: c, token: rand.Text(), outcomes: make(map[string]outcome[V], len(keys))}
			return f.outcomes, f.run(ctx, keys, misses, load)
		})
		keys = nil
		for key, o := range outcomes {
			switch {
			case o.asOf < start:
				keys = append(keys, key)
			case o.err != nil:
				notFound = o.err
			default:
				values[key] = o.value
			}
		}
	}
	return notFound, err
}

// fill is one run of a loader, under leases in Redis.
//
// A lease is kept under the very key that it guards, so whatever writes or deletes
// the key, from whichever client, ends it:
//
//	load: take lease, run loader ........ settle: no lease, store nothing
//	DEL:                    lease gone
//
// A lease does not exclude loads in other processes. Waiting for one would make a
// process that crashed or hangs everyone's delay.
type fill[V any] struct {
	cache    *Cache[V]
	token    string
	leased   []string
	encoded  map[string]string // the values to store
	outcomes map[string]outcome[V]
}

func (f *fill[V]) run(ctx context.Context, keys []string, misses map[string]miss, load loader[V]) error {
	c := f.cache
	// Leases are taken and settled to the end, so that a cancelled load leaves none.
	detached := context.WithoutCancel(ctx)
	if keys = f.lease(detached, keys, misses); len(keys) == 0 {
		return nil
	}
	began := c.now()
	defer f.settle(detached, began)
	if err := ctx.Err(); err != nil {
		return err
	}

	c.stats.loads.Add(1)
	failed := true // until load returns, which a panic does not
	defer func() {
		if failed {
			c.stats.loadErrors.Add(1)
		}
	}()
	values, err := load(ctx, keys)
	if failed = err != nil && !isNotFound(err); failed {
		return err
	}

	encoded := make(map[string]string, len(keys))
	for _, key := range keys {
		value, ok := values[key]
		if !ok || err != nil {
			f.outcomes[key] = outcome[V]{err: cmp.Or(err, winnow.ErrNotFound), asOf: never}
			continue
		}
		data, err := c.format.encode(key, value)
		if err != nil {
			return err
		}
		f.outcomes[key], encoded[key] = outcome[V]{value: value, asOf: never}, data
	}
	f.encoded = encoded
	return nil
}

// isNotFound reports whether err is a definite not-found, and not a panic with one.
func isNotFound(err error) bool {
	_, panicked := errors.AsType[*winnow.PanicError](err)
	return errors.Is(err, winnow.ErrNotFound) && !panicked
}

// lease takes what leases it can, and returns the keys that are still to be loaded.
func (f *fill[V]) lease(ctx context.Context, keys []string, misses map[string]miss) (unknown []string) {
	c := f.cache
	var asked []string
	var requests []request
	for _, key := range keys {
		// A Redis that has just failed for this key is not waited for again.
		if m := misses[key]; m.err == nil || m.digest != "" {
			asked = append(asked, key)
			requests = append(requests, leaseRequest(c.config.Prefix+key, f.token, c.config.LeaseTTL, m.digest))
		}
	}
	sent := c.now()
	for i, r := range c.send(ctx, requests) {
		switch e := c.entryOf(asked[i], r, sent); {
		case e.miss == nil: // written since it was read
			f.outcomes[asked[i]] = outcome[V]{value: e.value, asOf: sent}
		case e.miss.err == nil:
			f.leased = append(f.leased, asked[i])
		}
	}
	for _, key := range keys {
		if _, ok := f.outcomes[key]; !ok {
			unknown = append(unknown, key)
		}
	}
	return unknown
}

// settle stores the loaded values whose leases stand, and gives up the other leases.
func (f *fill[V]) settle(ctx context.Context, began instant) {
	c := f.cache
	requests := make([]request, len(f.leased))
	for i, key := range f.leased {
		if data, ok := f.encoded[key]; ok {
			requests[i] = commitRequest(c.config.Prefix+key, f.token, data, c.config.TTL)
		} else {
			requests[i] = releaseRequest(c.config.Prefix+key, f.token)
		}
	}
	for i, r := range c.send(ctx, requests) {
		key := f.leased[i]
		if o, ok := f.outcomes[key]; ok && r.err == nil && !leaseStood(&r.message) {
			o.asOf = began
			f.outcomes[key] = o
			c.stats.superseded.Add(1)
		}
		if _, ok := f.encoded[key]; ok {
			c.local.Delete(key) // A read in flight may have seen the lease.
		}
	}
}
