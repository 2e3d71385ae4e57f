// Package soak abuses caches for a long time, and checks their guarantees as it goes.
//
// A lap visits each policy twice. One visit goes to a cache that lasts the whole
// run and is never cleared or resized, so that a leak has time to show. The other
// goes to a new cache with random settings, which gets every call and is closed. The lap
// ends with a visit to a new byte cache.
package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// Options describe a run.
type Options struct {
	// Duration is the least that the run takes. It ends with a whole lap, and has
	// enough laps to judge the heap.
	Duration time.Duration
	// Seed fixes the settings and each goroutine's calls, but not their interleaving.
	Seed     uint64
	Policies []policy.Factory
	// Steps is how many each goroutine takes in a visit.
	Steps int
	// Patience is how long a visit, or the background work after it, may take.
	Patience time.Duration
	// Progress gets a line each minute.
	Progress io.Writer
}

// Report is what a run did.
type Report struct {
	Elapsed       time.Duration
	Laps, Caches  int
	ByteCaches    int
	Steps         uint64
	Counts        [events]uint64
	Stats         winnow.Stats // the removals, loads and requests of all caches
	SettledHeap   uint64       // after the warm-up
	PeakHeap      uint64       // after any later lap
	FinalHeap     uint64
	Goroutines    int // before the run
	EndGoroutines int
}

func (r Report) String() string {
	const mib = 1 << 20
	s := r.Stats
	return fmt.Sprintf(`time        %v: %d laps, %d caches, %d byte caches, %d steps
requests    %d hits, %d misses, %d loads
removals    %d evicted, %d expired, %d deleted, %d replaced, %d cleared
upheavals   %d resizes, %d clears, %d saves, %d restores, %d panics
heap        %.1f MiB once warm, %.1f at most, %.1f at the end
goroutines  %d before, %d after
`, r.Elapsed.Round(time.Second), r.Laps, r.Caches, r.ByteCaches, r.Steps, s.Hits, s.Misses, s.Loads,
		s.Evicted, s.Expired, s.Deleted, s.Replaced, s.Cleared,
		r.Counts[resized], r.Counts[cleared], r.Counts[saved], r.Counts[restored], r.Counts[panicked],
		float64(r.SettledHeap)/mib, float64(r.PeakHeap)/mib, float64(r.FinalHeap)/mib, r.Goroutines, r.EndGoroutines)
}

// event is a rare step, which the report counts.
type event int

const (
	resized event = iota
	cleared
	saved
	restored
	panicked
	events
)

const (
	// warmLaps lets the lasting caches reach their full size, ghosts included.
	warmLaps = 4
	// The heap may exceed its size then by a quarter and heapSlack, since how many
	// entries have just expired is a matter of chance.
	heapSlack = 3 << 20 // the lasting caches settle about 1.5 MiB higher, and then swing by as much

	restingShards, mostShards = 4, 64
)

// Run returns the first violation that it finds. If ctx ends, it stops after the
// present lap with ctx's error.
func Run(ctx context.Context, o Options) (Report, error) {
	r := run{Options: o, rng: rand.New(rand.NewPCG(o.Seed, 0))}
	r.report.Goroutines = runtime.NumGoroutine()
	start := time.Now()
	err := r.laps(ctx, start)
	for _, s := range r.lasting {
		if err == nil {
			err = r.retire(s)
		}
	}
	if err == nil {
		err = r.checkGoroutines()
	}
	r.report.Elapsed = time.Since(start)
	return r.report, err
}

type run struct {
	Options
	rng     *rand.Rand
	lasting []*subject
	report  Report
}

func (r *run) laps(ctx context.Context, start time.Time) error {
	for _, p := range r.Policies {
		s, err := newSubject(p, r.rng, true)
		if err != nil {
			return err
		}
		// Counters are kept for the most shards that a cache has had.
		if err := s.cache.Reshard(mostShards); err != nil {
			return err
		}
		r.lasting = append(r.lasting, s)
	}
	for told := start; r.report.Laps <= warmLaps || time.Since(start) < r.Duration; {
		r.report.Laps++
		if err := errors.Join(r.lap(), ctx.Err()); err != nil {
			return fmt.Errorf("lap %d: %w", r.report.Laps, err)
		}
		if time.Since(told) >= time.Minute {
			told = time.Now()
			fmt.Fprintf(r.Progress, "%v: %d laps, heap %d KiB\n",
				told.Sub(start).Round(time.Second), r.report.Laps, r.report.FinalHeap>>10)
		}
	}
	return nil
}

func (r *run) lap() error {
	for i, p := range r.Policies {
		s, err := newSubject(p, r.rng, false)
		if err != nil {
			return err
		}
		for _, s := range []*subject{r.lasting[i], s} {
			if err := r.visit(s); err != nil {
				return err
			}
		}
		// The heap is compared between laps with the same numbers of shards.
		if err := errors.Join(r.lasting[i].cache.Reshard(restingShards), r.retire(s)); err != nil {
			return err
		}
	}
	return errors.Join(r.visitBytes(), r.checkGoroutines(), r.checkHeap())
}

func (r *run) visit(s *subject) error {
	seed := r.rng.Uint64()
	r.report.Steps += uint64(workers * r.Steps)
	return r.supervise(s, func() { s.work(seed, r.Steps) })
}

func (r *run) retire(s *subject) error {
	if err := r.supervise(s, s.close); err != nil {
		return err
	}
	r.report.Caches++
	for e := range events {
		r.report.Counts[e] += s.counts[e].Load()
	}
	sum, got := &r.report.Stats, s.cache.Stats()
	sum.Hits, sum.Misses, sum.Loads = sum.Hits+got.Hits, sum.Misses+got.Misses, sum.Loads+got.Loads
	sum.Evicted, sum.Expired, sum.Deleted = sum.Evicted+got.Evicted, sum.Expired+got.Expired, sum.Deleted+got.Deleted
	sum.Replaced, sum.Cleared = sum.Replaced+got.Replaced, sum.Cleared+got.Cleared
	return nil
}

// supervise does some work on a cache and audits it, and notices if that hangs.
func (r *run) supervise(s *subject, work func()) error {
	err := r.inTime(func() error {
		work()
		if !s.failed() {
			s.fail(eventually(r.Patience, s.audit))
		}
		return s.violation.Load()
	})
	if err != nil {
		return fmt.Errorf("%v: %w", s, err)
	}
	return nil
}

// inTime returns the error of work, or one of its own if that hangs.
func (r *run) inTime(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-time.After(2 * r.Patience):
		return fmt.Errorf("guarantee 16: the calls have not returned in %v\n%s", 2*r.Patience, stacks())
	}
}

func (r *run) checkGoroutines() error {
	return eventually(r.Patience, func() error {
		if r.report.EndGoroutines = runtime.NumGoroutine(); r.report.EndGoroutines > r.report.Goroutines {
			return fmt.Errorf("guarantee 17: %d goroutines have become %d\n%s", r.report.Goroutines, r.report.EndGoroutines, stacks())
		}
		return nil
	})
}

func (r *run) checkHeap() error {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	report := &r.report
	if report.FinalHeap = m.HeapAlloc; report.Laps <= warmLaps {
		report.SettledHeap = max(report.SettledHeap, m.HeapAlloc)
		return nil
	}
	if report.PeakHeap = max(report.PeakHeap, m.HeapAlloc); m.HeapAlloc > report.SettledHeap*5/4+heapSlack {
		return fmt.Errorf("guarantee 8: the heap has grown from %d to %d bytes", report.SettledHeap, m.HeapAlloc)
	}
	return nil
}

// eventually repeats a check that background work may fail for a moment.
func eventually(patience time.Duration, check func() error) error {
	for start, wait := time.Now(), 100*time.Microsecond; ; wait *= 2 {
		if err := check(); err == nil || time.Since(start) > patience {
			return err
		}
		time.Sleep(min(wait, patience/16))
	}
}

func stacks() []byte {
	buf := make([]byte, 64<<10)
	return buf[:runtime.Stack(buf, true)]
}
