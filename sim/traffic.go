package sim

import (
	"cmp"
	"math"
	"math/bits"
	"time"

	"github.com/winnowcache/winnow"
)

const (
	// fillWindow is how soon after a miss a write of its key counts as the answer to it.
	fillWindow = 5 * time.Second
	// A habit is judged from fewestHabit misses on, and by about the last mostHabit.
	fewestHabit, mostHabit = 16, 1 << 10
	// An interpreter remembers memosPerEntry keys for each entry of its cache, within bounds.
	memosPerEntry, fewestMemos, mostMemos = 16, 1 << 12, 1 << 18
)

// interpreter turns what happened in one cache into requests that hold for a cache
// of any size. A service's writes depend on its misses, so they cannot be replayed as
// they are: the write that answers a miss becomes a Fill, which a cache that hit
// leaves out, and a hit becomes a Get if a miss would have been answered.
type interpreter struct {
	settings winnow.Settings
	memos    []memo // by key, one to a slot
	habits   [origins]habit
	// The last write's, for a key of which nothing is known.
	ttl  time.Duration
	size uint32

	started    bool
	start, now time.Duration
}

// origin is how a key was last stored.
type origin uint8

const (
	unknown origin = iota
	answer         // in answer to a miss
	unasked        // by any other write
	origins
)

// memo is what is known of a key.
type memo struct {
	key                   uint64
	ttl, deadline, missed time.Duration
	size                  uint32
	origin                origin
	// stored means that ttl and deadline are set, and waiting that missed is.
	stored, waiting bool
}

// habit counts how many of the misses on keys of one origin were answered by a write.
type habit struct{ misses, fills int }

// newInterpreter returns one for a sample that fills so many entries of its cache.
func newInterpreter(settings winnow.Settings, entries int64) *interpreter {
	n := min(max(memosPerEntry*min(entries, mostMemos), fewestMemos), mostMemos)
	return &interpreter{settings: settings, memos: make([]memo, 1<<bits.Len64(uint64(n-1)))}
}

// fills reports whether the service answers most misses on keys of an origin. With
// no sign to the contrary, it does.
func (in *interpreter) fills(o origin) bool {
	h := in.habits[o]
	if h.misses < fewestHabit {
		h = habit{}
		for _, each := range in.habits {
			h.misses, h.fills = h.misses+each.misses, h.fills+each.fills
		}
	}
	return 2*h.fills >= h.misses
}

// request returns the request for an event, if a replay needs one.
func (in *interpreter) request(e *winnow.Event) (r Request, ok bool) {
	if !in.started {
		in.started, in.start = true, e.At
	}
	in.now = max(in.now, e.At-in.start)
	r = Request{Key: e.Hash, Time: in.now}
	if e.Kind == winnow.EventClear {
		r.Op = Clear
		return r, true
	}
	if e.TTL != winnow.Forever {
		r.TTL = e.TTL
	}
	if in.settings.Weighted {
		r.Size = uint32(min(e.Weight, math.MaxUint32))
	}
	m := &in.memos[scramble(e.Hash)&uint64(len(in.memos)-1)]
	if m.key != e.Hash {
		*m = memo{key: e.Hash}
	}
	switch e.Kind {
	case eventRead:
	case winnow.EventHit:
		in.meet(m, &r)
		if r.TTL = m.ttl; !in.fills(m.origin) {
			r.Op = Lookup
		}
	case winnow.EventHeld:
		in.meet(m, &r)
		r.Op = Fill
	case winnow.EventMiss:
		in.miss(m)
		r.Op, r.TTL, r.Size = Lookup, 0, cmp.Or(m.size, in.size)
	case winnow.EventWrite:
		in.write(m, &r, e.Loaded)
	case winnow.EventChange:
		if !e.OwnTTL { // A pin.
			return r, false
		}
		r.Op, m.ttl, m.deadline, m.stored = Expire, r.TTL, r.Time+r.TTL, true
	default:
		r.Op, m.waiting = Delete, false
	}
	return r, true
}

// meet notes an entry that is present. If its write was not seen, only the time that
// it has left is known, and it is taken to have begun with the usual TTL.
func (in *interpreter) meet(m *memo, r *Request) {
	if m.size = r.Size; m.stored {
		return
	}
	if m.stored, m.deadline = true, r.Time+r.TTL; r.TTL > 0 {
		m.ttl = max(r.TTL, cmp.Or(in.settings.TTL, in.ttl))
	}
}

func (in *interpreter) awaited(m *memo) bool { return m.waiting && in.now-m.missed <= fillWindow }

func (in *interpreter) miss(m *memo) {
	if in.awaited(m) { // One write answers both.
		return
	}
	m.waiting, m.missed = true, in.now
	h := &in.habits[m.origin]
	if h.misses++; h.misses > mostHabit {
		h.misses, h.fills = h.misses/2, h.fills/2
	}
}

func (in *interpreter) write(m *memo, r *Request, loaded bool) {
	answers := in.awaited(m) || loaded && m.waiting
	if answers {
		in.habits[m.origin].fills++
	}
	deadline := r.Time + r.TTL
	switch {
	case answers && (loaded || in.fills(m.origin)), loaded && in.settings.RefreshAfter > 0:
		r.Op, m.origin = Fill, answer
	case m.stored && r.TTL > 0 && r.TTL < m.ttl && deadline == m.deadline: // KeepTTL.
		r.Op, r.TTL = Update, m.ttl
	default:
		r.Op, m.origin = Set, unasked
	}
	m.ttl, m.deadline, m.size, m.stored, m.waiting = r.TTL, deadline, r.Size, true, false
	in.ttl, in.size = r.TTL, r.Size
}
