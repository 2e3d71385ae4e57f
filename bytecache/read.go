package bytecache

import (
	"iter"
	"time"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/memory/blocks"
	"github.com/winnowcache/winnow/internal/slot"
)

// Get appends the key's value to dst, and counts that as a use of the entry. On a
// miss it returns dst as it is. It allocates only if dst lacks the room.
func (c *Cache) Get(dst, key []byte) ([]byte, bool) {
	// This is index.read and hold, with their commonest cases written out to save calls.
	x := &c.index
	hash, stamp := x.Hash(key), c.heap.Stamp()
	spread := x.hasher.Word(hash)
	v := x.View(spread)
	h, state, n, found := (*arena.Slots[uint64, uint64])(&v.Slabs).Find(&v.Index, spread, hash)
	ref := blocks.Ref(found)
	c.heap.Expect(ref)
	if x.Marked(state, spread) && (state&slot.Timed == 0 || x.Lasts(v, h, state)) {
		if stack := arena.StackHint(); !x.Counted(v, stack) {
			x.Count(v, stack)
		}
	} else if !x.Use(core.Place{View: v, Header: h, State: state, N: n}, spread) {
		ref = x.settle(hash, spread, true)
	}
	if ref == 0 {
		return dst, false
	}
	hazard := c.heap.Hold(ref)
	if ref&blocks.Busy != 0 || c.heap.Stamp() != stamp {
		hazard.Release()
		if ref, hazard = c.hold(hash, ref, stamp); hazard == nil {
			return dst, false
		}
	}
	dst, ok := c.heap.Read(dst, ref, key)
	hazard.Release()
	return dst, ok
}

// GetString is Get with a key that is a string.
func (c *Cache) GetString(dst []byte, key string) ([]byte, bool) {
	return c.Get(dst, arena.StringBytes(key))
}

// GetMany is Get for each key, and returns how many it found. It sets found[i], and
// appends the value of keys[i] to values[i][:0]. It panics if either slice is shorter
// than keys.
//
// It overlaps the lookups' waits for memory, so in a large cache it is faster than a
// loop. The keys are not read at one instant.
func (c *Cache) GetMany(keys, values [][]byte, found []bool) (n int) {
	core.CheckBatch(len(keys), len(values), len(found))
	var b core.Batch
	var hashes [len(b.Hashes)]uint64
	var refs [len(b.Hashes)]blocks.Ref
	for first := 0; first < len(keys); first += len(hashes) {
		some, stamp := keys[first:min(first+len(hashes), len(keys))], c.heap.Stamp()
		for i, key := range some {
			hashes[i] = c.index.Hash(key)
			b.Hashes[i] = c.index.hasher.Word(hashes[i])
		}
		b.Begin(&c.index.Cache, len(some))
		for i, hash := range hashes[:len(some)] {
			p, ref, spread := c.index.find(hash)
			if !b.Use(&c.index.Cache, p, spread) {
				ref = c.index.settle(hash, spread, true)
			}
			refs[i] = ref
			c.heap.Expect(ref)
		}
		for i, key := range some {
			value, ok := values[first+i][:0], false
			if ref, hazard := c.hold(hashes[i], refs[i], stamp); hazard != nil {
				value, ok = c.heap.Read(value, ref, key)
				hazard.Release()
			}
			if values[first+i], found[first+i] = value, ok; ok {
				n++
			}
		}
	}
	return n
}

// View is Get that passes the value to f, in the cache's own memory, and reports whether
// there was one. f must not change the value, or keep it after returning: with OffHeap
// that can crash the program. It may take its time and call the cache, and the value stays
// as it is even if the entry is removed.
//
// f gets a copy if the entry is stored in pieces, as it is beyond an eighth of a page, or if
// many other calls of View are under way.
func (c *Cache) View(key []byte, f func(value []byte)) bool {
	hash, stamp := c.index.Hash(key), c.heap.Stamp()
	ref, hazard := c.hold(hash, c.index.read(hash, true), stamp)
	if hazard == nil {
		return false
	}
	var value []byte
	var ok bool
	if pin := c.heap.Pin(ref); pin != nil {
		defer c.giveBackIfClosed()
		defer pin.Release()
		value, ok = c.heap.Value(ref, key)
	} else {
		buffer := buffers.Get().(*[]byte)
		defer buffers.Put(buffer)
		*buffer, ok = c.heap.Read((*buffer)[:0], ref, key)
		value = *buffer
	}
	if hazard.Release(); ok {
		f(value)
	}
	return ok
}

// Peek is Get that leaves no trace in the policy or the statistics, and does not
// restart IdleTTL.
func (c *Cache) Peek(dst, key []byte) ([]byte, bool) {
	ref, hazard := c.peek(c.index.Hash(key))
	if hazard == nil {
		return dst, false
	}
	defer hazard.Release()
	return c.heap.Read(dst, ref, key)
}

// Has reports whether the key has a value. Like Peek, it leaves no trace.
func (c *Cache) Has(key []byte) bool {
	ref, hazard := c.peek(c.index.Hash(key))
	if hazard == nil {
		return false
	}
	defer hazard.Release()
	return c.heap.HasKey(ref, key)
}

// TTL returns how long the key's entry has left if it is not used again, or
// winnow.Forever. Like Peek, it leaves no trace.
func (c *Cache) TTL(key []byte) (left time.Duration, ok bool) {
	if left, ok = c.index.left(c.index.Hash(key)); !ok || !c.Has(key) {
		return 0, false
	}
	return left, true
}

// All yields the keys and values in no set order, without counting that as a use.
// They are copies, which the next step of the loop overwrites.
//
// It holds no lock, so the loop may call the cache. An entry that is present
// throughout is yielded once, with a value that it had meanwhile.
func (c *Cache) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var buffer []byte
		stamp := c.heap.Stamp()
		for it := c.index.cursor(core.AnyOrder); it.Next(); {
			if ref, hazard := c.hold(it.hash.V, blocks.Ref(it.ref.V), stamp); hazard != nil {
				var keyLen int
				buffer, keyLen = c.heap.AppendEntry(buffer[:0], ref)
				hazard.Release()
				if !yield(buffer[:keyLen:keyLen], buffer[keyLen:]) {
					return
				}
			}
			stamp = c.heap.Stamp()
		}
	}
}

// holdPublished holds an entry if it is the hash's present one, and otherwise returns nil.
func (c *Cache) holdPublished(hash uint64, ref blocks.Ref) *blocks.Hazard {
	if ref&blocks.Busy != 0 {
		return nil
	}
	hazard := c.heap.Hold(ref)
	if c.index.Lookup(hash) != ref {
		hazard.Release()
		return nil
	}
	return hazard
}

func (c *Cache) peek(hash uint64) (blocks.Ref, *blocks.Hazard) {
	stamp := c.heap.Stamp()
	return c.hold(hash, c.index.read(hash, false), stamp)
}

// hold makes it safe to read the entry that the engine returned after the stamp
// was taken, or else a later one of that hash. The hazard is nil if there is none.
//
// The hazard is taken only now because a read of the engine may call OnRemove,
// which may wait for memory.
func (c *Cache) hold(hash uint64, ref blocks.Ref, stamp uint64) (blocks.Ref, *blocks.Hazard) {
	for try := 0; ref != 0; try++ {
		if ref&blocks.Busy == 0 {
			hazard := c.heap.Hold(ref)
			if c.heap.Stamp() == stamp || c.index.Lookup(hash) == ref {
				return ref, hazard
			}
			hazard.Release()
		}
		slot.Wait(try)
		stamp = c.heap.Stamp()
		ref = c.index.read(hash, false)
	}
	return 0, nil
}
