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
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core/clock"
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
	// of every copy. The price is one more read after a Set or a load.
	local *winnow.Cache[string, entry[V]]
	// loads stores nothing: it lets callers that have missed in Redis share a fill.
	loads *winnow.Cache[string, outcome[V]]
	// outage lets callers that could not read Redis share a run of their loader, and
	// keeps its result for Config.OutageTTL. No other caller looks there.
	outage *winnow.Cache[string, outcome[V]]

	config Config[V]
	format format[V]
	link   *link
	clock  clock.Clock
	stats  counters

	clearedAt atomic.Int64  // the instant at which local was last emptied
	callers   atomic.Uint64 // numbers the loading calls that missed locally
	unsized   atomic.Bool   // the user may not run STRLEN
	fills     sync.Map      // the *patience of each key's fill
	deletes   backlog
}

// New returns a cache, after trying once to connect. It fails if a field of config
// is wrong or the server rejects it, as for a bad password. If Redis is out of
// reach, it tells Config.OnError and succeeds, and the cache connects when it can.
func New[V any](config Config[V]) (*Cache[V], error) {
	if err := resolveAddresses(&config.Redis); err != nil {
		return nil, err
	}
	if err := config.validate(); err != nil {
		return nil, err
	}
	config.setDefaults()
	c := &Cache[V]{config: config, format: newFormat(config.Codec, config.Plain)}
	c.clock.Start(nil, config.ClockResolution)
	c.stats.start(config.CountHits)

	var err error
	if c.local, err = winnow.New(c.config.localConfig()); err != nil {
		return nil, err
	}
	if c.loads, err = winnow.New(c.config.loadsConfig(c.local.Shards(), 0)); err != nil {
		return nil, err
	}
	if c.outage, err = winnow.New(c.config.loadsConfig(c.local.Shards(), config.OutageTTL)); err != nil {
		return nil, err
	}

	c.link = newLink(config.Redis, config.Timeout, !config.NoTracking, c)
	c.deletes = backlog{link: c.link, prefix: config.Prefix, limit: config.MaxPendingDeletes, held: map[string]int{}}
	if err := c.check(); err != nil {
		_ = c.Close() // It cannot fail.
		return nil, err
	}
	return c, nil
}

// Close empties the local level, cancels loads, gives up pending deletes and closes
// the connections. Later calls fail with winnow.ErrClosed. Close may be called
// again, and beside any other call. It always returns nil.
func (c *Cache[V]) Close() error {
	err := errors.Join(c.local.Close(), c.loads.Close(), c.outage.Close())
	c.link.close()
	c.deletes.close()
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
	if ago := time.Since(sent); instant(c.clearedAt.Load()) <= c.now()-instant(ago) {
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

const never = instant(clock.Never)

func (c *Cache[V]) now() instant { return instant(c.clock.Now()) }

func (t instant) add(d time.Duration) instant { return instant(clock.After(int64(t), d)) }
