package winnow

import (
	"cmp"
	"context"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	loading "github.com/winnowcache/winnow/internal/load"
)

// Loaded is a loader's value, and how the cache is to keep it. In a refresh, an option
// that is zero stays as the entry had it.
type Loaded[V any] struct {
	Value V
	EntryOptions
	// NoStore gives the value to the callers that are waiting for it and to no others.
	// A value that the key had is removed.
	NoStore bool
}

// Source is how a loading call got its value.
type Source uint8

// The sources.
const (
	FromCache  Source = iota // it was a hit
	FromLoader               // this call's loader gave it
	FromShared               // another call's loader gave it
	FromStale                // it has expired, and loads of its key are failing
)

// String returns "cache", "loader", "shared" or "stale".
func (s Source) String() string { return loading.Source(s).String() }

// Fetched is a value and its source.
type Fetched[V any] struct {
	Value  V
	Source Source
}

// GetOrLoad returns the key's value, calling load if there is none and storing
// what it returns. Callers of one key share one load. An error is not stored,
// except ErrNotFound under Config.NotFoundTTL; a panic becomes a *PanicError.
//
// When ctx ends, this caller stops waiting. The context given to load has the
// first caller's values. It ends at Close and at Config.LoadTimeout, or without that
// when every caller has stopped waiting. load runs with no lock held and may call the
// cache. If it passes its context on, a wait for its own key is ErrLoadCycle.
//
// If the key is written, deleted or cleared during the load, the callers still get
// the result, but it is not stored.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	value, hit, due := c.ask(key)
	if hit && !due {
		return value, nil
	}
	value, _, err := c.fetch(ctx, key, hit, value, loaders[K, V]{value: load})
	return value, err
}

// Fetch is the general form of GetOrLoad. Its loader also decides how the value is
// kept, and it tells where the value came from.
func (c *Cache[K, V]) Fetch(
	ctx context.Context, key K, load func(context.Context, K) (Loaded[V], error),
) (V, Source, error) {
	value, hit, due := c.ask(key)
	if hit && !due {
		return value, FromCache, nil
	}
	return c.fetch(ctx, key, hit, value, loaders[K, V]{one: load})
}

// ask is Get that also tells whether the entry is due a refresh.
func (c *Cache[K, V]) ask(key K) (value V, hit, due bool) {
	if !c.core.Refreshes() {
		value, hit = c.Get(key)
		return value, hit, false
	}
	p, value := use[K, V](&c.core, key, c.hasher.Hash(key))
	return value, p.Header != nil, p.Header != nil && c.loader.Due(p)
}

// fetch follows a miss, or a hit that is due a refresh.
func (c *Cache[K, V]) fetch(ctx context.Context, key K, hit bool, value V, load loaders[K, V]) (V, Source, error) {
	hash := c.hasher.Hash(key)
	switch {
	case !hit && c.knownAbsent(key, hash):
		return value, FromCache, ErrNotFound
	case !hit:
		return c.single(key, hash, load).do(ctx, false)
	case c.loader.Reserve():
		c.loader.Refresh(ctx, &c.single(key, hash, load).Call)
	}
	return value, FromCache, nil
}

// Reload is GetOrLoad that loads even if the key has a value, which others go on
// reading meanwhile. It shares a load that is already in flight. ErrNotFound
// removes the old value; other errors leave it, and are returned.
func (c *Cache[K, V]) Reload(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	c.Peek(key) // reports a value that has expired
	value, _, err := c.single(key, c.hasher.Hash(key), loaders[K, V]{value: load}).do(ctx, true)
	return value, err
}

// GetOrLoadAll is GetOrLoad for many keys. It calls load at most once, with the
// keys that have no value and no load in flight, and at most once more in the
// background for those due a refresh.
//
// A key that load leaves out of its map is not found, and is left out of the
// result. A key that it adds is ignored. ErrNotFound itself means that none was found,
// and an error that wraps it is a failure like any other. With an error, the result
// still holds the hits, and the values that other callers' loads gave.
func (c *Cache[K, V]) GetOrLoadAll(
	ctx context.Context, keys []K, load func(context.Context, []K) (map[K]V, error),
) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	return values, c.fetchAll(ctx, keys, func(ctx context.Context, keys []K, give func(K, Loaded[V])) error {
		loaded, err := load(ctx, keys)
		for key, value := range loaded {
			give(key, Loaded[V]{Value: value})
		}
		return err
	}, func(key K, value V, _ Source) { values[key] = value })
}

// FetchAll is the general form of GetOrLoadAll, as Fetch is of GetOrLoad.
func (c *Cache[K, V]) FetchAll(
	ctx context.Context, keys []K, load func(context.Context, []K) (map[K]Loaded[V], error),
) (map[K]Fetched[V], error) {
	values := make(map[K]Fetched[V], len(keys))
	return values, c.fetchAll(ctx, keys, func(ctx context.Context, keys []K, give func(K, Loaded[V])) error {
		loaded, err := load(ctx, keys)
		for key, value := range loaded {
			give(key, value)
		}
		return err
	}, func(key K, value V, source Source) { values[key] = Fetched[V]{value, source} })
}

func (c *Cache[K, V]) fetchAll(
	ctx context.Context, keys []K, load func(context.Context, []K, func(K, Loaded[V])) error, result func(K, V, Source),
) error {
	var missing, due *job[K, V]
	c.useMany(keys, func(i int, hash uint64, p core.Place, value V) {
		into := &missing
		if p.Header != nil {
			if result(keys[i], value, FromCache); !c.loader.Due(p) {
				return
			}
			into = &due
		} else if c.knownAbsent(keys[i], hash) {
			return
		}
		if *into == nil {
			*into = &job[K, V]{cache: c, loaders: loaders[K, V]{many: load}, flights: map[K]*flight[K, V]{}}
		}
		// The loader gives a key one value, so a key that is asked for twice has one flight.
		if j := *into; j.flights[keys[i]] == nil {
			f := new(flight[K, V])
			j.flights[keys[i]] = f
			j.add(f, keys[i], hash)
		}
	})
	if due != nil && c.loader.Reserve() {
		c.loader.Refresh(ctx, &due.Call)
	}
	if missing == nil {
		return nil
	}
	c.loader.Do(ctx, &missing.Call, false)
	for f := missing.First(); f != nil; f = f.Next() {
		if f.Err == nil {
			result(f.Item.(*flight[K, V]).key.V, f.From.Item.(*flight[K, V]).value.V, Source(f.Source))
		}
	}
	return missing.FirstError()
}

func (c *Cache[K, V]) knownAbsent(key K, hash uint64) bool {
	if c.loader.Absent == nil {
		return false
	}
	p, _ := use[K, V](c.loader.Absent, key, hash)
	return p.Header != nil
}

// flight and job are the typed parts of package load's Flight and Call.
type flight[K comparable, V any] struct {
	loading.Flight
	key     arena.Cell[K]
	value   arena.Cell[V]
	options *Loaded[struct{}] // nil if the loader chose none
}

type job[K comparable, V any] struct {
	loading.Call
	loaders[K, V]
	cache   *Cache[K, V]
	first   flight[K, V]
	flights map[K]*flight[K, V] // of a bulk call
}

// loaders has one of the forms of a loader.
type loaders[K comparable, V any] struct {
	value func(context.Context, K) (V, error)
	one   func(context.Context, K) (Loaded[V], error)
	many  func(ctx context.Context, keys []K, give func(K, Loaded[V])) error
}

func (c *Cache[K, V]) single(key K, hash uint64, load loaders[K, V]) *job[K, V] {
	j := &job[K, V]{cache: c, loaders: load}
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

// do answers the one key of a job.
func (j *job[K, V]) do(ctx context.Context, force bool) (value V, source Source, err error) {
	f := &j.first
	if j.cache.loader.Do(ctx, &j.Call, force); f.Err == nil {
		value = f.From.Item.(*flight[K, V]).value.V
	}
	return value, Source(f.Source), f.Err
}

func (f *flight[K, V]) take(l Loaded[V]) {
	if f.value.V, f.Loaded = l.Value, true; l.NoStore || l.EntryOptions != (EntryOptions{}) {
		f.options = &Loaded[struct{}]{EntryOptions: l.EntryOptions, NoStore: l.NoStore}
	}
}

func (j *job[K, V]) Load(ctx context.Context) (err error) {
	if j.Bulk {
		return j.loadMany(ctx)
	}
	var loaded Loaded[V]
	if j.value != nil {
		loaded.Value, err = j.value(ctx, j.first.key.V)
	} else {
		loaded, err = j.one(ctx, j.first.key.V)
	}
	if err == nil {
		j.first.take(loaded)
	}
	return err
}

func (j *job[K, V]) loadMany(ctx context.Context) error {
	var keys []K
	for f := j.First(); f != nil; f = f.Next() {
		if f := f.Item.(*flight[K, V]); f.Launched {
			keys = append(keys, f.key.V)
		}
	}
	return j.many(ctx, keys, func(key K, loaded Loaded[V]) {
		if f := j.flights[key]; f != nil && f.Launched {
			f.take(loaded)
		} else if j.cache.config.OnDiscard != nil {
			f = new(flight[K, V])
			f.key.V, f.Item = key, f
			f.take(loaded)
			j.AddUnasked(&f.Flight)
		}
	})
}

func (j *job[K, V]) Store(untyped *loading.Flight, op *core.Op) error {
	f := untyped.Item.(*flight[K, V])
	op.KeepOwnTTL = j.IsRefresh() && (f.options == nil || f.options.TTL == 0)
	if !renew(op, f.Kept, f.options) {
		j.cache.loader.Remove(untyped, op)
		return nil
	}
	j.cache.describe(op, f.key.V, f.value.V)
	return j.cache.core.Write(op, f.Key, f.Value)
}

// renew gives op what the loader chose, or else what the entry had. It reports whether
// the value is to be stored.
func renew(op *core.Op, had core.Options, chosen *Loaded[struct{}]) bool {
	if chosen != nil {
		chosen.apply(op)
	}
	op.KeepOptions = true
	op.TTL, op.RefreshAfter = cmp.Or(op.TTL, had.TTL), cmp.Or(op.RefreshAfter, had.RefreshAfter)
	op.Cost, op.Tags = cmp.Or(op.Cost, had.Cost), cmp.Or(op.Tags, had.Tags)
	return chosen == nil || !chosen.NoStore
}

func (j *job[K, V]) Failed(f *loading.Flight, err error) {
	report(j.cache.config.OnError, &LoadError[K]{f.Item.(*flight[K, V]).key.V, err, j.IsRefresh()})
}

func (j *job[K, V]) Discard(untyped *loading.Flight) {
	if f := untyped.Item.(*flight[K, V]); j.cache.config.OnDiscard != nil {
		j.cache.config.OnDiscard(f.key.V, f.value.V)
	}
}

func (*job[K, V]) Spare() *loading.Flight {
	f := new(flight[K, V])
	f.Value, f.Item = f.value.Ref(), f
	return &f.Flight
}
