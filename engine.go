package winnow

import (
	"errors"
	"sync/atomic"

	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/slot"
	"github.com/winnowcache/winnow/policy"
)

// cacheLine separates fields that different cores store to.
const cacheLine = 64

// Cache maps keys to values within a size limit. Its methods are safe for
// concurrent use. Make one with [New].
//
// Locks are taken in this order: a shard's claim, the budget's borrow lock, a
// shard's lock, a slot's. Only Resize holds two shards' locks, in index order.
type Cache[K comparable, V any] struct {
	// Loaded by every read, and stored seldom or never.
	views             []atomic.Pointer[view[K, V]] // by shard
	hasher            arena.Hasher[K]
	spec              policy.Spec
	watched           atomic.Uint64 // reads whose hash has low 32 bits below this are observed
	thinning          atomic.Bool   // goroutines contend for the read buffers; see record
	quiet             slot.State    // see quietCount
	plain             bool          // no setting adds to what Set does; see setPlain
	tellsOfOverwrites bool          // overwritten has something to do
	updates           bool          // the policy is an Updater

	shards []*shard[K, V]
	config Config[K, V]
	timed  uatomic.Bool // some entry has had a deadline
	closed uatomic.Bool

	_      [cacheLine]byte
	budget budget
	_      [cacheLine]byte

	clock    clock
	sweeper  sweeper
	loading  loading[K, V]
	samplers samplers
}

// New returns an empty cache. An error names the field of config that is wrong.
func New[K comparable, V any](config Config[K, V]) (*Cache[K, V], error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	spec, err := config.spec()
	if err != nil {
		return nil, err
	}
	n := config.shardCount()
	c := &Cache[K, V]{
		views:  make([]atomic.Pointer[view[K, V]], n),
		hasher: arena.NewHasher(config.Hash),
		spec:   spec,
		quiet:  quietCount(spec),
		shards: make([]*shard[K, V], n),
		config: config,
		plain: config.Weigher == nil && config.OnRemove == nil && !config.usesTime() &&
			config.NotFoundTTL == 0 && spec.Scope == policy.ScopeAll,
	}
	c.budget.limit.Store(max(int64(config.Capacity), config.MaxWeight))
	c.clock.start(config.Now)
	c.sweeper.at.Store(never)
	c.samplers.publish(&c.watched, config.Stats)
	if err := c.startLoading(); err != nil {
		return nil, err
	}
	slots := arena.NewSlots[K, V]()
	for i := range c.shards {
		c.shards[i] = newShard(c, &c.views[i], slots)
	}
	if spec.Hits == policy.HitRecord && c.shards[0].recorder == nil {
		return nil, errors.New("winnow: Config.Policy asks for HitRecord but is not a policy.Recorder")
	}
	c.tellsOfOverwrites = config.Stats || spec.Hits > policy.HitCount
	c.updates = c.shards[0].updater != nil
	return c, nil
}

// viewOf returns the present view of the shard that a hash belongs to.
func (c *Cache[K, V]) viewOf(hash uint64) *view[K, V] {
	return c.views[(hash>>48)*uint64(len(c.views))>>16].Load()
}

// Get returns the key's value, and counts that as a use of the entry.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	// This is use, with the usual cases written out to save its calls.
	var hash uint64
	if c.hasher.IsWord() {
		hash = c.hasher.Word(key)
	} else {
		hash = c.hasher.Hash(key)
	}
	v := c.viewOf(hash)
	h, state, n, value := v.slots.Find(&v.index, hash, key)
	r := ref[K, V]{v, h, state, n}
	if state&slot.Locked != 0 || uint64(uint32(hash)) < c.watched.Load() ||
		state&slot.Timed != 0 && (c.config.IdleTTL != 0 || v.deadlines.At(n).Load() <= c.clock.now() || !r.unchanged()) {
		r, value = c.useFound(r, value, key, hash)
		return value, r.header != nil
	}
	if h == nil {
		return value, false
	}
	if state&policy.CountMask < c.quiet {
		c.hit(r)
	}
	return value, true
}

// Peek returns the key's value. It leaves no trace in the policy or the
// statistics, and does not restart IdleTTL.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	_, value, ok := c.read(key, c.hasher.Hash(key), false)
	return value, ok
}

// Set stores a value and reports whether it did. It is Put with no options.
func (c *Cache[K, V]) Set(key K, value V) bool {
	if c.plain {
		return c.setPlain(key, value) == nil
	}
	return c.set(key, value, c.hasher.Hash(key), EntryOptions{}) == nil
}

// Put stores a value, replacing the key's entry and that entry's options.
//
// If it returns an error, the key's older value is removed as well, unless the
// policy forbids evicting it.
func (c *Cache[K, V]) Put(key K, value V, options EntryOptions) error {
	if c.plain && options == (EntryOptions{}) {
		return c.setPlain(key, value)
	}
	return c.set(key, value, c.hasher.Hash(key), options)
}

func (c *Cache[K, V]) set(key K, value V, hash uint64, options EntryOptions) error {
	var w write[K, V]
	w.key, w.value, w.hash = key, value, hash
	c.describe(&w, options)
	return c.put(&w)
}

// Delete removes the key's entry and reports whether there was one.
func (c *Cache[K, V]) Delete(key K) bool {
	_, ok := c.Take(key)
	return ok
}

// Len returns the number of entries. It first frees any that have expired.
func (c *Cache[K, V]) Len() int {
	c.Sweep()
	if c.config.Weigher == nil {
		return int(c.budget.used.Load())
	}
	n := 0
	for _, s := range c.shards {
		s.mu.Lock()
		n += int(s.count)
		s.mu.Unlock()
	}
	return n
}

// Clear removes every entry, gives back their memory, and discards the results
// of loads in flight. It works through the shards one at a time.
func (c *Cache[K, V]) Clear() {
	var p panics
	p.catch(c.Sweep)
	c.thinning.Store(false)
	old := make([]*view[K, V], len(c.shards))
	for i, s := range c.shards {
		p.catch(func() { s.clear(&old[i]) })
	}
	if c.loading.absent != nil {
		p.catch(c.loading.absent.Clear)
	}
	for _, v := range old {
		if v != nil && c.config.OnRemove != nil {
			p.catch(func() { c.notify(v.cleared) })
		}
	}
	p.raise()
}

// Close clears the cache, cancels its loads and stops its background work.
// Afterward reads miss and writes fail with ErrClosed. Close may be called again,
// and beside any other call. It always returns nil.
//
// A cache that is dropped without Close is collected all the same.
func (c *Cache[K, V]) Close() error {
	c.closed.Store(true)
	c.sweeper.stop()
	c.loading.close()
	c.Clear()
	return nil
}
