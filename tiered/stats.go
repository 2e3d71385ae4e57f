package tiered

import (
	"fmt"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"
)

// Stats describes a cache. The counters only rise.
type Stats struct {
	// Entries is the number of local copies. One whose time is up is never served,
	// but counts until it is asked for, invalidated or evicted.
	Entries int

	// LocalHits counts the keys served locally. It needs Config.CountHits.
	LocalHits uint64
	// RedisHits and Misses count the keys asked of Redis, once for all the callers
	// that share a read. A read that fails is a miss.
	RedisHits, Misses uint64

	// Loads counts calls of a loader. LoadErrors counts those that failed, other
	// than with winnow.ErrNotFound.
	Loads, LoadErrors uint64
	// Superseded counts loaded keys whose lease was gone: a client had written or
	// deleted the key, another load was stored first, or Config.LeaseTTL had passed.
	Superseded uint64

	// Invalidations counts the keys that Redis announced as changed.
	Invalidations uint64
	// Clears counts the times that the local level was emptied by a flush, a lost
	// connection or a timeout.
	Clears uint64

	// RedisErrors and DecodeErrors count what Config.OnError is told of.
	RedisErrors, DecodeErrors uint64
}

type counters struct {
	localHits *xsync.Counter // nil when off
	_         [64]byte       // keeps what a hit loads off the cache lines below

	redisHits, misses             atomic.Uint64
	loads, loadErrors, superseded atomic.Uint64
	invalidations, clears         atomic.Uint64
	redisErrors, decodeErrors     atomic.Uint64
}

func (s *counters) start(countHits bool) {
	if countHits {
		s.localHits = xsync.NewCounter()
	}
}

// Stats returns the counters. It does not call Redis.
func (c *Cache[V]) Stats() Stats {
	s := &c.stats
	stats := Stats{
		Entries:       c.local.Len(),
		RedisHits:     s.redisHits.Load(),
		Misses:        s.misses.Load(),
		Loads:         s.loads.Load(),
		LoadErrors:    s.loadErrors.Load(),
		Superseded:    s.superseded.Load(),
		Invalidations: s.invalidations.Load(),
		Clears:        s.clears.Load(),
		RedisErrors:   s.redisErrors.Load(),
		DecodeErrors:  s.decodeErrors.Load(),
	}
	if s.localHits != nil {
		stats.LocalHits = uint64(s.localHits.Value())
	}
	return stats
}

func (c *Cache[V]) decodeFailed(key string, err error) error {
	c.stats.decodeErrors.Add(1)
	return c.report(fmt.Errorf("%w: Redis key %q: %w", ErrDecode, c.config.Prefix+key, err))
}

func (c *Cache[V]) report(err error) error {
	if c.config.OnError != nil {
		c.config.OnError(err)
	}
	return err
}
