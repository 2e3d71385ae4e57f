package core

import (
	"math/bits"
	"sync/atomic"
)

// layout is which shards there are. The struct is immutable.
//
// The top 16 bits of a hash are its prefix, and each shard has a range of prefixes. While
// the number of shards changes, the list has the old shards and then the new ones, and
// several places of the directory may name one shard. Entries only move forward in the
// list, so a pass over it misses none, provided that the layout is still the same after.
type layout struct {
	places []atomic.Pointer[View] // the directory: equal ranges of prefixes
	shards []*shard
	count  int // the number of shards that the cache has, or is changing to
}

const prefixBits = 16

func prefix(hash uint64) int { return int(hash >> (64 - prefixBits)) }

// firstPrefix returns where the ith of n equal ranges starts.
func firstPrefix(i, n int) int { return int((int64(i)<<prefixBits + int64(n) - 1) / int64(n)) }

// rangeOf returns which of n equal ranges has a prefix.
func rangeOf(prefix, n int) int { return int(int64(prefix) * int64(n) >> prefixBits) }

// placesFor returns a size of directory at which no place spans two shards of either count.
func placesFor(a, b int) int {
	if bits.OnesCount(uint(a)) == 1 && bits.OnesCount(uint(b)) == 1 {
		return max(a, b)
	}
	return MaxShards
}

// View returns the present view of the shard that a hash belongs to.
func (c *Cache) View(hash uint64) *View {
	places := c.layout.Load().places
	return places[(hash>>(64-prefixBits))*uint64(len(places))>>prefixBits].Load()
}

// show puts a view in the places of its range. The caller holds its shard's lock.
func (l *layout) show(v *View) {
	for i := rangeOf(int(v.shard.first), len(l.places)); i < rangeOf(int(v.end), len(l.places)); i++ {
		l.places[i].Store(v)
	}
}

// Shards returns the number of shards.
func (c *Cache) Shards() int { return c.layout.Load().count }

func (c *Cache) shards() []*shard { return c.layout.Load().shards }

// lockAll stops every write that needs a shard's lock. The layout cannot change until
// unlockAll, since it changes only under these locks.
func (c *Cache) lockAll() *layout {
	for {
		l := c.layout.Load()
		for _, s := range l.shards {
			s.mu.Lock()
		}
		if c.layout.Load() == l {
			return l
		}
		l.unlockAll()
	}
}

func (l *layout) unlockAll() {
	for _, s := range l.shards {
		s.mu.Unlock()
	}
}

// lockFor locks the shard of op's key, and notes it in op.
func (c *Cache) lockFor(op *Op) *shard {
	for {
		op.shard = c.View(op.Hash).shard
		if op.shard.lock(); !op.shard.retired {
			return op.shard
		}
		op.shard.unlock(op)
	}
}

// claimFor is lockFor that first takes the shard's claim. A shard cannot retire while
// that is held.
func (c *Cache) claimFor(op *Op) *shard {
	for {
		s := c.View(op.Hash).shard
		s.claim.Lock()
		if s.lock(); !s.retired {
			op.shard, op.claiming = s, true
			return s
		}
		s.unlock(op)
		s.claim.Unlock()
	}
}
