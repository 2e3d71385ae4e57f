//go:build go1.25

package tests

import (
	"slices"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// model is the whole API over a map. It does not predict which entries a policy
// evicts: it sees which are gone, and checks that they had to go and were free to.
// It never touches an expired entry unasked, so that every call meets some.
type model struct {
	cache  *intCache
	config intConfig
	scope  policy.Scope
	clock  fakeClock
	told   journal

	limit    int64
	serial   int
	entries  map[int]modelEntry
	stale    map[int]modelEntry    // expired, and perhaps still kept
	notFound map[int]time.Duration // until when
	expired  []intRemoval          // not yet reported
	unswept  int64                 // the most that expired entries can still weigh
	due      []intRemoval          // to be reported by the present call
	stats    winnow.Stats
}

type modelEntry struct {
	value             int
	deadline, lastUse time.Duration
	pinned, modified  bool
	tags              winnow.Tags
}

const modelWeights = 6 // a value's weight is its remainder by this

func newModel(t *rapid.T, l layout) *model {
	m := &model{
		scope: scopeOf(t, l.policy), limit: rapid.Int64Range(1, 8).Draw(t, "limit"),
		entries: map[int]modelEntry{}, stale: map[int]modelEntry{}, notFound: map[int]time.Duration{},
	}
	option := func(name string) bool { return rapid.IntRange(0, 2).Draw(t, name) == 2 }
	m.config = intConfig{
		Capacity: int(m.limit), Policy: l.policy, Now: m.clock.Now,
		Shards: rapid.SampledFrom([]int{1, 2, 3, 17}).Draw(t, "shards"),
		Hash:   func(key int) uint64 { return uint64(key) }, // so that a failure repeats
		Stats:  rapid.Bool().Draw(t, "Stats"),
	}
	if option("weights") {
		m.config.Capacity, m.config.MaxWeight = 0, m.limit
		m.config.Weigher = func(_, value int) int64 { return int64(value % modelWeights) }
	}
	if rapid.Bool().Draw(t, "OnRemove") {
		m.config.OnRemove = m.told.add
	}
	if option("TTL") {
		m.config.TTL = 10
	}
	if option("IdleTTL") {
		m.config.IdleTTL = 7
	}
	if option("NotFoundTTL") {
		m.config.NotFoundTTL = 9
	}
	if option("StaleIfError") {
		m.config.StaleIfError = 6
	}
	if option("ClockResolution") {
		m.config.ClockResolution = time.Hour // Every deadline but Forever is near.
	}
	var err error
	m.cache, err = winnow.New(m.config)
	require.NoError(t, err)
	return m
}

func (m *model) now() time.Duration { return time.Duration(m.clock.elapsed.Load()) }

func (m *model) weigh(value int) int64 {
	if m.config.Weigher == nil {
		return 1
	}
	return m.config.Weigher(0, value)
}

func (m *model) end(e modelEntry) time.Duration {
	if m.config.IdleTTL == 0 {
		return e.deadline
	}
	return min(e.deadline, e.lastUse+m.config.IdleTTL)
}

func (m *model) outOfScope(e modelEntry) bool {
	return m.scope == policy.ScopeNone || m.scope == policy.ScopeExpiring && m.end(e) == winnow.Forever
}

// weights returns the weight of all entries, and of those that cannot be evicted
// other than the given key's.
func (m *model) weights(except int) (all, held int64) {
	for key, e := range m.entries {
		if all += m.weigh(e.value); key != except && (e.pinned || m.outOfScope(e)) {
			held += m.weigh(e.value)
		}
	}
	return all, held
}

func (m *model) remove(key int, cause winnow.Cause) {
	e, ok := m.entries[key]
	if !ok {
		return
	}
	delete(m.entries, key)
	*[]*uint64{&m.stats.Evicted, &m.stats.Expired, &m.stats.Deleted, &m.stats.Replaced, &m.stats.Cleared}[cause]++
	r := intRemoval{Key: key, Value: e.value, Cause: cause, Modified: e.modified}
	if cause == winnow.Expired {
		m.stale[key] = e
		m.expired, m.unswept = append(m.expired, r), m.unswept+m.weigh(e.value)
	} else {
		m.due = append(m.due, r)
	}
}

func (m *model) delete(key int) {
	m.remove(key, winnow.Deleted)
	delete(m.notFound, key)
	delete(m.stale, key)
}

func (m *model) deadlineIn(ttl time.Duration) time.Duration {
	if ttl == 0 || ttl == winnow.Forever {
		return winnow.Forever
	}
	return m.now() + ttl
}

func (m *model) put(key, value int, o winnow.EntryOptions) (err error) {
	old, had := m.entries[key]
	delete(m.notFound, key)
	delete(m.stale, key)
	switch _, held := m.weights(key); {
	case o.TTL < 0:
		err = winnow.ErrBadTTL
	case m.weigh(value) > m.limit:
		err = winnow.ErrTooLarge
	case m.weigh(value) > m.limit-held:
		err = winnow.ErrFull
	}
	if err != nil {
		if m.stats.Refusals++; had && !m.outOfScope(old) {
			m.remove(key, winnow.Deleted)
		}
		return err
	}
	if o.TTL == 0 {
		o.TTL = m.config.TTL
	}
	e := modelEntry{value: value, deadline: m.deadlineIn(o.TTL), lastUse: m.now(), pinned: o.Pin, modified: had || o.Modified, tags: o.Tags}
	if had && o.KeepTTL {
		e.deadline = old.deadline
	}
	m.remove(key, winnow.Replaced)
	m.entries[key] = e
	m.stats.Insertions++
	return nil
}

func (m *model) edit(key int, change func(*modelEntry)) bool {
	e, ok := m.entries[key]
	if ok {
		change(&e)
		m.entries[key] = e
	}
	return ok
}

func (m *model) request(key int) (hit bool) {
	if hit = m.edit(key, func(e *modelEntry) { e.lastUse = m.now() }); hit {
		m.stats.Hits++
	} else {
		m.stats.Misses++
	}
	return hit
}

func (m *model) expect(t *rapid.T, key, value int, ok bool) {
	t.Helper()
	e, present := m.entries[key]
	require.Equal(t, []any{e.value, present}, []any{value, ok}, "key %d", key)
}

// settle follows every call. It compares the live entries and the reports.
func (m *model) settle(t *rapid.T) {
	for key, e := range m.entries {
		if m.now() >= m.end(e) {
			m.remove(key, winnow.Expired)
		}
	}
	wanted, _ := m.weights(-1)
	evicted := int64(0)
	for key, e := range m.entries {
		value, ok := m.cache.Peek(key)
		if !ok {
			require.False(t, e.pinned || m.outOfScope(e), "key %d may not be evicted", key)
			require.Greater(t, wanted+m.unswept, m.limit, "key %d was evicted while there was room", key)
			m.remove(key, winnow.Evicted)
			evicted++
		} else if value != e.value {
			t.Fatalf("key %d has the value %d, not %d", key, value, e.value)
		}
	}
	if weight, _ := m.weights(-1); weight > m.limit {
		t.Fatalf("the entries weigh %d, and the limit is %d", weight, m.limit)
	}
	if m.config.Weigher == nil && evicted > max(0, wanted+m.unswept-m.limit) {
		t.Fatalf("%d entries were evicted, which is more than had to be", evicted)
	}
	if m.config.OnRemove != nil {
		told := slices.DeleteFunc(m.told.take(), func(r intRemoval) bool {
			i := slices.Index(m.expired, r)
			if i >= 0 {
				m.expired, m.unswept = slices.Delete(m.expired, i, i+1), m.unswept-m.weigh(r.Value)
			}
			return i >= 0
		})
		require.ElementsMatch(t, m.due, told)
	}
	m.due = nil
}

// audit compares the totals, which frees every expired entry.
func (m *model) audit(t *rapid.T) {
	weight, _ := m.weights(-1)
	got, want := m.cache.Stats(), winnow.Stats{}
	if m.config.Stats {
		want = m.stats
	}
	want.Entries, want.Weight = len(m.entries), weight
	got.Bytes, got.Locks, got.Contended, got.LockWait, got.LockHold = 0, 0, 0, 0, 0
	require.Equal(t, want, got)
	require.Equal(t, []int64{int64(len(m.entries)), weight, m.limit},
		[]int64{int64(m.cache.Len()), m.cache.Weight(), m.cache.Limit()})
	m.settle(t)
	var kept []intRemoval
	m.unswept = 0
	for _, r := range m.expired {
		if e, ok := m.mayBeStale(r.Key); ok && e.value == r.Value {
			kept, m.unswept = append(kept, r), m.unswept+m.weigh(r.Value)
		} else if m.config.OnRemove != nil {
			t.Fatalf("%+v expired and was not reported", r)
		}
	}
	m.expired = kept
}

// mayBeStale returns the entry that a failed load of the key may get.
func (m *model) mayBeStale(key int) (modelEntry, bool) {
	e, ok := m.stale[key]
	return e, ok && m.now() < m.end(e)+m.config.StaleIfError
}

func (m *model) clear() {
	clear(m.stale)
	for key := range m.entries {
		m.remove(key, winnow.Cleared)
	}
	clear(m.notFound)
}
