package bytecache

import (
	"context"
	"io"
	"runtime"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/format/snapshot"
	"github.com/winnowcache/winnow/internal/memory/blocks"
)

// Save writes the entries, hottest first, with their deadlines. It runs beside
// other calls. The stream is that of a winnow.Cache[string, []byte], and either
// kind of cache restores the other's.
func (c *Cache) Save(ctx context.Context, out io.Writer) error {
	var buffer []byte
	it := c.index.cursor(core.HottestFirst)
	return c.index.Save(ctx, out, codecName, it.Cursor, func() (key, value []byte, err error) {
		for ok := true; ok && it.ref.V != 0; ok = it.Reread() {
			var keyLen int
			if buffer, keyLen, ok = c.copyOut(buffer[:0], it); ok {
				return buffer[:keyLen], buffer[keyLen:], nil
			}
		}
		return nil, nil, core.ErrSkip
	})
}

// codecName is that of the default codecs for a string and a []byte.
const codecName = "bytes,bytes"

// copyOut appends a cursor's entry, unless that has changed.
func (c *Cache) copyOut(dst []byte, it *cursor) (_ []byte, keyLen int, ok bool) {
	ref := blocks.Ref(it.ref.V)
	hazard := c.holdPublished(it.hash.V, ref)
	if hazard == nil {
		runtime.Gosched()
		return dst, 0, false
	}
	defer hazard.Release()
	if !it.Unchanged() {
		return dst, 0, false
	}
	dst, keyLen = c.heap.AppendEntry(dst, ref)
	return dst, keyLen, true
}

// SaveFile is Save into a file, which it replaces atomically.
func (c *Cache) SaveFile(ctx context.Context, path string) error {
	return snapshot.WriteFile(path, func(w io.Writer) error { return c.Save(ctx, w) })
}

// RestoreFile is Restore from a file. If there is none, the error is
// fs.ErrNotExist.
func (c *Cache) RestoreFile(ctx context.Context, path string) error {
	return snapshot.ReadFile(path, func(r io.Reader) error { return c.Restore(ctx, r) })
}
