package core

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/winnowcache/winnow/internal/slot"
)

// Tags is a set of names, sorted, each after its length.
type Tags string

// MakeTags returns the set of the given names.
func MakeTags(names []string) Tags {
	var packed []byte
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		packed = append(binary.AppendUvarint(packed, uint64(len(name))), name...)
	}
	return Tags(packed)
}

// All yields the names.
func (t Tags) All() iter.Seq[string] {
	return func(yield func(string) bool) {
		for t != "" {
			n, width := binary.Uvarint([]byte(t[:min(len(t), binary.MaxVarintLen64)]))
			if !yield(string(t[width : width+int(n)])) {
				return
			}
			t = t[width+int(n):]
		}
	}
}

// label is the tags of one entry, and its places in their lists.
type label struct {
	tags  Tags
	links []link
	slot  uint32
	stale *staleEntry // in place of slot
}

// link is a member of a tag's circular list.
type link struct {
	older, newer *link
	label        *label
}

// tagIndex finds a shard's entries by tag. It holds nothing for a tag that no entry
// has. The zero value is empty.
type tagIndex struct {
	lists  map[string]tagList
	labels map[uint32]*label // of the entries that are Tagged
	peak   int               // of len(lists)
}

type tagList struct {
	oldest *link
	len    int
}

func (x *tagIndex) add(n uint32, tags Tags) {
	if x.lists == nil {
		x.lists = map[string]tagList{}
	}
	if x.labels == nil {
		x.labels = map[uint32]*label{}
	}
	l := &label{tags: tags, slot: n}
	for range tags.All() {
		l.links = append(l.links, link{label: l})
	}
	i := 0
	for tag := range tags.All() {
		k, list := &l.links[i], x.lists[tag]
		if i++; list.oldest == nil {
			list.oldest, k.older = k, k
		}
		k.newer, k.older = list.oldest, list.oldest.older
		k.older.newer, k.newer.older = k, k
		x.lists[tag] = tagList{list.oldest, list.len + 1}
	}
	x.labels[n], x.peak = l, max(x.peak, len(x.lists))
}

// detach returns a slot's label, which stays in its lists.
func (x *tagIndex) detach(n uint32) *label {
	l := x.labels[n]
	if delete(x.labels, n); len(x.labels) == 0 {
		x.labels = nil
	}
	return l
}

func (x *tagIndex) remove(l *label) {
	i := 0
	for tag := range l.tags.All() {
		k, list := &l.links[i], x.lists[tag]
		k.older.newer, k.newer.older = k.newer, k.older
		if i++; list.oldest == k {
			list.oldest = k.newer
		}
		if list.len--; list.len == 0 {
			delete(x.lists, tag)
		} else {
			x.lists[tag] = list
		}
	}
	// A Go map does not shrink.
	if len(x.lists) < x.peak/4 || len(x.lists) == 0 {
		old := x.lists
		x.lists, x.peak = nil, len(old)
		for tag, list := range old {
			if x.lists == nil {
				x.lists = make(map[string]tagList, len(old))
			}
			x.lists[tag] = list
		}
	}
}

// renumber follows a compaction that moved the entry in slot order[i] to the ith slot.
func (x *tagIndex) renumber(order []uint32) {
	if old := x.labels; old != nil {
		x.labels = make(map[uint32]*label, len(old))
		for i, from := range order {
			if l := old[from]; l != nil {
				l.slot = slot.Nth(i)
				x.labels[l.slot] = l
			}
		}
	}
}

// bytes estimates the size of the index, for entries with one tag.
func (x *tagIndex) bytes() int { return 112*len(x.labels) + 48*x.peak }

// tagsOf returns the tags of the entry in a slot.
func (s *shard) tagsOf(n uint32) Tags {
	if l := s.tags.labels[n]; l != nil {
		return l.tags
	}
	return ""
}

// retag gives an entry other tags, or none.
func (s *shard) retag(n uint32, tags Tags) {
	if s.tagsOf(n) == tags {
		return
	}
	if l := s.tags.detach(n); l != nil {
		s.tags.remove(l)
	}
	if tags != "" {
		s.tags.add(n, tags)
		s.cache.noteExtended()
	}
}

// DeleteTagged removes the entries that have a tag, and returns how many were alive. A
// load in flight will not store a value with that tag.
func (c *Cache) DeleteTagged(tag string) (deleted int) {
	var p panics
	left, steps := make(map[*shard]int), uint64(0)
	c.inTurns(&p, Op{}, func(s *shard, op *Op) (more bool) {
		s.claim.Lock() // A Compute would store what it made of the old value.
		defer s.claim.Unlock()
		s.lock()
		defer s.unlock(op)
		// Entries that get the tag meanwhile join the other end of its list, and are
		// not waited for.
		if steps != c.resharder.steps {
			clear(left)
			steps = c.resharder.steps
		}
		n, begun := left[s]
		if !begun {
			n = s.tags.lists[tag].len
			s.watches.bar(s, tag)
		}
		if delete(left, s); n == 0 {
			return false
		}
		s.evictor.catchUp()
		op.hasNow = false
		for batch := 0; batch < shedBatch && n > 0 && s.tags.lists[tag].len > 0; batch, n = batch+1, n-1 {
			if s.deleteLabelled(op, s.tags.lists[tag].oldest.label) {
				deleted++
			}
		}
		s.tidy()
		if more = n > 0 && s.tags.lists[tag].len > 0; more {
			left[s] = n
		}
		return more
	})
	p.raise()
	return deleted
}

// deleteLabelled removes an entry, and reports whether it was alive.
func (s *shard) deleteLabelled(op *Op, l *label) bool {
	if l.stale == nil {
		h := s.view.At(l.slot)
		if h.Load()&slot.Timed == 0 || !s.expire(op, l.slot) {
			op.Hash = s.view.Hash(h)
			s.supersede(op, s.view.KeyRef(h))
			defer s.cache.observeDelete(op.Hash)
			s.remove(op, l.slot, Deleted)
			if s.stats != nil {
				s.stats.tagDeletes++
			}
			return true
		}
	}
	if l.stale != nil {
		s.dropStale(op, l.stale)
	}
	return false
}
