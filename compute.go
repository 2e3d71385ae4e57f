package winnow

import (
	"fmt"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
)

// Action is what Compute does with its function's result.
type Action uint8

// The actions of Compute.
const (
	Keep         Action = iota // leave the key as it is
	Store                      // store the result, with the cache's TTL
	StoreKeepTTL               // store the result, and keep an existing entry's deadline
	Remove                     // delete the key
)

// Compute calls f once with the key's value, and acts on the result, with no
// other write to the key between the two. It returns the value that the key then
// has. A stored value keeps the pin, the cost and the tags of the one it replaces.
//
// Reads go on while f runs, but Clear and other Computes in the same shard wait,
// so f should be quick. It must not call the cache.
func (c *Cache[K, V]) Compute(key K, f func(old V, found bool) (V, Action)) (value V, present bool, err error) {
	op, k := core.Op{Hash: c.hasher.Hash(key)}, arena.Cell[K]{V: key}
	if !findable(key) {
		op.Refusal = ErrBadKey
	}
	var v arena.Cell[V]
	defer c.core.Tune()
	defer c.core.Finish(&op)
	defer c.core.Unclaim(&op)
	deadline, err := c.core.Claim(&op, k.Ref(), v.Ref())
	if err != nil {
		return value, false, err
	}

	result, action := f(v.V, op.Found)
	switch action {
	case Keep:
		return v.V, op.Found, nil
	case Store, StoreKeepTTL:
		if op.KeepTTL = action == StoreKeepTTL; op.KeepTTL && op.Found {
			op.KeepDeadline(deadline)
		}
		c.describe(&op, key, result)
		v.V = result
		if err := c.core.Write(&op, k.Ref(), v.Ref()); err != nil {
			p, kept := find[K, V](&c.core, key, op.Hash)
			return kept, p.Header != nil, err
		}
		return result, true, nil
	case Remove:
		c.core.Delete(&op, k.Ref(), arena.Ref{})
		return value, false, nil
	}
	return v.V, op.Found, fmt.Errorf("winnow: Compute: unknown Action %d", action)
}
