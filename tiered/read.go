package tiered

import (
	"cmp"
	"context"

	"github.com/winnowcache/winnow"
)

// entry is the result of reading a key from Redis.
//
// It carries its own deadline. A TTL given to winnow would count from the moment
// of storing, and so outlast Redis's by however long the goroutine was delayed.
type entry[V any] struct {
	value V
	// until is the last instant at which a call may begin and accept it. Nothing
	// invalidates a plain miss, so that is good only for those who came before it.
	until instant
	miss  *miss // not nil if there is no value
}

// kept reports whether the entry belongs in the local level.
func (e entry[V]) kept() bool { return e.miss == nil || e.miss.kind == notFound }

// miss is why a read found no value.
type miss struct {
	kind   missKind
	err    error  // what Get returns
	digest string // of a string that does not decode
}

type missKind uint8

const (
	vacant     missKind = iota // a load may store its value
	occupied                   // a load must leave the key alone
	notFound                   // a load has found that there is no value
	unanswered                 // Redis failed
)

// Get returns the key's value from the local level, or else from Redis. An error
// comes with a miss: ErrRedis, ErrDecode, winnow.ErrTooLarge, winnow.ErrClosed or
// that of ctx.
//
// A local hit takes no lock and allocates nothing.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, found bool, err error) {
	value, found, known := c.hit(key)
	if known {
		return value, found, nil
	}
	values, err := c.getAll(ctx, []string{key}, map[string]V{})
	value, found = values[key]
	return value, found, err
}

// GetAll is Get for many keys, with those that are not local pipelined to Redis.
// It leaves misses out of the result. With an error, the result still holds the
// values that were to be had.
func (c *Cache[V]) GetAll(ctx context.Context, keys []string) (map[string]V, error) {
	values, missing := c.hits(keys)
	return c.getAll(ctx, missing, values)
}

func (c *Cache[V]) getAll(ctx context.Context, keys []string, values map[string]V) (map[string]V, error) {
	misses, err := c.fetch(ctx, keys, values)
	c.recall(misses, values)
	for _, key := range keys {
		err = cmp.Or(err, misses[key].err)
	}
	return values, err
}

// hit returns what the local level knows: a value, or that there is none.
func (c *Cache[V]) hit(key string) (value V, found, known bool) {
	e, ok := c.local.Get(key)
	if !ok {
		return value, false, false
	}
	if e.until != never && c.clock.Reached(int64(e.until)) {
		c.expire(key)
		return value, false, false
	}
	if c.stats.localHits != nil {
		c.stats.localHits.Inc()
	}
	return e.value, e.miss == nil, true
}

func (c *Cache[V]) hits(keys []string) (values map[string]V, missing []string) {
	values = make(map[string]V, len(keys))
	for _, key := range keys {
		if value, found, known := c.hit(key); found {
			values[key] = value
		} else if !known {
			missing = append(missing, key)
		}
	}
	return values, missing
}

// expire removes the key's entry if its time is up. Delete would also discard the
// read that another caller has started in order to replace it.
func (c *Cache[V]) expire(key string) {
	now := c.now()
	_, _, _ = c.local.Compute(key, func(e entry[V], found bool) (entry[V], winnow.Action) {
		if found && now >= e.until {
			return e, winnow.Remove
		}
		return e, winnow.Keep
	}) // It fails only when closed, which the read that follows reports.
}

// fetch reads keys from Redis, sharing reads in flight. It adds what it finds to
// values, and returns the misses. Its error is not one of Redis, but ends the call.
func (c *Cache[V]) fetch(ctx context.Context, keys []string, values map[string]V) (misses map[string]miss, err error) {
	misses = map[string]miss{}
	for start := c.now(); len(keys) > 0 && err == nil; {
		var entries map[string]entry[V]
		entries, err = c.local.GetOrLoadAll(ctx, keys, c.read)
		keys = nil
		for key, e := range entries {
			switch {
			case e.until < start: // another caller's read, which is too old for this one
				if keys = append(keys, key); e.kept() {
					c.expire(key)
				}
			case e.miss != nil:
				misses[key] = *e.miss
			default:
				values[key] = e.value
			}
		}
	}
	return misses, err
}

// recall answers the reads that failed from what was loaded during this outage.
func (c *Cache[V]) recall(misses map[string]miss, values map[string]V) {
	if c.config.OutageTTL == 0 {
		return
	}
	for key, m := range misses {
		if m.kind != unanswered {
			continue
		}
		if o, ok := c.outage.Get(key); ok {
			if c.stats.outageHits.Add(1); o.absent {
				misses[key] = miss{kind: notFound}
			} else {
				values[key] = o.value
				delete(misses, key)
			}
		}
	}
}
