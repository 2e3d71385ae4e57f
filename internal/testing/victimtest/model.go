package victimtest

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// Check is rapid.Check with a fixed seed, unless -rapid.seed gives another.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		require.NoError(t, seed.Set("1"))
	}
	rapid.Check(t, property)
}

// Entry is an entry of a model.
type Entry struct {
	Key      int
	Accesses []int // the times of its insertion and hits
	Modified bool

	Count, Stamp, Level int // for the model's own use
}

// Last returns the time of the last access.
func (e *Entry) Last() int { return e.Accesses[len(e.Accesses)-1] }

// Model is a policy written for clarity alone. Only Victim is required.
type Model struct {
	Capacity int
	Now      int      // requests so far
	Queue    []*Entry // in the order of insertion, until the model changes it

	Inserted func(*Entry)
	Hit      func(*Entry)
	Leaving  func(*Entry) // evicted or deleted, but still in Queue
	// Victim returns the entry to evict from a full cache.
	Victim func() *Entry
	// Allowed stands in for Victim where the choice is random.
	Allowed func(victim *Entry) bool
}

// Requeue moves an entry to the end of the queue.
func (m *Model) Requeue(e *Entry) { m.Queue = append(without(m.Queue, e), e) }

// Least returns the first entry in the queue whose rank is lowest.
func (m *Model) Least(rank func(*Entry) int) *Entry {
	return slices.MinFunc(m.Queue, func(a, b *Entry) int { return cmp.Compare(rank(a), rank(b)) })
}

// At returns the entries of a level, in the queue's order.
func (m *Model) At(level int) []*Entry {
	return slices.DeleteFunc(slices.Clone(m.Queue), func(e *Entry) bool { return e.Level != level })
}

func without(queue []*Entry, e *Entry) []*Entry {
	return slices.DeleteFunc(queue, func(other *Entry) bool { return other == e })
}

func (m *Model) find(key int) *Entry {
	if i := slices.IndexFunc(m.Queue, func(e *Entry) bool { return e.Key == key }); i >= 0 {
		return m.Queue[i]
	}
	return nil
}

func (m *Model) remove(e *Entry) {
	m.Leaving(e)
	m.Queue = without(m.Queue, e)
}

// History is a model's record of evicted entries, oldest first.
type History []*Entry

// Add records an entry, beside at most limit older ones.
func (h *History) Add(e *Entry, limit int) {
	if *h = (*h)[max(0, len(*h)-limit):]; limit > 0 {
		*h = append(*h, e)
	}
}

// Take removes and returns a key's entry, or nil.
func (h *History) Take(key int) *Entry {
	e := (&Model{Queue: *h}).find(key)
	*h = without(*h, e)
	return e
}

// Match checks that a policy evicts what a model does, under random reads,
// overwrites and deletes, at capacities from 1 to 16. define fills in the model.
func Match(t *testing.T, factory policy.Factory, define func(*Model)) {
	t.Helper()
	Check(t, func(t *rapid.T) {
		nothing := func(*Entry) {}
		m := &Model{Capacity: rapid.IntRange(1, 16).Draw(t, "capacity"), Inserted: nothing, Hit: nothing, Leaving: nothing}
		define(m)
		var victim winnow.Removal[int, int]
		c, err := winnow.New(winnow.Config[int, int]{
			Capacity: m.Capacity, Shards: 1, Policy: factory,
			OnRemove: func(r winnow.Removal[int, int]) { victim = r },
		})
		require.NoError(t, err)

		// Drawing one seed, and not each step, gives long and even runs quickly.
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for step := range rapid.IntRange(0, 4).Draw(t, "hundreds")*100 + 50 {
			key, op := random.IntN(1+random.IntN(3*m.Capacity+1)), random.IntN(16)
			e := m.find(key)
			if op == 0 {
				if c.Delete(key); e != nil {
					m.remove(e)
				}
				continue
			}
			m.Now++
			overwrite := op < 4
			if e == nil || overwrite {
				c.Set(key, 0)
			} else if _, ok := c.Get(key); !ok {
				t.Fatalf("step %d: key %d is missing", step, key)
			}
			if e != nil {
				e.Accesses, e.Modified = append(e.Accesses, m.Now), e.Modified || overwrite
				m.Hit(e)
				continue
			}
			if len(m.Queue) == m.Capacity {
				got := m.find(victim.Key)
				if !m.agrees(got) || got.Modified != victim.Modified {
					t.Fatalf("step %d: the model would not evict %+v for key %d", step, victim, key)
				}
				m.remove(got)
			}
			e = &Entry{Key: key, Accesses: []int{m.Now}}
			m.Queue = append(m.Queue, e)
			m.Inserted(e)
		}
	})
}

func (m *Model) agrees(victim *Entry) bool {
	if m.Allowed != nil {
		return victim != nil && m.Allowed(victim)
	}
	return victim == m.Victim()
}
