package sim

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
)

// Live is a running cache: a *winnow.Cache of any key and value types.
type Live interface {
	Sample(share float64, f func(hash uint64)) (stop func(), err error)
	Limit() int64
	Policy() string
	Stats() winnow.Stats
}

// entriesOf returns how many entries the cache holds when full, at their present
// mean weight.
func entriesOf(cache Live) int64 {
	if s := cache.Stats(); s.Weight > 0 {
		return scale(cache.Limit(), float64(s.Entries)/float64(s.Weight))
	}
	return scale(cache.Limit(), 1)
}

// tap is a sampler with a budget of work for each period. When that is spent it
// leaves the cache until the period ends, and so costs nothing meanwhile.
type tap struct {
	cache  Live
	share  float64
	see    func(hash uint64)
	budget int64
	period time.Duration
	// turning, unless nil, is called before the tap opens, rests or closes.
	turning func()

	attached atomic.Bool
	_        [cacheLine]byte
	left     atomic.Int64
	_        [cacheLine]byte

	mu     sync.Mutex
	began  time.Time
	detach func()
	timer  *time.Timer
	closed bool
}

const (
	cacheLine = 64
	// spendStep is how much work is charged at once, so that cores do not fight
	// over the budget.
	spendStep = 64
)

func (t *tap) turn() {
	if t.turning != nil {
		t.turning()
	}
}

// open begins a period with the given budget.
func (t *tap) open(budget int64) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil
	}
	t.turn()
	t.began = time.Now()
	t.left.Store(budget)
	t.detach, err = t.cache.Sample(t.share, t.see)
	t.attached.Store(err == nil)
	return err
}

// spend is called by see.
func (t *tap) spend(work int64) {
	if left := t.left.Add(-work); left <= 0 && left+work > 0 {
		t.rest()
	}
}

func (t *tap) rest() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || !t.attached.Load() {
		return
	}
	t.turn()
	if wait := t.period - time.Since(t.began); wait > 0 {
		t.attached.Store(false)
		t.detach()
		t.timer = time.AfterFunc(wait, func() { _ = t.open(t.budget) }) // The share was accepted before.
	} else {
		t.began = time.Now()
		t.left.Store(t.budget)
	}
}

func (t *tap) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.turn()
	if t.closed = true; t.attached.Swap(false) {
		t.detach()
	}
	if t.timer != nil {
		t.timer.Stop()
	}
}
