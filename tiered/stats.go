package tiered

import (
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/winnowcache/winnow/tiered/tierstats"
)

// Stats describes a cache. Package tierstats documents its fields.
type Stats tierstats.Stats

type counters struct {
	localHits *xsync.Counter // nil when off
	_         [64]byte       // keeps what a hit loads off the cache lines below

	redisHits, misses                   atomic.Uint64
	loads, loadErrors, superseded       atomic.Uint64
	invalidations, clears               atomic.Uint64
	waits, outageHits                   atomic.Uint64
	redisErrors, decodeErrors, tooLarge atomic.Uint64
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
		Entries:        c.local.Len() + c.outage.Len(),
		RedisHits:      s.redisHits.Load(),
		Misses:         s.misses.Load(),
		Loads:          s.loads.Load(),
		LoadErrors:     s.loadErrors.Load(),
		Superseded:     s.superseded.Load(),
		Invalidations:  s.invalidations.Load(),
		Clears:         s.clears.Load(),
		RedisErrors:    s.redisErrors.Load(),
		DecodeErrors:   s.decodeErrors.Load(),
		TooLarge:       s.tooLarge.Load(),
		Waits:          s.waits.Load(),
		OutageHits:     s.outageHits.Load(),
		PendingDeletes: int(c.deletes.size.Load()),
		DroppedDeletes: c.deletes.dropped.Load(),
	}
	if s.localHits != nil {
		stats.LocalHits = uint64(s.localHits.Value())
	}
	return stats
}
