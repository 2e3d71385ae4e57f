package tiered

import (
	"context"
	"crypto/rand"
	"maps"
	"time"

	"github.com/winnowcache/winnow"
)

// fill is one shared load of keys, under leases in Redis.
//
// A lease is kept under the very key that it guards, so whatever writes or deletes
// the key, from whichever client, ends it:
//
//	load: take lease, run loader ........ settle: no lease, store nothing
//	DEL:                    lease gone
//
// A lease excludes no other load. Under Config.ShareLoads its holder also claims
// it, and renews the claim while it lives; others wait for as long as that stands.
type fill[V any] struct {
	cache    *Cache[V]
	load     loader[V]
	token    string
	patience patience
	outcomes map[string]outcome[V]
}

// task is a key of a fill.
type task struct {
	key     string
	miss    miss
	guarded bool // by a lease, or by the digest of the string that it may replace

	holder  string // of the claim that it last waited for
	holders int    // how many it has met
}

const (
	// maxHolders is the most loads of others that a key waits for. Loads that store
	// nothing would otherwise have a whole fleet queue up, one behind another.
	maxHolders = 2
	// The pause between two looks at a claim doubles within these bounds.
	minPollGap = 2 * time.Millisecond
	maxPollGap = 100 * time.Millisecond
)

// fill returns the outcomes of keys, or of some if ctx ends. It loads what it can
// before it waits, so that two fills never wait for each other.
func (c *Cache[V]) fill(ctx context.Context, keys []string, misses map[string]miss, load loader[V]) map[string]outcome[V] {
	f := &fill[V]{cache: c, load: load, token: rand.Text(), outcomes: make(map[string]outcome[V], len(keys))}
	tasks := make([]*task, len(keys))
	for i, key := range keys {
		tasks[i] = &task{key: key, miss: misses[key]}
		c.fills.Store(key, &f.patience)
	}
	defer func() {
		for _, key := range keys {
			c.fills.CompareAndDelete(key, &f.patience)
		}
	}()
	for gap := minPollGap; ; gap = min(2*gap, maxPollGap) {
		ready, changed, held := f.lease(ctx, tasks)
		f.run(ctx, ready)
		f.run(ctx, f.reread(ctx, changed))
		if tasks = held; len(tasks) == 0 || !sleep(ctx, gap) {
			return f.outcomes
		}
	}
}

func (f *fill[V]) guard(t *task) guard {
	return guard{f.cache.config.Prefix + t.key, f.token, t.miss.digest}
}

// lease takes what leases it can, and sorts the tasks: those to load, with a lease
// or without, those whose key was written since it was read, and those to wait for.
func (f *fill[V]) lease(ctx context.Context, tasks []*task) (ready, changed, held []*task) {
	config := &f.cache.config
	var asked []*task
	var requests, undo []request
	for _, t := range tasks {
		if t.miss.kind != vacant {
			ready = append(ready, t)
			continue
		}
		claimFor := config.TakeoverAfter
		if t.holders > maxHolders {
			claimFor = 0
		}
		asked, undo = append(asked, t), append(undo, f.guard(t).release(0))
		requests = append(requests, f.guard(t).lease(config.LeaseTTL, config.NotFoundTTL > 0, claimFor))
	}
	for i, r := range f.send(ctx, requests, undo) {
		t := asked[i]
		if r.err != nil {
			ready = append(ready, t)
			continue
		}
		switch stands, holder := verdict(r); {
		case stands:
			t.guarded, ready = true, append(ready, t)
		case holder == "":
			changed = append(changed, t)
		default:
			if t.holders == 0 {
				f.cache.stats.waits.Add(1)
			}
			if held = append(held, t); holder != t.holder {
				t.holder = holder
				t.holders++
			}
		}
	}
	return ready, changed, held
}

// reread reads keys that have been written. It returns those that have no value
// after all, to be loaded with no lease: trying again might never end.
func (f *fill[V]) reread(ctx context.Context, tasks []*task) (ready []*task) {
	if len(tasks) == 0 {
		return nil
	}
	c, values := f.cache, map[string]V{}
	asOf := c.now()
	waiting, done := f.patience.begin(ctx)
	defer done()
	misses, _ := c.fetch(waiting, keysOf(tasks), values) // The loader makes up for any error.
	for _, t := range tasks {
		source := winnow.FromCache
		if t.holders > 0 {
			source = winnow.FromShared
		}
		if value, ok := values[t.key]; ok {
			f.outcomes[t.key] = outcome[V]{value: value, asOf: asOf, source: source}
		} else if t.miss = misses[t.key]; t.miss.kind == notFound {
			f.outcomes[t.key] = outcome[V]{err: winnow.ErrNotFound, absent: true, asOf: asOf, source: source}
		} else {
			t.guarded, ready = t.miss.digest != "", append(ready, t)
		}
	}
	return ready
}

func keysOf(tasks []*task) []string {
	keys := make([]string, len(tasks))
	for i, t := range tasks {
		keys[i] = t.key
	}
	return keys
}

// run calls the loader, and settles the leases however that ends.
func (f *fill[V]) run(ctx context.Context, tasks []*task) {
	if len(tasks) == 0 {
		return
	}
	c := f.cache
	var guarded []*task
	for _, t := range tasks {
		if t.guarded {
			guarded = append(guarded, t)
		}
	}
	stores := map[string]request{}
	defer f.settle(ctx, guarded, stores)
	defer f.keepClaims(guarded)()

	began := c.now()
	maps.Copy(f.outcomes, c.call(ctx, keysOf(tasks), f.load))
	for _, t := range tasks {
		o := f.outcomes[t.key]
		if o.err != nil && !o.absent {
			continue
		}
		if o.asOf = began; o.absent {
			stores[t.key] = f.guard(t).release(o.ttl)
		} else if o.ttl > 0 {
			if data, err := c.format.encode(t.key, o.value); err != nil {
				o.err, o.asOf = err, never
			} else if t.guarded && c.checkSize(t.key, int64(len(data))) == nil {
				stores[t.key] = f.guard(t).commit(data, c.config.jittered(o.ttl))
			}
		}
		f.outcomes[t.key] = o
	}
}

// keepClaims renews the claims on tasks until stop is called or LeaseTTL has passed.
func (f *fill[V]) keepClaims(tasks []*task) (stop func()) {
	c := f.cache
	if !c.config.ShareLoads || len(tasks) == 0 {
		return func() {}
	}
	requests := make([]request, len(tasks))
	for i, t := range tasks {
		requests[i] = f.guard(t).renew(c.config.TakeoverAfter)
	}
	ctx, stop := context.WithTimeout(c.link.ctx, c.config.LeaseTTL)
	c.link.spawn(func() {
		for sleep(ctx, c.config.TakeoverAfter/3) {
			c.link.send(ctx, writes, requests) // A failure costs at most a second load.
		}
	})
	return stop
}

// settle stores what there is to store and gives up the other leases. An outcome
// whose lease stood was current until then.
func (f *fill[V]) settle(ctx context.Context, tasks []*task, stores map[string]request) {
	c := f.cache
	requests := make([]request, len(tasks))
	for i, t := range tasks {
		r, ok := stores[t.key]
		if !ok {
			r = f.guard(t).release(0)
		}
		requests[i] = r
	}
	var refused []*task
	sent := c.now()
	for i, r := range f.send(ctx, requests, nil) {
		key := tasks[i].key
		if _, storing := stores[key]; r.err != nil {
			if storing && !timedOut(r) && !hurried(r) { // as by a Redis that has just filled up
				refused = append(refused, tasks[i])
			}
		} else if o, ok := f.outcomes[key]; ok && o.asOf != never {
			if stands, _ := verdict(r); stands {
				o.asOf = sent
				f.outcomes[key] = o
			} else {
				c.stats.superseded.Add(1)
			}
		}
	}
	if len(refused) > 0 {
		f.settle(ctx, refused, nil)
	}
}

// send sends requests to the end even if the load is cancelled, so that it leaves
// no lease. If a caller's deadline cuts the wait short, undo is sent after them.
func (f *fill[V]) send(ctx context.Context, requests, undo []request) []reply {
	if len(requests) == 0 {
		return nil
	}
	c, ctx := f.cache, context.WithoutCancel(ctx)
	waiting, done := f.patience.begin(ctx)
	defer done()
	answered := make(chan []reply)
	go func() {
		replies := c.link.send(ctx, writes, requests)
		select {
		case answered <- replies:
		case <-waiting.Done():
			c.link.send(ctx, writes, undo)
		}
	}()
	select {
	case replies := <-answered:
		return c.explain(ctx, replies)
	case <-waiting.Done():
		replies := make([]reply, len(requests))
		for i := range replies {
			replies[i].cause = errHurried
		}
		return c.explain(ctx, replies)
	}
}
