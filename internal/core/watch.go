package core

import (
	"slices"
	"strings"

	"github.com/winnowcache/winnow/arena"
)

// Watch learns whether its key is written or deleted. A load keeps one, and stores
// its result only if that is still intact:
//
//	load: watch, run loader .............. write: broken, so store nothing
//	Set:                    break, store
//
// Both steps happen under the shard's lock, which guards the fields.
type Watch struct {
	Hash  uint64
	Key   arena.Ref // on the heap
	Owner any

	barred   []string // the tags that were deleted meanwhile
	next     *Watch   // in its chain, which runs from newest to oldest
	linked   bool
	broken   bool
	landed   bool // its load has reached the cache
	guarding bool // the key has an entry, so the watch counts in the shard's guards
}

// Broken reports whether a write or a delete has overtaken the watch.
func (w *Watch) Broken() bool { return w.broken }

// Barred reports whether a tag has been deleted since the watch began. The load's value
// may turn out to have it.
func (w *Watch) Barred() bool { return w.barred != nil }

// admits reports whether the load may store a value with the given tags.
func (w *Watch) admits(tags Tags) bool {
	for tag := range tags.All() {
		if slices.Contains(w.barred, tag) {
			return false
		}
	}
	return !w.broken
}

// mostBarred is how many tags a watch remembers before it breaks instead.
const mostBarred = 64

func (t *watches) bar(s *shard, tag string) {
	for _, w := range t.appendTo(nil) {
		if len(w.barred) == mostBarred {
			s.breakWatch(w)
		} else if !w.broken && !slices.Contains(w.barred, tag) {
			w.barred = append(w.barred, strings.Clone(tag))
		}
	}
}

// watches is a shard's table of those that have not ended.
type watches struct {
	chains      []*Watch // a power of two
	len, intact int32
}

// keptChains is the size of table that stays when the last watch ends.
const keptChains = 8

func (t *watches) chain(hash uint64) **Watch { return &t.chains[int(hash>>8)&(len(t.chains)-1)] }

func (t *watches) appendTo(all []*Watch) []*Watch {
	for _, w := range t.chains {
		for ; w != nil; w = w.next {
			all = append(all, w)
		}
	}
	return all
}

func (t *watches) link(w *Watch) {
	chain := t.chain(w.Hash)
	w.next, *chain, w.linked = *chain, w, true
}

// Newest returns the key's last watch that is intact and whose load has yet to land.
func (k Locked) Newest(key arena.Ref) *Watch {
	if t := &k.op.shard.watches; t.intact != 0 {
		for w := *t.chain(k.op.Hash); w != nil; w = w.next {
			if !w.broken && !w.landed && w.Hash == k.op.Hash && k.op.shard.view.SameKey(w.Key, key) {
				return w
			}
		}
	}
	return nil
}

// Begin starts a watch. If the key has an entry, even an expired one, the caller
// says so, and overwrites in the shard then take its lock.
func (k Locked) Begin(w *Watch, present bool) {
	k.op.shard.watches.add(w)
	k.op.shard.guard(w, present)
}

func (t *watches) add(w *Watch) {
	if int(t.len) >= len(t.chains) {
		all := t.appendTo(nil)
		t.chains = make([]*Watch, max(2, 4*len(t.chains)))
		for _, older := range slices.Backward(all) {
			t.link(older)
		}
	}
	if t.link(w); !w.broken {
		t.intact++
	}
	t.len++
}

// End ends a watch, and so breaks it. It may be called again.
func (k Locked) End(w *Watch) { k.op.shard.endWatch(w) }

func (s *shard) endWatch(w *Watch) {
	if !w.linked {
		return
	}
	t := &s.watches
	s.breakWatch(w)
	at := t.chain(w.Hash)
	for *at != w {
		at = &(*at).next
	}
	*at, w.next, w.linked = w.next, nil, false
	if t.len--; t.len == 0 && len(t.chains) > keptChains {
		t.chains = nil
	}
}

func (s *shard) guard(w *Watch, on bool) {
	switch {
	case on && !w.guarding:
		s.guards.Add(1)
	case !on && w.guarding:
		s.guards.Add(-1)
	}
	w.guarding = on
}

func (s *shard) breakWatch(w *Watch) {
	if !w.broken {
		w.broken = true
		s.watches.intact--
		s.guard(w, false)
	}
}

func (s *shard) breakWatches() {
	for _, w := range s.watches.appendTo(nil) {
		s.breakWatch(w)
	}
}

// breakWatches breaks every watch, and empties the shadow.
func (c *Cache) breakWatches() {
	c.resharder.moves.RLock()
	for _, s := range c.shards() {
		s.mu.Lock()
		s.breakWatches()
		s.mu.Unlock()
	}
	c.resharder.moves.RUnlock()
	if c.shadow != nil {
		c.shadow.Clear()
	}
}

// supersede forgets what loads know, or are about to know, of a key that op is
// changing. If op is a load's, it spares the watches that began after that load.
// Its own goes on guarding until it ends: an overwrite must not come between this
// and the change.
func (s *shard) supersede(op *Op, key arena.Ref) {
	if s.watches.intact != 0 {
		newer := op.Watch != nil
		for w := *s.watches.chain(op.Hash); w != nil; w = w.next {
			switch {
			case w == op.Watch:
				newer, w.landed = false, true
			case w.broken || w.Hash != op.Hash || !s.view.SameKey(w.Key, key):
			case newer:
				s.guard(w, true)
			default:
				s.breakWatch(w)
			}
		}
	}
	if shadow := s.cache.shadow; shadow != nil {
		if matches, more := shadow.View(op.Hash).Index.Bucket(op.Hash, 0).Match(op.Hash); matches != 0 || more {
			shadow.Delete(&Op{Hash: op.Hash}, key, arena.Ref{})
		}
	}
}
