//go:build go1.25

package soak

import (
	"io"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy"
)

func TestABriefSoakFindsNothing(t *testing.T) {
	policies, err := Policies()
	require.NoError(t, err)
	steps := 1200
	if tracetest.Race {
		policies, steps = policies[:len(policies)/4], 1000
	}
	r, err := Run(t.Context(), Options{Seed: 1, Policies: policies, Steps: steps, Patience: time.Minute, Progress: io.Discard})
	require.NoError(t, err)
	assert.NotContains(t, r.Counts, uint64(0), "some kind of call was never made")
	s := r.Stats
	assert.NotContains(t, []uint64{s.Hits, s.Loads, s.Evicted, s.Expired, s.Deleted, s.Replaced, s.Cleared}, uint64(0))
}

// faulty is FIFO that also does something wrong on each insertion.
type faulty struct {
	policy.Policy
	fault func()
}

func (p faulty) Insert(e policy.Entry) {
	p.Policy.Insert(e)
	p.fault()
}

func runFaulty(t *testing.T, fault func()) error {
	spec, err := fifo.New().Describe()
	require.NoError(t, err)
	sound := spec.New
	spec.New = func(table policy.Table) policy.Policy { return faulty{sound(table), fault} }
	_, err = Run(t.Context(), Options{
		Duration: time.Minute, Policies: []policy.Factory{spec}, Steps: 200, Patience: time.Minute, Progress: io.Discard,
	})
	return err
}

func TestTheSoakNoticesAGrowingHeap(t *testing.T) {
	var mu sync.Mutex
	var kept [][]byte
	assert.ErrorContains(t, runFaulty(t, func() {
		mu.Lock()
		defer mu.Unlock()
		kept = append(kept, make([]byte, 1024))
	}), "guarantee 8")
}

func TestTheSoakNoticesAPanic(t *testing.T) {
	assert.ErrorContains(t, runFaulty(t, func() { panic("a bug") }), "a bug")
}

func TestTheSoakNoticesALeakedGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run{Options: Options{Patience: time.Minute}, report: Report{Goroutines: runtime.NumGoroutine()}}
		for range 100 { // more than earlier tests can leave winding down
			go func() { <-t.Context().Done() }()
		}
		assert.ErrorContains(t, r.checkGoroutines(), "guarantee 17")
	})
}

func TestTheSoakNoticesAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := newSubject(fifo.New(), rand.New(rand.NewPCG(1, 1)), true)
		require.NoError(t, err)
		r := run{Options: Options{Patience: time.Minute}}
		assert.ErrorContains(t, r.supervise(s, func() { <-t.Context().Done() }), "have not returned")
	})
}

// Each case changes the cache behind the worker's back.
func TestAWorkerNoticesAWrongAnswer(t *testing.T) {
	for want, tamper := range map[string]func(w *worker, name string, stored value){
		"guarantee 2:":       func(w *worker, name string, _ value) { w.cache.Set(name, w.newValue(1, 1)) },
		"guarantee 2 or 9":   func(w *worker, name string, _ value) { w.cache.Delete(name) },
		"guarantee 1 or 13":  func(w *worker, name string, _ value) { w.cache.Set(name, w.newValue(0, 0)) },
		"guarantee 9:":       func(w *worker, name string, _ value) { _, _ = w.cache.SetTTL(name, 0); time.Sleep(time.Second) },
		"was reported twice": func(w *worker, name string, v value) { w.cache.Set(name, v); w.cache.Set(name, v) },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &subject{names: []string{"a", "b", "c", "d", "e"}, backend: make([]record, 5), start: time.Now()}
			var err error
			s.cache, err = winnow.New(winnow.Config[string, value]{Capacity: 4, OnRemove: s.onRemove})
			require.NoError(t, err)
			w := &worker{subject: s, written: map[int]writing{}}
			w.put(0, winnow.EntryOptions{Pin: true, TTL: time.Second})
			require.NoError(t, s.violation.Load())
			stored, _ := s.cache.Peek("a")
			tamper(w, "a", stored)
			w.read(0)
			assert.ErrorContains(t, s.violation.Load(), want)
		})
	}
}
