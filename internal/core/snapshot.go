package core

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/winnowcache/winnow/internal/core/clock"
	"github.com/winnowcache/winnow/internal/format/snapshot"
	"github.com/winnowcache/winnow/internal/slot"
)

// ErrSkip is the error by which Save's encode leaves an entry out.
var ErrSkip = errors.New("the entry is not to be saved")

// Usable returns why a long call should stop, if it should.
func (c *Cache) Usable(ctx context.Context) error {
	if c.closed.Load() {
		return ErrClosed
	}
	return ctx.Err()
}

// Save writes a snapshot of what a cursor visits. Encode returns the bytes of the
// present entry, which it may Reread.
func (c *Cache) Save(
	ctx context.Context, out io.Writer, codec string, it *Cursor, encode func() (key, value []byte, err error),
) error {
	if err := c.Usable(ctx); err != nil {
		return err
	}
	extended := c.extended.Load()
	w, err := snapshot.NewWriter(out, codec, extended)
	if err != nil {
		return err
	}
	for at := c.Clock.Moment(); it.Next(); {
		if err := c.Usable(ctx); err != nil {
			return err
		}
		// Only the shard's lock tells an entry's tags.
		if it.State&slot.Tagged != 0 && !it.Reread() {
			continue
		}
		key, value, err := encode()
		// What version 1 cannot hold was written after the snapshot began. An entry can do
		// without its settings for a refresh, but without its tags it could not be invalidated.
		if errors.Is(err, ErrSkip) || !extended && it.Tags != "" {
			continue
		}
		if !extended {
			it.TTL, it.RefreshAfter = 0, 0
		}
		if err == nil {
			err = w.Write(record(key, value, &it.Entry, at))
		}
		if err != nil {
			return err
		}
	}
	// A cache that was closed meanwhile has lost entries, and its snapshot must not
	// pass for a whole one.
	if err := c.Usable(ctx); err != nil {
		return err
	}
	return w.Close()
}

func record(key, value []byte, e *Entry, at clock.Moment) snapshot.Record {
	r := snapshot.Record{
		Key: key, Value: value, Cost: e.Cost, Pinned: e.State&slot.Pinned != 0,
		Deadline: at.ToWall(e.Deadline), LastUse: at.ToWall(e.LastUse),
		TTL: e.TTL, RefreshAfter: e.RefreshAfter, Tags: slices.Collect(e.Tags.All()),
	}
	if e.Refresh|RefreshNotes != clock.Never {
		r.Refresh = at.ToWall(e.Refresh &^ RefreshNotes)
	}
	return r
}

// Saved is what a snapshot keeps beside a key and a value.
type Saved struct {
	Times
	Options
	Pinned bool
}

// Scan reads a whole snapshot, and visits the entries that have not expired. Until
// it returns nil, they may be part of a damaged stream.
func (c *Cache) Scan(ctx context.Context, in io.Reader, codec string, visit func(key, value []byte, saved Saved) error) error {
	if err := c.Usable(ctx); err != nil {
		return err
	}
	r, err := snapshot.NewReader(in)
	if err != nil {
		return err
	}
	if r.Codec != codec {
		return fmt.Errorf("%w: its key and value codecs are %q, and the cache's are %q", snapshot.ErrBad, r.Codec, codec)
	}
	at := c.Clock.Moment()
	for i := 1; ; i++ {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err := errors.Join(err, c.Usable(ctx)); err != nil {
			return err
		}
		times := Times{at.FromWall(record.Deadline), at.FromWall(record.LastUse), at.FromWall(record.Refresh)}
		if c.Expiry(times) <= at.Now {
			continue
		}
		if err := visit(record.Key, record.Value, Saved{times, Options{
			record.TTL, record.RefreshAfter, record.Cost, MakeTags(record.Tags),
		}, record.Pinned}); err != nil {
			return fmt.Errorf("%w: decoding entry %d: %w", snapshot.ErrBad, i, err)
		}
	}
}

// Restoring makes op the write of a saved entry. One with no deadline gets the one
// that any write would.
func (op *Op) Restoring(saved *Saved) {
	op.Options, op.Pin = saved.Options, saved.Pinned
	if op.Mode, op.Saved = Restore, saved; saved.Deadline != clock.Never {
		op.KeepDeadline(saved.Deadline)
	}
}
