package bytecache

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// keyLocks let a call read a key and then write it, with no other write between. Their
// holder may wait for a stripe, and lets go before OnRemove runs.
//
// The engine's claims will not do. A write waits for one while it has a stripe, and a
// holder that needs room waits for every stripe.
//
// A lock costs a write one more cache line, so a cache has none until a call needs one.
// From then on every write takes its key's.
type keyLocks struct {
	table atomic.Pointer[[]sync.Mutex]
	once  sync.Once
	// lapsed counts the writes that have no key's lock, and have let go of their stripe
	// in order to stop the others.
	lapsed atomic.Int32
}

const locksPerStripe = 128

// lock returns the lock that it has taken, or nil if there are none.
func (k *keyLocks) lock(hash uint64) *sync.Mutex {
	table := k.table.Load()
	if table == nil {
		return nil
	}
	mu := &(*table)[uint64(uint32(hash))*uint64(len(*table))>>32]
	mu.Lock()
	return mu
}

// needKeyLocks returns once every write that is under way has its key's lock.
func (c *Cache) needKeyLocks() {
	c.keys.once.Do(func() {
		table := make([]sync.Mutex, locksPerStripe*len(c.stripes))
		c.keys.table.Store(&table)
		for lapsed := true; lapsed; runtime.Gosched() {
			s := c.acquire()
			s.stop()
			lapsed = c.keys.lapsed.Load() != 0
			s.unlock(nil)
		}
	})
}

// enter is acquire for a call that writes a key.
func (c *Cache) enter(hash uint64) *stripe {
	for {
		mu := c.keys.lock(hash)
		s := c.acquire()
		if mu != nil || c.keys.table.Load() == nil {
			s.hash, s.keyLock, s.unlocked = hash, mu, mu == nil
			return s
		}
		s.mu.Unlock()
	}
}
