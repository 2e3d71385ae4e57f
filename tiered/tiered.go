// Package tiered is a cache in two levels: winnow in the process, then a Redis
// server or cluster that processes share, and behind both the caller's loader.
//
// Redis's client tracking removes local copies when any client writes the key. A
// slow load never overwrites a newer write. When Redis is down or hangs, the local
// level is emptied, loading calls use their loader, and writes fail.
//
// docs/tiered.md in the repository gives the bound on staleness and the format of
// what is stored in Redis.
package tiered

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
)

var (
	// ErrRedis is wrapped, with the cause, by the error for a request that Redis
	// refused or did not answer in time.
	ErrRedis = errors.New("tiered: Redis failed")
	// ErrDecode is wrapped, with the cause, by the error for a key that holds
	// something other than a value of the cache's codec.
	ErrDecode = errors.New("tiered: the value does not decode")
)

// refuse is a TTL with which winnow hands a load's result to its waiters and does
// not store it.
const refuse time.Duration = -1

// Cache maps strings to values in two levels. Its methods are safe for concurrent
// use. Make one with [New], and end it with Close.
//
// Local hits share one value, so callers must not change what it points to.
type Cache[V any] struct {
	// local is filled by tracked reads of Redis and by nothing else, so Redis knows
	// of every copy. The price is one more round trip after a Set or a load.
	local *winnow.Cache[string, entry[V]]
	// loads stores nothing: it lets callers share a run of their loader. local cannot
	// do that, since taking a lease invalidates the key and would end the sharing.
	loads *winnow.Cache[string, outcome[V]]

	config    Config[V]
	format    format[V]
	link      *link
	born      time.Time
	clearedAt atomic.Int64 // the instant at which local was last emptied
	stats     counters
}

// New returns a cache, after trying once to connect. It fails if a field of config
// is wrong or the server rejects it, as for a bad password. If Redis is out of
// reach, it tells Config.OnError and succeeds, and the cache connects when it can.
func New[V any](config Config[V]) (*Cache[V], error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	config.setDefaults()
	c := &Cache[V]{config: config, format: newFormat(config.Codec, config.Plain), born: time.Now()}
	c.stats.start(config.CountHits)

	var err error
	if c.local, err = winnow.New(config.localConfig()); err != nil {
		return nil, err
	}
	if c.loads, err = winnow.New(winnow.Config[string, outcome[V]]{
		Capacity: 1,
		Shards:   c.local.Shards(),
		TTLFunc:  func(string, outcome[V]) time.Duration { return refuse },
	}); err != nil {
		return nil, err
	}

	c.link = newLink(config.clientOption(c.invalidate), config.Timeout, c.overdue)
	if _, err := c.link.exchange(context.Background(), nil); rejected(err) {
		_ = c.Close() // It cannot fail.
		return nil, fmt.Errorf("tiered: Config.Redis is rejected by the server: %w", err)
	} else if err != nil {
		_ = c.redisFailed(err) // The hook has it.
	}
	return c, nil
}

// Set stores a value in Redis for Config.TTL. Once it returns, this cache serves
// no older value. After an error the write may or may not take effect.
func (c *Cache[V]) Set(ctx context.Context, key string, value V) error {
	return c.SetWithTTL(ctx, key, value, c.config.TTL)
}

// SetWithTTL is Set with its own TTL, which is rounded up to a millisecond. Zero
// means never, and a negative TTL is refused with winnow.ErrBadTTL.
func (c *Cache[V]) SetWithTTL(ctx context.Context, key string, value V, ttl time.Duration) error {
	if ttl < 0 {
		return winnow.ErrBadTTL
	}
	data, err := c.format.encode(key, value)
	if err != nil {
		return err
	}
	return c.write(ctx, key, setRequest(c.config.Prefix+key, data, ttl))
}

// Delete removes the key from Redis and from every local level, and keeps the loads
// of it that are running in any process from being stored. After an error it may or
// may not take effect.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	return c.write(ctx, key, deleteRequest(c.config.Prefix+key))
}

func (c *Cache[V]) write(ctx context.Context, key string, r request) error {
	// Redis announces this write too, but only after its reply.
	defer c.loads.Delete(key)
	defer c.local.Delete(key)
	return c.send(ctx, []request{r})[0].err
}

// Close empties the local level, cancels loads and closes the connections. Later
// calls fail with winnow.ErrClosed. Close may be called again, and beside any other
// call. It always returns nil.
func (c *Cache[V]) Close() error {
	err := errors.Join(c.local.Close(), c.loads.Close())
	c.link.close()
	return err
}

// invalidate runs on a connection's reader, so it is done before any later reply
// on that connection is seen. Removing a key also discards a read of it in flight:
//
//	Get:    join flight, read v1 ....................... land: discarded
//	reader:                       told of v2, Delete
func (c *Cache[V]) invalidate(keys []rueidis.RedisMessage) {
	if keys == nil {
		c.clear()
	}
	for i := range keys {
		name, _ := keys[i].ToString()
		if n := len(c.config.Prefix); len(name) >= n {
			c.local.Delete(name[n:])
			c.stats.invalidations.Add(1)
		}
	}
}

// overdue is told of a request that got no reply in time. Invalidations may be
// stuck in the same queue, and a trickle of late replies would keep rueidis from
// pinging. One clear since the request was sent is enough, since later reads on
// its connection are still behind it.
func (c *Cache[V]) overdue(sent time.Time) {
	if instant(c.clearedAt.Load()) <= instant(sent.Sub(c.born)) {
		c.clear()
	}
}

func (c *Cache[V]) clear() {
	c.clearedAt.Store(int64(c.now()))
	c.local.Clear()
	c.stats.clears.Add(1)
}

// instant is monotonic nanoseconds since the cache was made.
type instant int64

const never = instant(winnow.Forever)

func (c *Cache[V]) now() instant { return instant(time.Since(c.born)) }

func (t instant) add(d time.Duration) instant { return t + min(instant(d), never-t) }
