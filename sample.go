package winnow

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// everyHash is above the low 32 bits of any hash.
const everyHash = 1 << 32

// Sample calls f with the key's hash at every request for a fixed share of the
// keys, chosen by hash, until stop is called. Requests are those that count as
// hits or misses. Package sim builds traces and miss-ratio curves on it.
//
// f runs on the requesting goroutine, with no lock held, and may still be running
// when stop returns. The hash is not a secure digest of the key.
func (c *Cache[K, V]) Sample(share float64, f func(hash uint64)) (stop func(), err error) {
	if !(share > 0 && share <= 1) || f == nil {
		return nil, fmt.Errorf("winnow: Sample needs a function and a share above 0 and at most 1, not %v", share)
	}
	s := &sampler{below: uint64(math.Ceil(share * everyHash)), f: f}
	edit := func(change func([]*sampler) []*sampler) {
		c.samplers.mu.Lock()
		defer c.samplers.mu.Unlock()
		list := change(slices.Clone(c.samplers.load()))
		c.samplers.list.Store(&list)
		c.samplers.publish(&c.watched, c.config.Stats)
	}
	edit(func(list []*sampler) []*sampler { return append(list, s) })
	return func() {
		edit(func(list []*sampler) []*sampler {
			return slices.DeleteFunc(list, func(other *sampler) bool { return other == s })
		})
	}, nil
}

type sampler struct {
	below uint64
	f     func(uint64)
}

// samplers is a list that is copied on write.
type samplers struct {
	mu   sync.Mutex
	list atomic.Pointer[[]*sampler]
}

func (s *samplers) load() []*sampler {
	if list := s.list.Load(); list != nil {
		return *list
	}
	return nil
}

// publish sets the one threshold by which a read learns that no one is watching.
func (s *samplers) publish(watched *atomic.Uint64, stats bool) {
	var below uint64
	if stats {
		below = everyHash
	}
	for _, each := range s.load() {
		below = max(below, each.below)
	}
	watched.Store(below)
}

// observe tells the statistics and the samplers of a request.
func (c *Cache[K, V]) observe(s *shard[K, V], hash uint64, hit bool) {
	switch {
	case !c.config.Stats:
	case hit:
		s.stats.hits.Inc()
	default:
		s.stats.misses.Inc()
	}
	for _, each := range c.samplers.load() {
		if uint64(uint32(hash)) < each.below {
			each.f(hash)
		}
	}
}
