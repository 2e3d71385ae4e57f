package core

import (
	"fmt"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/internal/memory/prefetch"
	"github.com/winnowcache/winnow/internal/slot"
)

// Batch is some requests whose cache misses overlap. A lookup waits for a bucket and
// then for a slot, so a batch asks for all the buckets, and then for all the slots.
type Batch struct {
	// A processor has about this many misses in flight at most.
	Hashes [32]uint64

	now    int64
	hasNow bool
}

// CheckBatch panics unless there is a value and a flag for each key.
func CheckBatch(keys, values, found int) {
	if values < keys || found < keys {
		panic(fmt.Sprintf("winnow: GetMany has %d keys, but room for %d values and %d flags", keys, values, found))
	}
}

// Begin starts to fetch what lookups of the first n hashes will read.
func (b *Batch) Begin(c *Cache, n int) {
	b.hasNow = false
	var views [len(b.Hashes)]*View
	var lines [2 * len(b.Hashes)]uintptr
	for i, hash := range b.Hashes[:n] {
		views[i] = c.View(hash)
		lines[i] = arena.Address(views[i].Index.Bucket(hash, 0))
	}
	prefetch.Shared(lines[:n])
	slots := lines[:0]
	for i, hash := range b.Hashes[:n] {
		v := views[i]
		bucket := v.Index.Bucket(hash, 0)
		if matches, _ := bucket.Match(hash); matches != 0 {
			if at := bucket.Slot(matches); v.Has(at) {
				first, last := v.Extent(v.At(at))
				slots = append(slots, first, last)
			}
		}
	}
	prefetch.Shared(slots)
}

// Use is Cache.Use with one reading of the clock for the batch. An entry whose
// deadline is after that reading was alive at some moment of the call.
func (b *Batch) Use(c *Cache, p Place, hash uint64) bool {
	if p.State&(slot.Locked|slot.Timed) != slot.Timed || c.timing.idle != 0 || c.Clock.Coarse() {
		return c.Use(p, hash)
	}
	if !b.hasNow {
		b.now, b.hasNow = c.Clock.Now(), true
	}
	return p.View.Load(p.Header, slot.Deadline) > b.now && p.Unchanged() && c.use(p, hash, true)
}
