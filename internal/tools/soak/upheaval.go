package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/winnowcache/winnow"
)

// upheaval makes a call on the whole cache. One worker resizes and one clears, so
// that each knows what its call should have left.
func (w *worker) upheaval() {
	switch n := w.rng.IntN(8); {
	case n == 0:
		w.scan()
	case n == 1 && w.id == 2:
		w.save()
	case n == 1:
		w.restore()
	case n == 7 && w.id == 3:
		if err := w.cache.Reshard(1 + w.rng.IntN(mostShards>>w.rng.IntN(4))); err != nil {
			w.fail(err)
		}
	case n > 4 || w.lasting:
		w.checkStats()
	case w.id == 0:
		w.resize()
	case w.id == 1 && n == 2:
		w.clear()
	case w.id == 2:
		w.tide()
	}
}

func (w *worker) floors() []uint64 {
	floors := make([]uint64, len(w.backend))
	for key := range floors {
		floors[key] = w.backend[key].floor.Load()
	}
	return floors
}

func (w *worker) scan() {
	floors, entries := w.floors(), w.cache.All()
	if w.rng.IntN(2) == 0 {
		entries = w.cache.Hottest()
	}
	for name, v := range entries {
		if w.whole(name, v) {
			w.fresh(v.key, floors[v.key], v)
		}
	}
}

func (w *worker) checkStats() {
	s, last := w.cache.Stats(), w.stats
	switch w.stats = s; {
	case s.Insertions != uint64(s.Entries)+removals(s):
		w.failf("guarantee 18: the counters do not reconcile: %+v", s)
	case s.Hits < last.Hits || s.Misses < last.Misses || s.Insertions < last.Insertions || removals(s) < removals(last):
		w.failf("guarantee 18: the counters fell from %+v to %+v", last, s)
	case w.cache.Weight() > w.limit:
		w.failf("guarantee 6: the weight was above %d", w.limit)
	}
}

func (w *worker) resize() {
	w.counts[resized].Add(1)
	limit := max(1, w.limit>>w.rng.IntN(2)>>(3*w.rng.IntN(2)))
	if err := w.cache.Resize(limit); errors.Is(err, winnow.ErrFull) {
		return
	} else if err != nil || w.cache.Weight() > limit {
		w.fail(errors.Join(err, fmt.Errorf("guarantee 6: the weight is %d after Resize(%d)", w.cache.Weight(), limit)))
	}
}

func (w *worker) clear() {
	w.counts[cleared].Add(1)
	w.clears.Add(1)
	defer w.clears.Add(1)
	w.cache.Clear()
	if _, ok := w.cache.Peek(w.names[w.id]); ok {
		w.failf("guarantee 1: key %d outlived Clear", w.id)
	}
}

// tide writes all of the worker's keys and then deletes nearly every entry, which
// makes shards grow and compact.
func (w *worker) tide() {
	for key := firstOwned + w.id; key < len(w.names); key += workers {
		w.put(key, winnow.EntryOptions{})
	}
	w.cache.DeleteFunc(func(name string, v value) bool { return w.whole(name, v) && v.key >= firstOwned })
}

// save restores a snapshot into another cache, since in this one it would bring
// back values that have been deleted since.
func (w *worker) save() {
	w.counts[saved].Add(1)
	floors := w.floors()
	var snapshot bytes.Buffer
	limit := 1 + w.rng.IntN(len(w.names))
	other := w.scratch(limit)
	if err := errors.Join(w.cache.Save(context.Background(), &snapshot), other.Restore(context.Background(), &snapshot)); err != nil {
		w.failf("guarantee 20: %w", err)
	}
	for name, v := range other.All() {
		if limit--; w.whole(name, v) {
			w.fresh(v.key, floors[v.key], v)
		}
	}
	if limit < 0 {
		w.failf("guarantee 6: Restore went over the limit")
	}
}

// restore adds the keys that never change, beside the other workers' calls.
func (w *worker) restore() {
	w.counts[restored].Add(1)
	source := w.scratch(firstOwned)
	for key := firstFixed; key < firstOwned; key++ {
		source.Set(w.names[key], w.newValue(key, 0))
	}
	var snapshot bytes.Buffer
	if err := errors.Join(source.Save(context.Background(), &snapshot), w.cache.Restore(context.Background(), &snapshot)); err != nil {
		w.failf("guarantee 20: %w", err)
	}
}

// scratch returns a cache that is dropped without Close, and so shows in the heap
// if that leaks it.
func (w *worker) scratch(capacity int) *winnow.Cache[string, value] {
	c, err := winnow.New(winnow.Config[string, value]{Capacity: capacity, Now: w.config.Now, ValueCodec: codec{w.subject}})
	if err != nil {
		panic(err) // The configuration is fixed.
	}
	return c
}
