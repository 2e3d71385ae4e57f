package expirable

import (
	"time"
	"weak"
)

// The engine's own TTL is not used, because it reports an expiry from whichever
// call finds it, even a Get. Here an entry expires in three steps:
//
//  1. From its deadline on, readers ignore it.
//  2. The next call that takes the lock moves it from entries to unreported.
//  3. The cleanup tells the callback, unless the key was written again first or
//     a call that reports in golang-lru too has done so.

const (
	// Writes that fall in the same hundredth of the TTL share one cleanup, at the
	// deadline of the last of them. That is as prompt as golang-lru.
	cleanupsPerTTL = 100
	minCleanupGap  = time.Millisecond
)

func (c *LRU[K, V]) expired(written, now time.Duration) bool {
	return c.ttl > 0 && now-written >= c.ttl
}

// read finishes a lookup that was made without the lock.
func (c *LRU[K, V]) read(key K, e entry[K, V], found bool) (value V, ok bool) {
	if found && c.ttl > 0 {
		if now := time.Since(c.start); c.expired(e.written, now) {
			// The key may have been written again before the clock was read.
			e, found = c.entries.Peek(key)
			found = found && !c.expired(e.written, now)
		}
	}
	if !found {
		c.cleanups.Load()
		return value, false
	}
	return e.value, true
}

// lock takes mu, and leaves in entries only those that have not expired. It
// calls no code of the user's.
func (c *LRU[K, V]) lock() {
	c.mu.Lock()
	if c.ttl == 0 {
		return
	}
	c.now = time.Since(c.start)
	for w := c.live.oldest; w != nil && c.expired(w.at, c.now); w = c.live.oldest {
		c.entries.Remove(w.key)
	}
}

// left is told of each entry that leaves entries.
func (c *LRU[K, V]) left(key K, e entry[K, V]) {
	if e.write != nil {
		c.live.remove(e.write)
	}
	if c.onEvict != nil && c.expired(e.written, c.now) {
		if c.unreported == nil {
			c.unreported = map[K]entry[K, V]{}
		}
		c.unreported[key] = e
		c.overdue.push(e.write)
		return
	}
	if c.spare = e.write; c.spare != nil {
		*c.spare = write[K]{}
	}
	if c.onEvict != nil {
		c.onEvict(key, e.value)
	}
}

// takeUnreported removes the key's expired entry, if it has one.
func (c *LRU[K, V]) takeUnreported(key K) (value V, ok bool) {
	e, ok := c.unreported[key]
	if ok {
		c.overdue.remove(e.write)
		delete(c.unreported, key)
	}
	return e.value, ok
}

// report tells the callback of the key's expired entry, if it has one.
func (c *LRU[K, V]) report(key K) {
	if value, ok := c.takeUnreported(key); ok {
		c.onEvict(key, value)
	}
}

// reportBeyond reports expired entries, oldest first, for as long as the callback
// has more than limit entries yet to hear of.
func (c *LRU[K, V]) reportBeyond(limit int) {
	for len(c.unreported) > 0 && len(c.unreported)+c.entries.Len() > limit {
		c.report(c.overdue.oldest.key)
	}
	if len(c.unreported) == 0 {
		c.unreported = nil // An emptied map keeps its memory.
	}
}

// noteWrite puts the key last in the order of expiry, and plans its cleanup.
func (c *LRU[K, V]) noteWrite(key K) *write[K] {
	c.takeUnreported(key) // It is overwritten, and so never reported.
	w := c.spare
	if old, ok := c.entries.Peek(key); ok {
		w = old.write
		c.live.remove(w)
	} else if c.spare = nil; w == nil {
		w = new(write[K])
	}
	w.key, w.at = key, c.now
	c.live.push(w)

	gap := max(c.ttl/cleanupsPerTTL, minCleanupGap)
	if last := len(c.batches) - 1; last >= 0 && c.batches[last]/gap == c.now/gap {
		c.batches[last] = c.now
	} else if c.batches = append(c.batches, c.now); last < 0 {
		c.setTimer()
	}
	return w
}

// setTimer plans the cleanup of the oldest batch. With a callback, the timer keeps
// a dropped cache alive, so that the callback hears of every entry.
func (c *LRU[K, V]) setTimer() {
	wait := c.ttl - (time.Since(c.start) - c.batches[0])
	switch {
	case c.timer != nil:
		c.timer.Reset(wait)
	case c.onEvict != nil:
		c.timer = time.AfterFunc(wait, c.cleanUp)
	default:
		ref := weak.Make(c)
		c.timer = time.AfterFunc(wait, func() {
			if c := ref.Value(); c != nil {
				c.cleanUp()
			}
		})
	}
}

func (c *LRU[K, V]) cleanUp() {
	c.lock()
	defer c.mu.Unlock()
	for len(c.batches) > 0 && c.expired(c.batches[0], c.now) {
		c.batches = c.batches[1:]
		c.reportBeyond(0)
	}
	c.cleanups.Add(1)
	if len(c.batches) > 0 {
		c.setTimer()
	}
}
