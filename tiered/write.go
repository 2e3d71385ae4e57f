package tiered

import (
	"cmp"
	"context"
	"time"

	"github.com/winnowcache/winnow"
)

// Set stores a value in Redis for Config.TTL. Once it returns, this cache serves
// no older value. After an error the write may or may not take effect.
//
// A value above Config.MaxValueBytes is refused with winnow.ErrTooLarge, and the
// key is deleted so that no older value stays.
func (c *Cache[V]) Set(ctx context.Context, key string, value V) error {
	return c.SetWithTTL(ctx, key, value, c.config.TTL)
}

// SetWithTTL is Set with its own TTL, which is rounded up to a millisecond. Zero
// means never, and a negative TTL is refused with winnow.ErrBadTTL.
func (c *Cache[V]) SetWithTTL(ctx context.Context, key string, value V, ttl time.Duration) error {
	if ttl < 0 {
		return winnow.ErrBadTTL
	}
	return c.set(ctx, map[string]V{key: value}, ttl)
}

// SetAll is Set for many keys, pipelined. It is not atomic: after an error, some
// of the writes may have taken effect, unless the error is the codec's.
func (c *Cache[V]) SetAll(ctx context.Context, entries map[string]V) error {
	return c.set(ctx, entries, c.config.TTL)
}

func (c *Cache[V]) set(ctx context.Context, entries map[string]V, ttl time.Duration) error {
	changes := make([]change, 0, len(entries))
	var tooLarge error
	for key, value := range entries {
		data, err := c.format.encode(key, value)
		if err != nil {
			return err
		}
		err = c.checkSize(key, int64(len(data)))
		changes, tooLarge = append(changes, change{key: key, data: data, remove: err != nil}), cmp.Or(tooLarge, err)
	}
	return cmp.Or(c.write(ctx, changes, ttl), tooLarge)
}

// Delete removes the key from Redis and from every local level, and keeps the loads
// of it that are running in any process from being stored.
//
// After an error the cache repeats it in the background until it succeeds, within
// Config.MaxPendingDeletes, and meanwhile does not serve what Redis has for the key.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	return c.DeleteAll(ctx, []string{key})
}

// DeleteAll is Delete for many keys, pipelined. It is not atomic.
func (c *Cache[V]) DeleteAll(ctx context.Context, keys []string) error {
	changes := make([]change, len(keys))
	for i, key := range keys {
		changes[i] = change{key: key, remove: true}
	}
	return c.write(ctx, changes, 0)
}

type change struct {
	key, data string
	remove    bool
}

func (c *Cache[V]) write(ctx context.Context, changes []change, ttl time.Duration) (err error) {
	keys, requests := make([]string, len(changes)), make([]request, len(changes))
	for i, ch := range changes {
		keys[i] = ch.key
		if key := c.config.Prefix + ch.key; ch.remove {
			requests[i] = deleteRequest(key)
		} else {
			requests[i] = setRequest(key, ch.data, c.config.jittered(ttl))
		}
	}
	defer c.deletes.hold(ctx, keys)()
	mark := c.deletes.mark()
	replies := c.link.send(ctx, writes, requests)
	for i, ch := range changes {
		if cause := replies[i].cause; cause == nil {
			c.deletes.remove(ch.key, mark)
		} else if ch.remove {
			c.deletes.add(ch.key, cause)
		}
		// Redis announces this write too, but maybe after its reply.
		c.local.Delete(ch.key)
		c.loads.Delete(ch.key)
		c.outage.Delete(ch.key)
	}
	for _, r := range c.explain(ctx, replies) {
		err = cmp.Or(err, r.err)
	}
	return err
}
