package winnow

import (
	"iter"
	"strconv"

	"github.com/winnowcache/winnow/internal/slot"
)

// Cause is why a value left the cache.
type Cause uint8

// The causes of removal.
const (
	Evicted  Cause = iota // to make room
	Expired               // its deadline came
	Deleted               // by a deleting call, or by a write that was refused
	Replaced              // by a newer value
	Cleared               // by Clear or Close

	causes = iota
)

// String returns the cause's name in lower case.
func (c Cause) String() string {
	if c >= causes {
		return "Cause(" + strconv.Itoa(int(c)) + ")"
	}
	return [causes]string{"evicted", "expired", "deleted", "replaced", "cleared"}[c]
}

// Removal is a value that has left the cache.
type Removal[K comparable, V any] struct {
	Key   K
	Value V
	Cause Cause
	// Modified means that the value overwrote another since the key was inserted.
	// A write-back cache saves such values when they are evicted.
	Modified bool
}

// removal describes a slot that the caller has just locked or killed.
func (v *view[K, V]) removal(h *slot.Header, state slot.State, cause Cause) Removal[K, V] {
	return Removal[K, V]{v.slots.Key(h), v.slots.Value(h), cause, state&slot.Modified != 0}
}

// cleared yields the entries of a view that Clear has replaced. Killing each slot
// shuts out an overwrite that found it before the Clear.
func (v *view[K, V]) cleared(yield func(Removal[K, V]) bool) {
	for i := range v.slots.Len() {
		if h := v.slots.At(slot.Nth(i)); h.Load()&slot.Live != 0 && !yield(v.removal(h, h.Kill(), Cleared)) {
			return
		}
	}
}

// removals is a queue that holds a steady-state write's removal without
// allocating.
type removals[K comparable, V any] struct {
	len   int
	first Removal[K, V]
	rest  []Removal[K, V]
}

func (q *removals[K, V]) add(r Removal[K, V]) {
	if q.len++; q.len == 1 {
		q.first = r
	} else {
		q.rest = append(q.rest, r)
	}
}

// txn is what one call gathers while it holds locks. The zero value is ready;
// defer finish before the first lock.
type txn[K comparable, V any] struct {
	credit    int64 // weight counted as used, and not yet given to an entry
	now       int64
	hasNow    bool
	borrowing bool // holds the budget's borrow lock
	removed   removals[K, V]
}

// time reads the clock once for each call, and only if the call needs it.
func (c *Cache[K, V]) time(tx *txn[K, V]) int64 {
	if !tx.hasNow {
		tx.now, tx.hasNow = c.clock.now(), true
	}
	return tx.now
}

// finish ends tx and reports its removals. No lock but borrow may be held.
func (c *Cache[K, V]) finish(tx *txn[K, V]) {
	if tx.borrowing {
		c.stopBorrowing(tx)
	}
	if tx.removed.len != 0 {
		c.deliver(&tx.removed)
	}
}

func (c *Cache[K, V]) deliver(removed *removals[K, V]) {
	q := *removed
	*removed = removals[K, V]{}
	if q.len == 1 {
		c.config.OnRemove(q.first)
		return
	}
	c.notify(func(yield func(Removal[K, V]) bool) {
		more := yield(q.first)
		for i := 0; more && i < len(q.rest); i++ {
			more = yield(q.rest[i])
		}
	})
}

// notify reports every removal even if the callback panics on some, and then
// raises the first panic again.
func (c *Cache[K, V]) notify(all iter.Seq[Removal[K, V]]) {
	var p panics
	for r := range all {
		p.catch(func() { c.config.OnRemove(r) })
	}
	p.raise()
}

// panics postpones a panic until work that must be completed has been.
type panics struct{ first any }

func (p *panics) catch(f func()) {
	defer func() {
		if v := recover(); p.first == nil {
			p.first = v
		}
	}()
	f()
}

func (p *panics) raise() {
	if p.first != nil {
		panic(p.first)
	}
}
