package core

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// everyHash is above the low 32 bits of any hash.
const everyHash = 1 << 32

type sampler struct {
	below uint64
	f     func(uint64)
}

// samplers is a list that is copied on write.
type samplers struct {
	list atomic.Pointer[[]*sampler] // nil if empty
	mu   sync.Mutex
}

func (s *samplers) load() []*sampler {
	if list := s.list.Load(); list != nil {
		return *list
	}
	return nil
}

// Sample is winnow.Cache.Sample.
func (c *Cache) Sample(share float64, f func(hash uint64)) (stop func(), err error) {
	if !(share > 0 && share <= 1) || f == nil {
		return nil, fmt.Errorf("winnow: Sample needs a function and a share above 0 and at most 1, not %v", share)
	}
	s := &sampler{below: uint64(math.Ceil(share * everyHash)), f: f}
	c.editSamplers(func(list []*sampler) []*sampler { return append(list, s) })
	return func() {
		c.editSamplers(func(list []*sampler) []*sampler {
			return slices.DeleteFunc(list, func(other *sampler) bool { return other == s })
		})
	}, nil
}

func (c *Cache) editSamplers(change func([]*sampler) []*sampler) {
	c.samplers.mu.Lock()
	defer c.samplers.mu.Unlock()
	if list := change(slices.Clone(c.samplers.load())); len(list) > 0 {
		c.samplers.list.Store(&list)
	} else {
		c.samplers.list.Store(nil)
	}
	// One threshold tells a call that no one is watching.
	var below uint64
	for _, each := range c.samplers.load() {
		below = max(below, each.below)
	}
	c.sampled.Store(below)
}

func sample(list []*sampler, hash uint64) {
	for _, each := range list {
		if uint64(uint32(hash)) < each.below {
			each.f(hash)
		}
	}
}
