package winnow

import (
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/load"
	"github.com/winnowcache/winnow/internal/slot"
)

// Cache maps keys to values within a size limit. Its methods are safe for
// concurrent use. Make one with [New].
//
// The cache keeps the keys that it is given, so the bytes of a string key must not
// change afterward. Clone a string that points into a buffer which will be reused.
type Cache[K comparable, V any] struct {
	hasher arena.Hasher[K]
	core   core.Cache
	loader load.Loader
	config Config[K, V]
}

// A generic type is compiled in the package that instantiates it, which can
// inline a function of a package that it does not import only if a package that
// it does import has inlined it. This instantiation does that for the hot paths;
// without it, every atomic load in them is a call.
var _ = (*Cache[string, struct{}]).Get

// New returns an empty cache. An error names the field of config that is wrong.
func New[K comparable, V any](config Config[K, V]) (*Cache[K, V], error) {
	c := &Cache[K, V]{hasher: arena.NewHasher(config.Hash), config: config}
	settings := config.settings()
	settings.Slabs = arena.NewSlabs[K, V](&c.hasher, 0)
	if config.OnRemove != nil {
		settings.OnRemove = removedTo(config.OnRemove)
	}
	if err := settings.start(&c.core, &c.loader, new(arena.Cell[V]).Ref()); err != nil {
		return nil, err
	}
	return c, nil
}

// Get returns the key's value, and counts that as a use of the entry.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	var hash uint64
	if c.hasher.IsWord() {
		hash = c.hasher.Word(key)
	} else {
		hash = c.hasher.Hash(key)
	}
	// This is use, with its commonest cases written out to save calls.
	v := c.core.View(hash)
	h, state, n, value := (*arena.Slots[K, V])(&v.Slabs).Find(&v.Index, hash, key)
	if c.core.Marked(state, hash) && (state&slot.Timed == 0 || c.core.Lasts(v, h, state)) {
		if stack := arena.StackHint(); !c.core.Counted(v, stack) {
			c.core.Count(v, stack)
		}
		return value, true
	}
	if h == nil && c.core.Unheeded(hash) || c.core.Use(core.Place{View: v, Header: h, State: state, N: n}, hash) {
		return value, h != nil
	}
	e, value := read[K, V](&c.core, key, hash, true)
	return value, e.Header != nil
}

// GetMany is Get for each key, and returns how many it found. It sets values[i] and
// found[i] for keys[i], and panics if either slice is shorter than keys.
//
// It overlaps the lookups' waits for memory, so in a large cache it is faster than a
// loop. It allocates nothing. The keys are not read at one instant.
func (c *Cache[K, V]) GetMany(keys []K, values []V, found []bool) (n int) {
	core.CheckBatch(len(keys), len(values), len(found))
	c.useMany(keys, func(i int, _ uint64, p core.Place, value V) {
		if values[i], found[i] = value, p.Header != nil; found[i] {
			n++
		}
	})
	return n
}

// useMany is use for each key.
func (c *Cache[K, V]) useMany(keys []K, result func(i int, hash uint64, p core.Place, value V)) {
	var b core.Batch
	for first := 0; first < len(keys); first += len(b.Hashes) {
		some := keys[first:min(first+len(b.Hashes), len(keys))]
		for i, key := range some {
			b.Hashes[i] = c.hasher.Hash(key)
		}
		b.Begin(&c.core, len(some))
		for i, key := range some {
			hash := b.Hashes[i]
			p, value := find[K, V](&c.core, key, hash)
			if !b.Use(&c.core, p, hash) {
				var e core.Entry
				e, value = read[K, V](&c.core, key, hash, true)
				p = e.Place
			}
			result(first+i, hash, p, value)
		}
	}
}

// Peek returns the key's value. It does not affect the order of eviction or the
// statistics, and does not restart IdleTTL.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	hash := c.hasher.Hash(key)
	p, value := find[K, V](&c.core, key, hash)
	if c.core.Alive(p) {
		return value, p.Header != nil
	}
	e, value := read[K, V](&c.core, key, hash, false)
	return value, e.Header != nil
}

// find searches without a lock. What it finds may have expired or moved.
func find[K comparable, V any](c *core.Cache, key K, hash uint64) (core.Place, V) {
	v := c.View(hash)
	h, state, n, value := (*arena.Slots[K, V])(&v.Slabs).Find(&v.Index, hash, key)
	return core.Place{View: v, Header: h, State: state, N: n}, value
}

// read is the way out when find is not enough.
func read[K comparable, V any](c *core.Cache, key K, hash uint64, use bool) (core.Entry, V) {
	k := arena.Cell[K]{V: key}
	var v arena.Cell[V]
	e, _ := c.Read(hash, k.Ref(), v.Ref(), use)
	return e, v.V
}

// use is one request.
func use[K comparable, V any](c *core.Cache, key K, hash uint64) (core.Place, V) {
	p, value := find[K, V](c, key, hash)
	if c.Use(p, hash) {
		return p, value
	}
	e, value := read[K, V](c, key, hash, true)
	return e.Place, value
}

// Clear removes every entry, gives back their memory, and discards the results
// of loads in flight. It works through the shards one at a time.
func (c *Cache[K, V]) Clear() { c.core.Clear() }

// Close clears the cache, cancels its loads and stops its background work.
// Afterward reads miss and writes fail with ErrClosed. Close may be called again,
// and during any other call. It always returns nil.
//
// Close is optional: a cache that nothing refers to is garbage collected.
func (c *Cache[K, V]) Close() error {
	c.core.Close(load.Interrupt)
	return nil
}
