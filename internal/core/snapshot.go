package core

import (
	"context"
	"errors"
	"fmt"
	"io"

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
	w, err := snapshot.NewWriter(out, codec)
	if err != nil {
		return err
	}
	for at := c.Clock.Moment(); it.Next(); {
		if err := c.Usable(ctx); err != nil {
			return err
		}
		key, value, err := encode()
		if errors.Is(err, ErrSkip) {
			continue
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
	}
	if e.Refresh|RefreshNotes != clock.Never {
		r.Refresh = at.ToWall(e.Refresh &^ RefreshNotes)
	}
	return r
}

// Scan reads a whole snapshot, and visits the entries that have not expired. Until
// it returns nil, they may be part of a damaged stream.
func (c *Cache) Scan(ctx context.Context, in io.Reader, codec string, visit func(*snapshot.Record, Times) error) error {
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
	var record snapshot.Record
	at := c.Clock.Moment()
	for i := 1; ; i++ {
		if record, err = r.Next(); errors.Is(err, io.EOF) {
			return nil
		}
		if err := errors.Join(err, c.Usable(ctx)); err != nil {
			return err
		}
		times := Times{at.FromWall(record.Deadline), at.FromWall(record.LastUse), at.FromWall(record.Refresh)}
		if c.Expiry(times) <= at.Now {
			continue
		}
		if err := visit(&record, times); err != nil {
			return fmt.Errorf("%w: decoding entry %d: %w", snapshot.ErrBad, i, err)
		}
	}
}

// Restoring makes op the write of a saved entry. One with no deadline gets the one
// that any write would.
func (op *Op) Restoring(saved *Times) {
	if op.Mode, op.Saved = Restore, saved; saved.Deadline != clock.Never {
		op.KeepDeadline(saved.Deadline)
	}
}
