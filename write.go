package winnow

import (
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
)

// EntryOptions are the settings of one write.
type EntryOptions struct {
	// TTL is how long the entry lives, in place of the cache's TTL, TTLFunc and
	// ExpireAt. Zero sets no TTL of the entry's own; Forever overrides the cache's.
	TTL time.Duration
	// KeepTTL keeps the deadline, or the lack of one, of the entry that this write
	// replaces. If there is no such entry, TTL applies.
	KeepTTL bool
	// Cost is what the value costs to fetch again, for policies that weigh that.
	// The default is 1.
	Cost float64
	// Pin keeps the entry from eviction. It still expires, and counts toward the limit.
	Pin bool
	// RefreshAfter is the age at which a loading call refreshes the entry, in place of
	// the cache's RefreshAfter. Forever is never.
	RefreshAfter time.Duration
	// Tags are names by which DeleteTagged can remove the entry.
	Tags Tags
	// Modified marks a value that has yet to be saved elsewhere, as an overwrite does.
	// Removal reports the mark, and some policies evict such entries later.
	Modified bool
}

// Tags is a set of names for EntryOptions. The zero value is empty, and equal sets are
// equal by ==.
type Tags struct{ set core.Tags }

// Tag returns the set of the given names.
func Tag(names ...string) Tags { return Tags{core.MakeTags(names)} }

// All yields the names in order.
func (t Tags) All() iter.Seq[string] { return t.set.All() }

// DeleteTagged removes the entries that have a tag, and returns how many. Its cost
// depends on their number and on the number of shards, not on the size of the cache.
//
// A load that is in flight does not store a value with that tag.
func (c *Cache[K, V]) DeleteTagged(tag string) int { return c.core.DeleteTagged(tag) }

// apply gives op the options.
func (o *EntryOptions) apply(op *core.Op) *core.Op {
	op.TTL, op.KeepTTL, op.Cost, op.Pin, op.Modified = o.TTL, o.KeepTTL, o.Cost, o.Pin, o.Modified
	op.RefreshAfter, op.Tags = o.RefreshAfter, o.Tags.set
	op.Usual = op.Mode == core.Put && op.Watch == nil && !o.KeepTTL && !o.Pin && o.Cost == 0 && o.RefreshAfter == 0 && op.Tags == ""
	if !(o.Cost >= 0 && o.Cost <= math.MaxFloat64) {
		op.Refusal = ErrBadWeight
	}
	return op
}

// Set stores a value and reports whether it did. It is Put with no options.
func (c *Cache[K, V]) Set(key K, value V) bool {
	var op core.Op // A literal would be built elsewhere and copied.
	op.Usual = true
	_, err := c.write(&op, key, value)
	return err == nil
}

// Put stores a value, replacing the key's entry and that entry's options.
//
// If it returns an error, the key's older value is removed as well, unless the
// policy forbids evicting it.
func (c *Cache[K, V]) Put(key K, value V, options EntryOptions) error {
	var op core.Op
	_, err := c.write(options.apply(&op), key, value)
	return err
}

// Swap is Put that also returns the value it replaced.
func (c *Cache[K, V]) Swap(key K, value V, options EntryOptions) (old V, replaced bool, err error) {
	op := core.Op{Exchange: true}
	if value, err = c.write(options.apply(&op), key, value); op.Found {
		old = value
	}
	return old, op.Found, err
}

// SetIfAbsent stores a value unless the key has one. It returns the value that
// the key now has, and whether that is the given one. Finding a value does not
// count as a use of it.
func (c *Cache[K, V]) SetIfAbsent(key K, value V, options EntryOptions) (actual V, stored bool, err error) {
	if old, ok := c.Peek(key); ok {
		return old, false, nil
	}
	op := core.Op{Mode: core.Add, Exchange: true}
	if value, err = c.write(options.apply(&op), key, value); err == nil {
		actual = value
	}
	return actual, op.Stored, err
}

// write carries out op and reports its removals. Under Exchange it returns the value
// that the key had, if any.
func (c *Cache[K, V]) write(op *core.Op, key K, value V) (_ V, err error) {
	if c.hasher.IsWord() {
		op.Hash = c.hasher.Word(key)
	} else {
		op.Hash = c.hasher.Hash(key)
	}
	if !findable(key) {
		op.Refusal = ErrBadKey
	}
	k, v := arena.Cell[K]{V: key}, arena.Cell[V]{V: value}
	if c.config.Weigher != nil || c.config.TTLFunc != nil {
		c.describe(op, key, value)
	}
	if c.config.OnRemove != nil {
		err = c.core.WriteAndFinish(op, k.Ref(), v.Ref())
	} else {
		err = c.core.Write(op, k.Ref(), v.Ref())
	}
	return v.V, err
}

// describe runs the user's functions on a write, so that neither runs under a lock.
func (c *Cache[K, V]) describe(op *core.Op, key K, value V) {
	if c.config.Weigher != nil {
		op.Weight = c.config.Weigher(key, value)
		if most := c.config.MaxEntryWeight; op.Weight < 0 || most > 0 && op.Weight > most {
			refuseWeight(op, most)
		}
	}
	if c.config.TTLFunc != nil && op.TTL == 0 {
		op.Lifetime = c.config.TTLFunc(key, value)
	}
}

func refuseWeight(op *core.Op, most int64) {
	switch {
	case op.Refusal != nil:
	case op.Weight < 0:
		op.Refusal = ErrBadWeight
	default:
		op.Refusal = fmt.Errorf("%w for one entry: it weighs %d, and Config.MaxEntryWeight is %d", ErrTooLarge, op.Weight, most)
	}
}

// findable is false for a key that holds a NaN, which no lookup could match.
func findable[K comparable](key K) bool {
	same := key
	return key == same
}

// amend changes an entry's deadline or its pin.
func (c *Cache[K, V]) amend(key K, op *core.Op) (found bool, err error) {
	if op.Hash, op.Mode = c.hasher.Hash(key), core.Amend; !findable(key) {
		op.Refusal = ErrBadKey
	}
	k := arena.Cell[K]{V: key}
	err = c.core.WriteAndFinish(op, k.Ref(), arena.Ref{})
	return op.Found, err
}

// Delete removes the key's entry and reports whether there was one.
func (c *Cache[K, V]) Delete(key K) bool {
	_, ok := c.Take(key)
	return ok
}

// Take removes the key's entry and returns its value.
func (c *Cache[K, V]) Take(key K) (V, bool) {
	var op core.Op
	op.Hash, op.Exchange = c.hasher.Hash(key), true
	defer c.core.Finish(&op)
	k := arena.Cell[K]{V: key}
	var v arena.Cell[V]
	c.core.Delete(&op, k.Ref(), v.Ref())
	return v.V, op.Found
}
