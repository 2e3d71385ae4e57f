package tiered

import (
	"cmp"
	"context"
	"time"

	"github.com/winnowcache/winnow"
)

// entry is the result of reading a key from Redis.
//
// It carries its own deadline. A TTL given to winnow would count from the moment
// of storing, and so outlast Redis's by however long the goroutine was delayed.
type entry[V any] struct {
	value V
	until instant
	miss  *miss // not nil if there is no value; such an entry is never stored
}

// miss is why a read found no value.
type miss struct {
	err    error  // nil if the key is absent
	digest string // of a string that does not decode, which a load may replace
}

// Get returns the key's value from the local level, or else from Redis. An error
// comes with a miss: ErrRedis, ErrDecode, winnow.ErrClosed or that of ctx.
//
// A local hit takes no lock and allocates nothing.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, found bool, err error) {
	if value, found = c.hit(key); found {
		return value, true, nil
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
	for _, key := range keys {
		err = cmp.Or(err, misses[key].err)
	}
	return values, err
}

func (c *Cache[V]) hit(key string) (value V, ok bool) {
	e, ok := c.local.Get(key)
	if !ok {
		return value, false
	}
	if e.until != never && c.now() >= e.until {
		c.expire(key)
		return value, false
	}
	if c.stats.localHits != nil {
		c.stats.localHits.Inc()
	}
	return e.value, true
}

func (c *Cache[V]) hits(keys []string) (values map[string]V, missing []string) {
	values = make(map[string]V, len(keys))
	for _, key := range keys {
		if value, ok := c.hit(key); ok {
			values[key] = value
		} else {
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
func (c *Cache[V]) fetch(ctx context.Context, keys []string, values map[string]V) (map[string]miss, error) {
	misses := map[string]miss{}
	for start := c.now(); len(keys) > 0; {
		entries, err := c.local.GetOrLoadAll(ctx, keys, c.read)
		keys = nil
		for key, e := range entries {
			switch {
			case e.miss != nil:
				misses[key] = *e.miss
			case e.until < start: // another caller's read, of a value that has expired since
				c.expire(key)
				keys = append(keys, key)
			default:
				values[key] = e.value
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return misses, nil
}

// read is the local level's loader.
func (c *Cache[V]) read(ctx context.Context, keys []string) (map[string]entry[V], error) {
	requests := make([]request, len(keys))
	for i, key := range keys {
		requests[i] = readRequest(c.config.Prefix + key)
	}
	// Redis measures the TTL later than this, so the local deadline is the earlier.
	sent := c.now()
	entries := make(map[string]entry[V], len(keys))
	for i, r := range c.send(ctx, requests) {
		e := c.entryOf(keys[i], r, sent)
		if entries[keys[i]] = e; e.miss == nil {
			c.stats.redisHits.Add(1)
		} else {
			c.stats.misses.Add(1)
		}
	}
	return entries, ctx.Err()
}

// entryOf decodes the reply of a script that reads a key.
func (c *Cache[V]) entryOf(key string, r reply, sent instant) entry[V] {
	if r.err != nil {
		return entry[V]{miss: &miss{err: r.err}}
	}
	s, err := parseStored(&r.message)
	switch {
	case err != nil:
		return entry[V]{miss: &miss{err: c.decodeFailed(key, err)}}
	case !s.found:
		return entry[V]{miss: &miss{}}
	}
	value, err := c.format.decode(s.data)
	if err != nil {
		return entry[V]{miss: &miss{err: c.decodeFailed(key, err), digest: digest(s.data)}}
	}
	life := c.config.LocalTTL
	if s.millis >= 0 && s.millis <= life.Milliseconds() {
		life = time.Duration(s.millis) * time.Millisecond
	}
	return entry[V]{value: value, until: sent.add(life)}
}
