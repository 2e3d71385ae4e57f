package policytest

import (
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow/internal/policies/column"
	"github.com/winnowcache/winnow/policy"
)

// fault is a breach of the contract. It is raised as a panic, which stops the
// cache from acting on a wrong answer.
type fault struct{ text string }

func (f *fault) Error() string { return f.text }

// referee is a policy.Factory that stands between a cache and the policy under
// test, and checks every call in both directions.
type referee struct {
	spec  policy.Spec
	first atomic.Pointer[fault]
	// busy makes every hit counter read as full.
	busy bool
	// muted answers Order without asking the policy.
	muted bool
}

func (r *referee) faultf(format string, args ...any) {
	f := &fault{fmt.Sprintf(format, args...)}
	r.first.CompareAndSwap(nil, f)
	panic(f)
}

func (r *referee) Describe() (policy.Spec, error) {
	spec := r.spec
	spec.New = func(t policy.Table) policy.Policy {
		w := &watched{referee: r}
		w.inner = r.spec.New(watchedTable{t, w})
		if _, ok := w.inner.(policy.Recorder); !ok && spec.Hits == policy.HitRecord {
			r.faultf("the Spec says HitRecord, but %T is not a Recorder", w.inner)
		}
		if keeper, ok := w.inner.(policy.Keeper); ok {
			return watchedKeeper{w, keeper}
		}
		return w
	}
	return spec, nil
}

// watched is the policy of one shard, and the entries that it should hold.
type watched struct {
	*referee
	inner    policy.Policy // nil during Spec.New
	held     []bool        // by slot
	count    int
	reads    int  // of marks, in this Evict
	replaced bool // another policy has inherited from it
}

func (w *watched) holds(s policy.Slot) bool { return uint64(s) < uint64(len(w.held)) && w.held[s] }

func (w *watched) hold(s policy.Slot) {
	w.held = column.Reach(w.held, s)
	w.held[s] = true
	w.count++
}

func (w *watched) Insert(e policy.Entry) {
	w.hold(e.Slot)
	w.inner.Insert(e)
}

func (w *watched) Remove(s policy.Slot) {
	w.inner.Remove(s)
	w.held[s] = false
	w.count--
}

func (w *watched) Evict() policy.Slot {
	w.reads = 0
	s := w.inner.Evict()
	if !w.holds(s) {
		w.faultf("Evict returned slot %d, which the policy does not hold", s)
	}
	w.held[s] = false
	w.count--
	return s
}

func (w *watched) Hit(s policy.Slot) { w.inner.(policy.Recorder).Hit(s) }

func (w *watched) Prepare(hash uint64) {
	if p, ok := w.inner.(policy.Preparer); ok {
		p.Prepare(hash)
	}
}

func (w *watched) Update(s policy.Slot) {
	if u, ok := w.inner.(policy.Updater); ok {
		u.Update(s)
	}
}

func (w *watched) Miss(hash uint64) {
	if m, ok := w.inner.(policy.MissRecorder); ok {
		m.Miss(hash)
	}
}

func (w *watched) Restamped() {
	if t, ok := w.inner.(policy.Ticker); ok {
		t.Restamped()
	}
}

func (w *watched) Bytes() int { return w.inner.Bytes() }

func (w *watched) Order() iter.Seq[policy.Slot] {
	var order []policy.Slot
	if w.muted {
		return slices.Values(order)
	}
	for range w.inner.Order() {
		break // the runtime panics if the iterator goes on
	}
	unseen := slices.Clone(w.held)
	for s := range w.inner.Order() {
		switch {
		case !w.holds(s):
			w.faultf("Order yielded slot %d, which the policy does not hold", s)
		case !unseen[s]:
			w.faultf("Order yielded slot %d twice", s)
		}
		unseen[s] = false
		order = append(order, s)
	}
	if len(order) != w.count {
		w.faultf("Order yielded %d of %d entries", len(order), w.count)
	}
	return slices.Values(order)
}

// watchedKeeper is a type of its own because the cache treats a Keeper differently.
type watchedKeeper struct {
	*watched
	keeper policy.Keeper
}

func (w watchedKeeper) Standing(s policy.Slot) uint64 { return w.keeper.Standing(s) }

func (w watchedKeeper) Inherit(earlier policy.Policy) {
	old := earlier.(watchedKeeper)
	old.replaced = true
	w.keeper.Inherit(old.inner)
}

func (w watchedKeeper) Adopt(e policy.Entry, standing uint64) {
	w.hold(e.Slot)
	w.keeper.Adopt(e, standing)
}

type watchedTable struct {
	policy.Table
	w *watched
}

func (t watchedTable) ready(method string) policy.Table {
	if t.w.inner == nil {
		t.w.faultf("Spec.New called Table.%s", method)
	}
	if t.w.replaced {
		t.w.faultf("Table.%s of an earlier policy was called", method)
	}
	return t.Table
}

func (t watchedTable) about(method string, s policy.Slot) policy.Table {
	if !t.w.holds(s) {
		t.w.faultf("Table.%s was asked about slot %d, which the policy does not hold", method, s)
	}
	return t.ready(method)
}

// readsPerEntry allows a few reads of a mark for each step of the largest counter.
const readsPerEntry = 4 * 256

func (t watchedTable) Mark(s policy.Slot) uint32 {
	mark := t.about("Mark", s).Mark(s)
	if !t.w.busy {
		return mark
	}
	if t.w.reads++; t.w.reads > readsPerEntry*(t.w.count+16) {
		t.w.faultf("Evict does not return while readers keep hitting every entry: limit its laps")
	}
	return mark&^policy.CountMask | uint32(t.w.spec.MaxCount)
}

func (t watchedTable) SetMark(s policy.Slot, mark uint32) {
	if t.w.spec.Hits == policy.HitRecord {
		t.w.faultf("Table.SetMark was called, but under HitRecord the mark is the cache's")
	}
	t.about("SetMark", s).SetMark(s, mark)
}

func (t watchedTable) Hash(s policy.Slot) uint64   { return t.about("Hash", s).Hash(s) }
func (t watchedTable) Weight(s policy.Slot) int64  { return t.about("Weight", s).Weight(s) }
func (t watchedTable) Cost(s policy.Slot) float64  { return t.about("Cost", s).Cost(s) }
func (t watchedTable) Modified(s policy.Slot) bool { return t.about("Modified", s).Modified(s) }
func (t watchedTable) SetClock(stamp uint32)       { t.ready("SetClock").SetClock(stamp) }
func (t watchedTable) Now() time.Duration          { return t.ready("Now").Now() }
func (t watchedTable) Capacity() int               { return t.ready("Capacity").Capacity() }

func (t watchedTable) Deadline(s policy.Slot) (time.Duration, bool) {
	return t.about("Deadline", s).Deadline(s)
}
