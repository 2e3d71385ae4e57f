package winnow

import (
	"context"
	"fmt"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	loading "github.com/winnowcache/winnow/internal/load"
)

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
	p, value := use[K, V](&c.core, key, hash)
	switch {
	case p.Header == nil && c.knownAbsent(key, hash):
		return value, ErrNotFound
	case p.Header == nil:
		return c.loadOne(ctx, key, hash, load, false)
	case c.loader.Due(p):
		if j := c.single(key, hash, load); c.loader.Reserve() {
			c.loader.Refresh(ctx, &j.Call)
		}
	}
	return value, nil
}

// Reload is GetOrLoad that loads even if the key has a value, which others go on
// reading meanwhile. It shares a load that is already in flight. ErrNotFound
// removes the old value; other errors leave it.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	c.Peek(key) // reports a value that has expired
	return c.loadOne(ctx, key, c.hasher.Hash(key), load, true)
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
	missing, due := &job[K, V]{cache: c, many: load}, &job[K, V]{cache: c, many: load}
	c.useMany(keys, func(i int, hash uint64, p core.Place, value V) {
		switch key := keys[i]; {
		case p.Header != nil:
			if values[key] = value; c.loader.Due(p) {
				due.add(new(flight[K, V]), key, hash)
			}
		case !c.knownAbsent(key, hash):
			missing.add(new(flight[K, V]), key, hash)
		}
	})
	if due.Job != nil && c.loader.Reserve() {
		c.loader.Refresh(ctx, &due.Call)
	}
	if missing.Job == nil {
		return values, nil
	}
	c.loader.Do(ctx, &missing.Call, false)
	var first error
	for f := range missing.Flights {
		if f.Err == nil {
			values[f.Item.(*flight[K, V]).key.V] = f.From.Item.(*flight[K, V]).value.V
		} else if first == nil && !notFound(f.Err) {
			first = f.Err
		}
	}
	return values, first
}

func (c *Cache[K, V]) knownAbsent(key K, hash uint64) bool {
	if c.loader.Absent == nil {
		return false
	}
	p, _ := use[K, V](c.loader.Absent, key, hash)
	return p.Header != nil
}

func (c *Cache[K, V]) loadOne(
	ctx context.Context, key K, hash uint64, load func(context.Context, K) (V, error), force bool,
) (value V, err error) {
	j := c.single(key, hash, load)
	if c.loader.Do(ctx, &j.Call, force); j.first.Err != nil {
		return value, j.first.Err
	}
	return j.first.From.Item.(*flight[K, V]).value.V, nil
}

// flight and job are the typed parts of package load's Flight and Call.
type flight[K comparable, V any] struct {
	loading.Flight
	key   arena.Cell[K]
	value arena.Cell[V]
}

type job[K comparable, V any] struct {
	loading.Call
	cache *Cache[K, V]
	one   func(context.Context, K) (V, error)
	many  func(context.Context, []K) (map[K]V, error)
	first flight[K, V]
}

func (c *Cache[K, V]) single(key K, hash uint64, load func(context.Context, K) (V, error)) *job[K, V] {
	j := &job[K, V]{cache: c, one: load}
	j.add(&j.first, key, hash)
	return j
}

func (j *job[K, V]) add(f *flight[K, V], key K, hash uint64) {
	f.key.V, f.Hash, f.Key, f.Value, f.Item = key, hash, f.key.Ref(), f.value.Ref(), f
	if !findable(key) {
		f.Err = ErrBadKey
	}
	j.Job, j.Bulk = j, j.many != nil
	j.Add(&f.Flight)
}

func (j *job[K, V]) Load(ctx context.Context) (err error) {
	if f := &j.first; !j.Bulk {
		f.value.V, err = j.one(ctx, f.key.V)
		f.Loaded = true
		return err
	}
	var keys []K
	for f := range j.Flights {
		if f.Launched {
			keys = append(keys, f.Item.(*flight[K, V]).key.V)
		}
	}
	values, err := j.many(ctx, keys)
	for f := range j.Flights {
		if f := f.Item.(*flight[K, V]); f.Launched {
			f.value.V, f.Loaded = values[f.key.V]
		}
	}
	return err
}

func (j *job[K, V]) Store(untyped *loading.Flight, op *core.Op) {
	f := untyped.Item.(*flight[K, V])
	op.KeepOptions = true
	j.cache.describe(op, f.key.V, f.value.V)
	_ = j.cache.core.Write(op, f.Key, f.Value)
}

func (j *job[K, V]) Failed(_ *loading.Flight, err error) {
	report(j.cache.config.OnError, fmt.Errorf("winnow: refresh: %w", err))
}
