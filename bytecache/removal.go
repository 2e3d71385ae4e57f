package bytecache

import (
	"bytes"
	"sync"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Removal is a value that has left the cache. Key and Value are valid only until
// OnRemove returns.
type Removal struct {
	Key, Value []byte
	Cause      winnow.Cause
}

// reports is copies of the entries that one call removed. If OnRemove read the
// blocks themselves, a Set that it made could wait for the memory that it holds.
type reports struct {
	data []byte
	list []report
}

type report struct {
	keyLen, length int
	cause          winnow.Cause
}

var reportPool = sync.Pool{New: func() any { return new(reports) }}

// add copies an entry to r, or to an empty reports if r is nil, and returns that.
func (r *reports) add(heap *blocks.Heap, ref blocks.Ref, cause winnow.Cause) *reports {
	if r == nil {
		r = reportPool.Get().(*reports)
	}
	start, keyLen := len(r.data), 0
	r.data, keyLen = heap.AppendEntry(r.data, ref)
	r.list = append(r.list, report{keyLen, len(r.data) - start, cause})
	return r
}

// deliver reports the removals of a call about the given key, and recycles r. If
// onRemove panics it goes on, and raises the first panic again at the end.
func (r *reports) deliver(onRemove func(Removal), key []byte) {
	var first any
	data := r.data
	for _, e := range r.list {
		removal := Removal{data[:e.keyLen:e.keyLen], data[e.keyLen:e.length:e.length], e.cause}
		data = data[e.length:]
		// The engine takes another key of the same hash for this one.
		if (e.cause == winnow.Replaced || e.cause == winnow.Deleted) && !bytes.Equal(removal.Key, key) {
			removal.Cause = winnow.Evicted
		}
		if p := attempt(onRemove, removal); first == nil {
			first = p
		}
	}
	r.data, r.list = r.data[:0], r.list[:0]
	reportPool.Put(r)
	if first != nil {
		panic(first)
	}
}

func attempt(onRemove func(Removal), r Removal) (panicked any) {
	defer func() { panicked = recover() }()
	onRemove(r)
	return nil
}
