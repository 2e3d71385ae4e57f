package bytecache

import (
	"cmp"
	"fmt"
	"sync"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
	"github.com/winnowcache/winnow/internal/slot"
)

// SetIfAbsent is Set unless the key has a value, and reports whether it stored this one.
// Finding a value does not count as a use of it.
func (c *Cache) SetIfAbsent(key, value []byte) (stored bool, err error) { return c.add(key, value, 0) }

// SetIfAbsentWithTTL is SetIfAbsent with the TTL of SetWithTTL.
func (c *Cache) SetIfAbsentWithTTL(key, value []byte, ttl time.Duration) (stored bool, err error) {
	return c.add(key, value, cmp.Or(ttl, winnow.Forever))
}

func (c *Cache) add(key, value []byte, ttl time.Duration) (stored bool, err error) {
	u := c.beginUpdate(key)
	defer u.end()
	if u.read(nil); u.found {
		return false, nil
	}
	s := u.enter()
	err = s.put(s.prepare(key, value, ttl))
	return err == nil, err
}

// SetTTL gives the key's entry a new TTL from now, and reports whether there is an
// entry. Zero means never. IdleTTL still applies, and is not restarted.
func (c *Cache) SetTTL(key []byte, ttl time.Duration) (found bool, err error) {
	u := c.beginUpdate(key)
	defer u.end()
	if u.read(nil); !u.found && ttl >= 0 && !c.index.Closed() {
		return false, nil
	}
	s := u.enter()
	defer s.end()
	op := s.begin(u.hash)
	op.Mode, op.TTL, op.KeepOptions = core.Amend, cmp.Or(ttl, winnow.Forever), true
	s.churn++
	err = c.index.Write(op, (&word{V: u.hash}).Ref(), arena.Ref{})
	return op.Found, err
}

// Compute calls f once with the key's value, and acts on the result, with no other write
// to the key between the two. It reports whether the key then has a value. A result that
// is refused is as in Set.
//
// Old is a copy, which f may change, extend and return, but must not keep. Reads go on
// while f runs, but writes of a few other keys wait, so f should be quick. It must not
// call the cache.
func (c *Cache) Compute(key []byte, f func(old []byte, found bool) ([]byte, winnow.Action)) (present bool, err error) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	return c.compute(key, buffer, f)
}

// Append adds bytes to the end of the key's value, which keeps its deadline. If there is
// none it is Set. It takes time in proportion to the whole value.
func (c *Cache) Append(key, more []byte) error {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	_, err := c.compute(key, buffer, func(old []byte, _ bool) ([]byte, winnow.Action) {
		*buffer = append(old, more...)
		return *buffer, winnow.StoreKeepTTL
	})
	return err
}

// buffers are for copies of values that last as long as a call.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *Cache) compute(key []byte, buffer *[]byte, f func([]byte, bool) ([]byte, winnow.Action)) (present bool, err error) {
	u := c.beginUpdate(key)
	defer u.end()
	if c.index.Closed() {
		return false, winnow.ErrClosed
	}
	*buffer = (*buffer)[:0]
	u.read(buffer)
	switch value, action := f(*buffer, u.found); action {
	case winnow.Keep:
		return u.found, nil
	case winnow.Store, winnow.StoreKeepTTL:
		if err = u.store(value, action == winnow.StoreKeepTTL); err != nil {
			u.read(nil)
		}
		return err == nil || u.found, err
	case winnow.Remove:
		u.enter().delete(key)
		return false, nil
	default:
		return u.found, fmt.Errorf("bytecache: Compute: unknown Action %d", action)
	}
}

// update is a call that has a key's lock. Its user defers end.
type update struct {
	cache  *Cache
	key    []byte
	hash   uint64
	lock   *sync.Mutex
	stripe *stripe // nil until it writes
	clears uint64  // those that had ended when it began

	found    bool
	deadline int64
}

func (c *Cache) beginUpdate(key []byte) update {
	c.needKeyLocks()
	hash := c.index.Hash(key)
	return update{cache: c, key: key, hash: hash, lock: c.keys.lock(hash), clears: c.clears.ended.Load()}
}

// enter takes a stripe, which takes over the key's lock.
func (u *update) enter() *stripe {
	u.stripe = u.cache.acquire()
	u.stripe.hash, u.stripe.keyLock = u.hash, u.lock
	return u.stripe
}

func (u *update) end() {
	if u.stripe == nil {
		u.lock.Unlock()
	} else {
		u.stripe.release(u.key)
	}
}

// read looks for the key's entry, and appends its value unless to is nil. It removes
// nothing, since OnRemove may not run yet.
func (u *update) read(to *[]byte) {
	c := u.cache
	for try := 0; ; try++ {
		var ref blocks.Ref
		ref, u.deadline = c.index.glance(u.hash)
		// A Ref that is only Busy is what this call's own write has vacated.
		if u.found = ref&^blocks.Busy != 0; !u.found {
			return
		}
		if hazard := c.holdPublished(u.hash, ref); hazard != nil {
			defer hazard.Release()
			if to == nil {
				u.found = c.heap.HasKey(ref, u.key)
			} else {
				*to, u.found = c.heap.Read(*to, ref, u.key)
			}
			return
		}
		slot.Wait(try)
	}
}

// store writes a value that may have been made from the one that was read.
func (u *update) store(value []byte, keepTTL bool) error {
	c, s := u.cache, u.enter()
	op := s.prepare(u.key, value, 0)
	if !u.found || op.Refusal != nil {
		return s.put(op)
	}
	// Clear takes no key's lock, but it waits for a claim. This one is safe to take, since
	// the write has its room.
	defer s.end()
	defer c.index.Unclaim(op)
	if _, err := c.index.Claim(op, (&word{V: u.hash}).Ref(), arena.Ref{}); err != nil {
		return err
	}
	if !op.Found && c.clears.begun.Load() != u.clears {
		return nil // The write counts as made just before the Clear, and does not undo it.
	}
	if op.Usual, op.KeepTTL = false, keepTTL; keepTTL {
		op.KeepDeadline(u.deadline)
	}
	return s.put(op)
}
