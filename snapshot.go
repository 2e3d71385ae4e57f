package winnow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/winnowcache/winnow/internal/format/snapshot"
	"github.com/winnowcache/winnow/internal/slot"
)

// ErrBadSnapshot is wrapped by the error for a snapshot that is damaged, is of an
// unknown version, or does not suit the cache's codecs.
var ErrBadSnapshot = snapshot.ErrBad

// Preload stores the entries whose keys have none, without marking them as used.
// It returns how many it stored, and stops at the first that is refused.
func (c *Cache[K, V]) Preload(entries iter.Seq2[K, V]) (stored int, err error) {
	for key, value := range entries {
		w := write[K, V]{key: key, value: value, hash: c.hasher.Hash(key), mode: ifAbsent | warm}
		c.describe(&w, EntryOptions{})
		if err := c.put(&w); err != nil {
			return stored, err
		}
		if !w.found {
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

// Save writes the entries, hottest first, with their deadlines, costs and pins.
// It runs beside other calls, and sees the entries as Hottest does.
func (c *Cache[K, V]) Save(ctx context.Context, out io.Writer) error {
	codecs := c.codecs()
	var key, value []byte
	return c.save(ctx, out, codecs.name(), func(e entry[K, V]) (_, _ []byte, err error) {
		if key, err = codecs.key.Append(key[:0], e.key); err != nil {
			return nil, nil, fmt.Errorf("winnow: encoding a key: %w", err)
		}
		if value, err = codecs.value.Append(value[:0], e.value); err != nil {
			return nil, nil, fmt.Errorf("winnow: encoding a value: %w", err)
		}
		return key, value, nil
	})
}

// The errors by which save's encode has an entry read again, or left out.
var (
	errChanged = errors.New("the entry has changed")
	errSkip    = errors.New("the entry is not to be saved")
)

func (c *Cache[K, V]) save(
	ctx context.Context, out io.Writer, codec string, encode func(entry[K, V]) (key, value []byte, err error),
) error {
	if err := c.usable(ctx); err != nil {
		return err
	}
	w, err := snapshot.NewWriter(out, codec)
	if err != nil {
		return err
	}
	at := c.clock.moment()
	for e := range c.ranked(true) {
		if err := c.usable(ctx); err != nil {
			return err
		}
		record, ok := c.describeEntry(&e, at)
		for ; ok; record, ok = c.describeEntry(&e, at) {
			if record.Key, record.Value, err = encode(e); !errors.Is(err, errChanged) {
				break
			}
		}
		if !ok || errors.Is(err, errSkip) {
			continue
		}
		if err != nil {
			return err
		}
		if err := w.Write(record); err != nil {
			return err
		}
	}
	// A cache that was closed meanwhile has lost entries, and its snapshot must not
	// pass for a whole one.
	if err := c.usable(ctx); err != nil {
		return err
	}
	return w.Close()
}

func (c *Cache[K, V]) usable(ctx context.Context) error {
	if c.closed.Load() {
		return ErrClosed
	}
	return ctx.Err()
}

// describeEntry returns what a snapshot keeps beside e's key and value. If the
// entry changes meanwhile, e is read again.
func (c *Cache[K, V]) describeEntry(e *entry[K, V], at moment) (record snapshot.Record, ok bool) {
	for ok = true; ok; e.ref, e.value, ok = c.read(e.key, c.hasher.Hash(e.key), false) {
		v := e.view
		record = snapshot.Record{Pinned: e.state&slot.Pinned != 0}
		if e.state&slot.Timed != 0 {
			record.Deadline = at.wallOf(v.deadlines.At(e.n).Load())
		}
		if c.config.IdleTTL != 0 {
			record.LastUse = at.wallOf(v.lastUses.At(e.n).Load())
		}
		if c.config.RefreshAfter != 0 {
			record.Refresh = at.wallOf(v.refreshes.At(e.n).Load() &^ int64(failureMask))
		}
		if e.state&slot.Costed != 0 {
			v.shard.mu.Lock()
			record.Cost = *v.costs.At(e.n)
			v.shard.mu.Unlock()
		}
		if e.unchanged() {
			break
		}
	}
	return record, ok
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
	for i, e := range slices.Backward(chosen) {
		if err := c.usable(ctx); err != nil {
			return err
		}
		w := write[K, V]{key: e.key, value: e.value, hash: c.hasher.Hash(e.key)}
		c.describeSaved(&w, &chosen[i].saved)
		// A refusal means that live traffic has taken the room.
		if err := c.put(&w); errors.Is(err, ErrClosed) {
			return err
		}
	}
	return nil
}

// describeSaved is describe for an entry of a snapshot.
func (c *Cache[K, V]) describeSaved(w *write[K, V], s *saved) {
	w.mode = ifAbsent | ifRoom | warm
	c.describe(w, EntryOptions{Cost: s.cost, Pin: s.pinned})
	if s.deadline != never {
		w.flags &^= slot.Timed
		c.expireAt(w, s.deadline)
	}
	w.past = &s.past
}

// restored is an entry that is waiting for the rest of its snapshot to be checked.
type restored[K comparable, V any] struct {
	key   K
	value V
	saved
}

// saved is what a snapshot keeps beside a key and a value, on the cache's clock.
type saved struct {
	deadline int64
	past
	cost   float64
	pinned bool
}

// past is the times that a restored entry carries over: never, if it has none.
type past struct{ lastUse, refresh int64 }

// choose reads a whole snapshot, and returns the entries that there is room for.
func (c *Cache[K, V]) choose(ctx context.Context, in io.Reader) (chosen []restored[K, V], err error) {
	codecs, room := c.codecs(), c.Limit()-c.Weight()
	err = c.scan(ctx, in, codecs.name(), func(record snapshot.Record, s saved) (err error) {
		if room <= 0 && c.config.Weigher == nil {
			return nil
		}
		e := restored[K, V]{saved: s}
		if e.key, err = codecs.key.Decode(record.Key); err != nil {
			return err
		}
		if e.value, err = codecs.value.Decode(record.Value); err != nil {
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

// scan reads a whole snapshot, and passes decode the entries that have not expired.
func (c *Cache[K, V]) scan(ctx context.Context, in io.Reader, codec string, decode func(snapshot.Record, saved) error) error {
	if err := c.usable(ctx); err != nil {
		return err
	}
	r, err := snapshot.NewReader(in)
	if err != nil {
		return err
	}
	if r.Codec != codec {
		return fmt.Errorf("%w: its key and value codecs are %q, and the cache's are %q", ErrBadSnapshot, r.Codec, codec)
	}
	at := c.clock.moment()
	for i := 1; ; i++ {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err := errors.Join(err, c.usable(ctx)); err != nil {
			return err
		}
		s := saved{
			deadline: at.clockOf(record.Deadline), cost: record.Cost, pinned: record.Pinned,
			past: past{at.clockOf(record.LastUse), at.clockOf(record.Refresh)},
		}
		if idle := c.config.IdleTTL != 0 && s.lastUse <= at.now-int64(c.config.IdleTTL); idle || s.deadline <= at.now {
			continue
		}
		if err := decode(record, s); err != nil {
			return fmt.Errorf("%w: decoding entry %d: %w", ErrBadSnapshot, i, err)
		}
	}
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

// moment is one instant on both the cache's clock and the calendar.
type moment struct {
	now  int64
	wall time.Time
}

func (c *clock) moment() moment {
	if c.injected == nil {
		t := time.Now()
		return moment{int64(t.Sub(c.base)), t.Round(0)}
	}
	now := c.now()
	return moment{now, c.base.Add(time.Duration(now)).Round(0)}
}

func (m moment) wallOf(t int64) time.Time {
	if t == never {
		return time.Time{}
	}
	return m.wall.Add(time.Duration(t - m.now))
}

// clockOf is the inverse of wallOf. A time before the cache was made is negative.
func (m moment) clockOf(t time.Time) int64 {
	const longAgo = -Forever / 4 // leaves room to subtract
	if t.IsZero() {
		return never
	}
	d := max(t.Sub(m.wall), longAgo)
	if d < 0 {
		return m.now + int64(d)
	}
	return after(m.now, d)
}
