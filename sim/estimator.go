package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

const (
	// The sample scales a cache down to modelEntries. That would be a large share of
	// a small cache, so the share stops at maxShare, for as long as that leaves
	// leastEntries.
	modelEntries = 512
	leastEntries = 128
	maxShare     = 1.0 / 16

	// The estimator replays at most modelBudget requests in a modelPeriod, which is
	// a few percent of one core. The budget is a thousand times the models' size, so
	// that what they miss after a rest counts for little.
	modelBudget = 1 << 19
	modelPeriod = 4 * time.Second
)

// EstimatorOptions are the settings of an Estimator.
type EstimatorOptions struct {
	// Policy is the policy to estimate for. Nil is the one that has the name of the
	// cache's, with its default options.
	Policy policy.Factory
}

// Curve is a cache's estimated hit ratio at several sizes.
type Curve struct {
	// Sampled is how many requests the estimate rests on. Below some tens of
	// thousands, it is rough.
	Sampled int64
	// Points are in order of size, from 0.25 to 4 times the cache's. There are none
	// until a request has been sampled.
	Points []Point
}

// Point is the estimate for one size.
type Point struct {
	// Limit is a Capacity or MaxWeight: Factor times the cache's.
	Limit    int64
	Factor   float64
	HitRatio float64
}

// Estimator estimates what a live cache's hit ratio would be at other sizes. It
// replays the reads of a small share of the keys through models of the cache that
// are smaller by the same share. Its memory and its processor time are bounded.
//
// Its methods are safe for concurrent use.
type Estimator struct {
	cache  Live
	policy policy.Factory

	mu     sync.Mutex
	models *models
	closed bool
}

// NewEstimator starts estimating, until Close. The models start empty, so the
// estimate is that of a cache which was empty at this call; see Reset.
func NewEstimator(cache Live, options EstimatorOptions) (_ *Estimator, err error) {
	e := &Estimator{cache: cache, policy: options.Policy}
	if e.policy == nil {
		if e.policy, err = registry.Lookup(cache.Policy()); err != nil {
			return nil, fmt.Errorf("sim: EstimatorOptions.Policy is needed: %w", err)
		}
	}
	if e.models, err = startModels(cache, e.policy); err != nil {
		return nil, err
	}
	return e, nil
}

// Curve returns the estimate over the requests since the start or the last Reset.
//
// If the cache has been resized, or its entries' mean weight has changed by more
// than a quarter, the estimator starts again, and the curve has no points.
func (e *Estimator) Curve() Curve {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.closed && !e.models.fit(e.cache) {
		if fresh, err := startModels(e.cache, e.policy); err == nil { // The policy was accepted before.
			e.models.stop()
			e.models = fresh
		}
	}
	return e.models.curve()
}

// Reset forgets the hits and misses so far but keeps the models full. Call it
// after a warm-up, or to begin a new interval.
func (e *Estimator) Reset() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.models.reset()
}

// Close stops sampling, and returns nil. Curve goes on returning the last estimate.
func (e *Estimator) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	e.models.stop()
	return nil
}

// models are the scaled-down caches for one size of the live one.
type models struct {
	limit, entries int64 // of the live cache
	tap            tap
	repeats        repeats
	census         census
	queue          queue

	// The queue's consumer owns these.
	caches           [len(factors)]*winnow.Cache[uint64, struct{}]
	misses           [len(factors)]int64
	sampled, dropped int64
	before           float64 // the census at the last reset
}

func startModels(cache Live, factory policy.Factory) (_ *models, err error) {
	m := &models{limit: cache.Limit(), entries: entriesOf(cache)}
	n := float64(m.entries)
	size := math.Round(min(n, modelEntries, max(n*maxShare, leastEntries)))
	for i, f := range factors {
		config := winnow.Config[uint64, struct{}]{Capacity: int(scale(int64(size), f)), Shards: 1, Policy: factory, Hash: scramble}
		if m.caches[i], err = winnow.New(config); err != nil {
			return nil, err
		}
	}
	m.queue.consume = m.replay
	m.tap = tap{cache: cache, share: size / n, see: m.see, budget: modelBudget, period: modelPeriod}
	if err := m.census.start(cache, &m.queue, m.tap.share, func() bool { return !m.tap.attached.Load() }); err != nil {
		return nil, err
	}
	return m, m.tap.open(modelBudget)
}

func (m *models) fit(cache Live) bool {
	return cache.Limit() == m.limit && math.Abs(float64(entriesOf(cache))/float64(m.entries)-1) <= 0.25
}

// see runs on the cache's callers.
func (m *models) see(hash uint64) {
	const repeatsPerReplay = 16 // in cost
	if m.repeats.isRepeat(hash) {
		if rand.Uint32()%(repeatsPerReplay*spendStep) == 0 {
			m.tap.spend(spendStep)
		}
	} else if m.queue.add(hash)%spendStep == 0 {
		m.tap.spend(spendStep)
	}
}

func (m *models) replay(batch []uint64, dropped int64) {
	m.sampled += int64(len(batch))
	m.dropped += dropped
	for i, cache := range m.caches {
		for _, hash := range batch {
			if _, hit := cache.Get(hash); !hit {
				m.misses[i]++
				cache.Set(hash, struct{}{})
			}
		}
	}
}

func (m *models) curve() (c Curve) {
	m.queue.flush(func() {
		if c.Sampled = m.sampled; c.Sampled == 0 {
			return
		}
		// The number of requests that a sample of the same share has on average.
		expected := (m.census.total() - m.before) * m.tap.share * float64(m.sampled) / float64(m.sampled+m.dropped)
		for i, f := range factors {
			misses := float64(m.misses[i])
			c.Points = append(c.Points, Point{Limit: scale(m.limit, f), Factor: f, HitRatio: 1 - misses/max(misses, expected, 1)})
		}
	})
	return c
}

func (m *models) reset() {
	m.queue.flush(func() {
		clear(m.misses[:])
		m.sampled, m.dropped, m.before = 0, 0, m.census.total()
	})
}

func (m *models) stop() {
	m.tap.close()
	m.census.tap.close()
	m.queue.close()
}

// repeats spots the requests for a hot key that would tell the models nothing, as
// it has just had enough to fill any policy's counter. Spotting one stores nothing,
// so a hot key moves no memory between cores.
//
// A slot holds a hash's upper bits above a count of its requests in a row. Any
// other key of the slot ends the run, so the models go on seeing the hot key.
type repeats [16]struct {
	run atomic.Uint64
	_   [cacheLine - 8]byte
}

func (r *repeats) isRepeat(hash uint64) bool {
	const longest, countMask = 4, 7
	slot := &r[hash>>32%uint64(len(r))].run
	run := slot.Load()
	switch {
	case run&^countMask != hash&^countMask:
		run = hash &^ countMask
	case run&countMask == longest:
		return true
	}
	slot.Store(run + 1)
	return false
}
