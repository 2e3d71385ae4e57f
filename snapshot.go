package winnow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/winnowcache/winnow/internal/core"
	"github.com/winnowcache/winnow/internal/format/snapshot"
)

// ErrBadSnapshot is wrapped by the error for a snapshot that is damaged, is of an
// unknown version, or does not suit the cache's codecs.
var ErrBadSnapshot = snapshot.ErrBad

// Preload stores each entry whose key is not in the cache, without marking it as used.
// It returns how many it stored, and stops at the first that is refused.
func (c *Cache[K, V]) Preload(entries iter.Seq2[K, V]) (stored int, err error) {
	for key, value := range entries {
		op := core.Op{Mode: core.Preload}
		if _, err := c.write(&op, key, value); err != nil {
			return stored, err
		}
		if op.Stored {
			stored++
		}
	}
	return stored, nil
}

// codecs is the pair that a snapshot is written in.
type codecs[K comparable, V any] struct {
	key   Codec[K]
	value Codec[V]
}

func (c *Cache[K, V]) codecs() codecs[K, V] {
	pair := codecs[K, V]{c.config.KeyCodec, c.config.ValueCodec}
	if pair.key == nil {
		pair.key = DefaultCodec[K]()
	}
	if pair.value == nil {
		pair.value = DefaultCodec[V]()
	}
	return pair
}

func (p codecs[K, V]) name() string { return p.key.Name() + "," + p.value.Name() }

// Save writes the entries, hottest first, with their deadlines, costs, pins and tags.
// Other calls go on meanwhile. Save sees the entries as Hottest does.
func (c *Cache[K, V]) Save(ctx context.Context, out io.Writer) error {
	codecs, it := c.codecs(), c.cursor(core.HottestFirst)
	var key, value []byte
	return c.core.Save(ctx, out, codecs.name(), it.Cursor, func() (_, _ []byte, err error) {
		if key, err = codecs.key.Append(key[:0], it.key.V); err != nil {
			return nil, nil, fmt.Errorf("winnow: encoding a key: %w", err)
		}
		if value, err = codecs.value.Append(value[:0], it.value.V); err != nil {
			return nil, nil, fmt.Errorf("winnow: encoding a value: %w", err)
		}
		return key, value, nil
	})
}

// Restore adds the entries of a snapshot that have not expired, hottest first, as
// far as there is free room. It evicts nothing, and a key that has a value keeps
// it. An entry with no deadline gets the one that Set would give it.
//
// The whole snapshot is checked before any entry is stored, so a damaged one
// changes nothing.
func (c *Cache[K, V]) Restore(ctx context.Context, in io.Reader) error {
	chosen, err := c.choose(ctx, in)
	if err != nil {
		return err
	}
	// The coldest go in first, so that the policy's order is the saved one.
	for i := len(chosen) - 1; i >= 0; i-- {
		if err := c.core.Usable(ctx); err != nil {
			return err
		}
		e := &chosen[i]
		var op core.Op
		op.Restoring(&e.Saved)
		// A refusal means that live traffic has taken the room.
		if _, err := c.write(&op, e.key, e.value); errors.Is(err, ErrClosed) {
			return err
		}
	}
	return nil
}

// restored is an entry that is waiting for the rest of its snapshot to be checked.
type restored[K comparable, V any] struct {
	key   K
	value V
	core.Saved
}

// choose reads a whole snapshot, and returns the entries that there is room for.
func (c *Cache[K, V]) choose(ctx context.Context, in io.Reader) (chosen []restored[K, V], err error) {
	codecs, room := c.codecs(), c.Limit()-c.Weight()
	err = c.core.Scan(ctx, in, codecs.name(), func(key, value []byte, saved core.Saved) (err error) {
		if room <= 0 && c.config.Weigher == nil {
			return nil
		}
		e := restored[K, V]{Saved: saved}
		if e.key, err = codecs.key.Decode(key); err != nil {
			return err
		}
		if e.value, err = codecs.value.Decode(value); err != nil {
			return err
		}
		weight := int64(1)
		if c.config.Weigher != nil {
			weight = c.config.Weigher(e.key, e.value)
		}
		if _, present := c.Peek(e.key); !present && 0 <= weight && weight <= room {
			chosen, room = append(chosen, e), room-weight
		}
		return nil
	})
	return chosen, err
}

// SaveFile is Save into a file, which it replaces atomically: it writes a
// temporary file beside it, syncs that, and renames it.
func (c *Cache[K, V]) SaveFile(ctx context.Context, path string) error {
	return snapshot.WriteFile(path, func(w io.Writer) error { return c.Save(ctx, w) })
}

// RestoreFile is Restore from a file. If there is none, the error is
// fs.ErrNotExist.
func (c *Cache[K, V]) RestoreFile(ctx context.Context, path string) error {
	return snapshot.ReadFile(path, func(r io.Reader) error { return c.Restore(ctx, r) })
}
