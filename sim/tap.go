package sim

import (
	"sync"
	"sync/atomic"
	"time"
)

// tap is a sampler with a budget of work for each period. When that is spent it
// leaves the cache until the period ends, and so costs nothing meanwhile.
type tap struct {
	attach func() (detach func(), err error)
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
	t.detach, err = t.attach()
	t.attached.Store(err == nil)
	return err
}

// spend is called by the sampler, under no lock of the cache.
func (t *tap) spend(work int64) {
	if t.exhausts(work) {
		t.rest()
	}
}

// exhausts charges for work, and reports whether the caller is to call rest.
func (t *tap) exhausts(work int64) bool {
	left := t.left.Add(-work)
	return left <= 0 && left+work > 0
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
