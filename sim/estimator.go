package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/policy/registry"
)

const (
	// The sample scales a cache down to modelEntries. With fewer, the luck of which keys
	// are in it moves the estimate by several points.
	modelEntries = 1 << 10

	// The estimator replays at most modelBudget requests in a modelPeriod, which is
	// a few percent of one core. The budget is five hundred times the models' size, so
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
// replays the traffic of a small share of the keys, as Run does a recording, through
// models of the cache that are smaller by the same share. Its memory and its
// processor time are bounded.
//
// Its methods are safe for concurrent use.
type Estimator struct {
	cache  Live
	policy policy.Factory

	mu     sync.Mutex
	models *models
	closed bool
}

// NewEstimator starts estimating, until Close. The models start with what the
// cache holds, so the larger ones need time to fill; see Reset.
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
	share          float64
	tap            tap
	repeats        repeats
	census         census
	queue          queue

	// The queue's consumer owns these.
	interpreter      *interpreter
	requests         []Request
	players          []*player // by factor
	sampled, dropped int64
	before           float64 // the census at the last reset
}

func startModels(cache Live, factory policy.Factory) (_ *models, err error) {
	m := &models{limit: cache.Limit(), entries: entriesOf(cache)}
	n := float64(m.entries)
	size := min(n, modelEntries)
	settings, observed := settingsOf(cache)
	m.share, m.interpreter = size/n, newInterpreter(settings, int64(size))
	limit := int64(size)
	if settings.Weighted {
		limit = scale(m.limit, m.share)
	}
	defer func() {
		if err != nil {
			m.stop()
		}
	}()
	for _, f := range factors {
		p, err := newPlayer(model{
			policy: factory, limit: scale(limit, f), shards: 1,
			weighted: settings.Weighted, timed: observed, idle: settings.IdleTTL, refresh: settings.RefreshAfter,
		})
		if err != nil {
			return nil, err
		}
		m.players = append(m.players, p)
	}
	m.queue.consume = m.replay
	m.tap = tap{attach: func() (func(), error) { return watch(cache, m.share, m.see) }, budget: modelBudget, period: modelPeriod}
	if err := m.census.start(cache, &m.queue, m.share, func() bool { return !m.tap.attached.Load() }); err != nil {
		return nil, err
	}
	return m, m.tap.open(modelBudget)
}

func (m *models) fit(cache Live) bool {
	return cache.Limit() == m.limit && math.Abs(float64(entriesOf(cache))/float64(m.entries)-1) <= 0.25
}

// see runs on the cache's callers.
func (m *models) see(e winnow.Event) {
	const repeatsPerReplay = 16 // in cost
	if e.Kind != winnow.EventHit && e.Kind != eventRead {
		m.repeats.end(e.Hash)
	} else if m.repeats.isRepeat(e.Hash) {
		if rand.Uint32()%(repeatsPerReplay*spendStep) == 0 {
			m.tap.spend(spendStep)
		}
		return
	}
	switch {
	case m.queue.add(e)%spendStep != 0:
	case isRead(e.Kind):
		m.tap.spend(spendStep)
	case m.tap.exhausts(spendStep):
		// This may hold a shard's lock, for which a tap that is opening waits.
		go m.tap.rest()
	}
}

func (m *models) replay(batch []winnow.Event, dropped eventCount) {
	const most = 1 << 12 // requests at a time
	m.dropped += dropped.reads
	for events := range slices.Chunk(batch, most) {
		m.requests = m.requests[:0]
		for i := range events {
			if r, ok := m.interpreter.request(&events[i]); ok {
				m.requests = append(m.requests, r)
			}
			if isRead(events[i].Kind) {
				m.sampled++
			}
		}
		for _, p := range m.players {
			p.play(m.requests)
		}
	}
}

func (m *models) curve() (c Curve) {
	m.queue.flush(func() {
		if c.Sampled = m.sampled; c.Sampled == 0 {
			return
		}
		// The number of requests that a sample of the same share has on average.
		expected := (m.census.total() - m.before) * m.share * float64(m.sampled) / float64(m.sampled+m.dropped)
		for i, f := range factors {
			misses := float64(m.players[i].misses)
			c.Points = append(c.Points, Point{Limit: scale(m.limit, f), Factor: f, HitRatio: 1 - misses/max(misses, expected, 1)})
		}
	})
	return c
}

func (m *models) reset() {
	m.queue.flush(func() {
		for _, p := range m.players {
			p.counts = counts{}
		}
		m.sampled, m.dropped, m.before = 0, 0, m.census.total()
	})
}

func (m *models) stop() {
	m.tap.close()
	m.census.tap.close()
	m.queue.close()
	m.queue.flush(func() {
		for _, p := range m.players {
			_ = p.cache.Close() // It never fails.
		}
	})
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

func (r *repeats) slot(hash uint64) *atomic.Uint64 { return &r[hash>>32%uint64(len(r))].run }

// end ends a run, since the key's entry may have changed.
func (r *repeats) end(hash uint64) { r.slot(hash).Store(0) }

func (r *repeats) isRepeat(hash uint64) bool {
	const longest, countMask = 4, 7
	slot := r.slot(hash)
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
