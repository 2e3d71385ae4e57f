package ordered

import (
	"iter"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/internal/policies/list"
	"github.com/winnowcache/winnow/policy"
)

// queues is the two lists of 2Q and ARC as a policy. New entries may start on probation, a
// FIFO queue that a hit leads out of, into the main LRU list. If none does, the
// policy is plain LRU.
//
// The engine can name its coldest key only by listing every entry, so the policy
// keeps a copy of each key. One value serves as all the policies that the engine
// asks for, so that compaction loses nothing: see restart.
type queues[K comparable] struct {
	rules Probation[K]

	// Guarded by the Cache's caller. Only its writes insert and evict.
	incoming  entry[K] // what the write in progress inserts
	evictions uint

	// Guarded by the shard's lock.
	links           list.Links
	main, probation list.List

	// Stored under the shard's lock. Hits must not wait for mu.
	first atomic.Uint32 // the slot that Order starts with, or list.None

	// Stored under both the shard's lock and mu, and loaded under either.
	mu      sync.Mutex
	entries []entry[K] // by slot

	// Guarded by mu.
	survivors []entry[K] // those yet to be inserted again, in Order
}

type entry[K comparable] struct {
	key       K
	probation bool // a hit clears it without mu, so only the policy's methods read it
}

func (q *queues[K]) factory() policy.Factory {
	return policy.Spec{Name: "golang-lru", Hits: policy.HitRecord, New: q.restart}
}

// restart empties the policy. After compaction the engine inserts the same
// entries again, in the same order, under new slot numbers.
func (q *queues[K]) restart(policy.Table) policy.Policy {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.survivors = make([]entry[K], 0, q.main.Len()+q.probation.Len())
	for s := range q.Order() {
		q.survivors = append(q.survivors, q.entries[s])
	}
	q.links, q.main, q.probation, q.entries = list.Links{}, list.List{}, list.List{}, nil
	q.publishFirst()
	return q
}

// dropSurvivors follows a Clear, after which no entry returns.
func (q *queues[K]) dropSurvivors() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.survivors = nil
}

// firstKey returns the key that Order starts with. It needs no lock held.
func (q *queues[K]) firstKey() (key K, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if s := q.first.Load(); s != list.None {
		return q.entries[s].key, true
	}
	return key, false
}

func (q *queues[K]) publishFirst() {
	first, second := q.lists()
	s := first.Oldest()
	if s == list.None {
		s = second.Oldest()
	}
	if q.first.Load() != s {
		q.first.Store(s)
	}
}

func (q *queues[K]) listOf(s policy.Slot) *list.List {
	if q.entries[s].probation {
		return &q.probation
	}
	return &q.main
}

func (q *queues[K]) Insert(e policy.Entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.entries = column.Reach(q.entries, e.Slot)
	if !e.Warm {
		q.entries[e.Slot] = q.incoming
	} else if q.entries[e.Slot], q.survivors = q.survivors[0], q.survivors[1:]; len(q.survivors) == 0 {
		q.survivors = nil
	}
	q.links.Push(q.listOf(e.Slot), e.Slot)
	q.publishFirst()
}

func (q *queues[K]) Hit(s policy.Slot) {
	// Under LRU the first test spares a hit the cache line of its entry.
	if q.probation.Len() > 0 && q.entries[s].probation {
		q.entries[s].probation = false
		q.links.Remove(&q.probation, s)
		q.links.Push(&q.main, s)
	} else {
		q.links.Renew(&q.main, s)
	}
	q.publishFirst()
}

func (q *queues[K]) Remove(s policy.Slot) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.links.Remove(q.listOf(s), s)
	q.entries[s] = entry[K]{}
	q.publishFirst()
}

func (q *queues[K]) Evict() policy.Slot {
	s, n := q.main.Oldest(), q.probation.Len()
	if s == list.None || n > 0 && q.rules.Yields(n) {
		s = q.probation.Oldest()
	}
	if q.rules.OnVictim != nil {
		q.rules.OnVictim(q.entries[s].key, q.entries[s].probation)
	}
	q.Remove(s)
	q.evictions++
	return s
}

func (q *queues[K]) lists() (first, second *list.List) {
	if q.rules.ListedFirst {
		return &q.probation, &q.main
	}
	return &q.main, &q.probation
}

func (q *queues[K]) Order() iter.Seq[policy.Slot] { return q.links.All(q.lists()) }

func (q *queues[K]) Bytes() int {
	return q.links.Bytes() + len(q.entries)*int(reflect.TypeFor[entry[K]]().Size())
}
