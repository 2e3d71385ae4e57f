package soak

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	uatomic "go.uber.org/atomic"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/policy"
)

const (
	byteKeys   = 1024
	byteBudget = 1 << 20 // the least; the most is four times that
	byteShards = 12
	// A value starts with its version and a checksum of that, the key and the rest.
	valueHeader = 16
	// emptyBytes is more than a byte cache with no pages takes.
	emptyBytes = byteBudget / 4
)

// byteSubject is a byte cache in front of a backend. Each key has one worker that writes it.
type byteSubject struct {
	cache     *bytecache.Cache
	config    bytecache.Config
	evictsAll bool
	backend   [byteKeys]record
	reports   atomic.Uint64
	violation uatomic.Error
}

// visitBytes abuses a new byte cache, which is off the heap in three laps of four.
func (r *run) visitBytes() error {
	p := r.Policies[r.rng.IntN(len(r.Policies))]
	spec, err := p.Describe()
	if err != nil {
		return err
	}
	s := &byteSubject{evictsAll: spec.Scope == policy.ScopeAll}
	s.config = bytecache.Config{
		MaxBytes: byteBudget << r.rng.IntN(3), OffHeap: r.report.Laps%4 != 0, Policy: p, Shards: r.rng.IntN(4), Stats: true,
		TTL: time.Duration(r.rng.IntN(2)) * 50 * ttlUnit, OnError: s.fail,
	}
	if r.rng.IntN(2) == 0 {
		s.config.OnRemove = func(r bytecache.Removal) { s.check(r.Key, r.Value, 0); s.reports.Add(1) }
	}
	if s.cache, err = bytecache.New(s.config); err != nil {
		return err
	}
	seed := r.rng.Uint64()
	err = r.inTime(func() error {
		if s.work(seed, r.Steps); s.violation.Load() == nil {
			s.fail(s.cache.Close())
			s.fail(eventually(r.Patience, s.auditClosed))
		}
		return s.violation.Load()
	})
	if err != nil {
		return fmt.Errorf("a byte cache under %s with MaxBytes %d, OffHeap %v, TTL %v: %w", spec.Name, s.config.MaxBytes, s.config.OffHeap, s.config.TTL, err)
	}
	r.report.ByteCaches++
	r.report.Steps += uint64(workers * r.Steps)
	return nil
}

func (s *byteSubject) fail(err error) { s.violation.CompareAndSwap(nil, err) }

func (s *byteSubject) work(seed uint64, steps int) {
	var wg sync.WaitGroup
	for id := range workers {
		w := &byteWorker{byteSubject: s, id: id, rng: rand.New(rand.NewPCG(seed, uint64(id)))}
		wg.Add(1)
		go func() {
			defer wg.Done()
			debug.SetPanicOnFault(true) // so that touching a page that is gone is reported
			defer func() {
				if v := recover(); v != nil {
					s.fail(fmt.Errorf("guarantee 16: panic: %v\n%s", v, debug.Stack()))
				}
			}()
			for ; w.steps < steps && s.violation.Load() == nil; w.steps++ {
				w.step()
			}
		}()
	}
	wg.Wait()
}

// auditClosed may fail while the sweeper is still reporting.
func (s *byteSubject) auditClosed() error {
	switch got := s.cache.Stats(); {
	case got.Entries != 0 || got.Insertions != removals(got):
		return fmt.Errorf("guarantee 18: the counters do not reconcile after Close: %+v", got)
	case s.config.OnRemove != nil && s.reports.Load() != removals(got):
		return fmt.Errorf("guarantee 15: %d of %d removals were reported", s.reports.Load(), removals(got))
	case got.Bytes > emptyBytes:
		return fmt.Errorf("guarantee 8: %d bytes are left after Close", got.Bytes)
	}
	return nil
}

func byteKey(key int) []byte { return strconv.AppendInt(nil, int64(key), 10) }

func checksum(name, value []byte) uint64 {
	return xxhash.Sum64(name) + 3*xxhash.Sum64(value[:8]) + 5*xxhash.Sum64(value[valueHeader:])
}

func byteValue(name []byte, version uint64, length int) []byte {
	value := bytes.Repeat([]byte{byte(version) + name[0]}, valueHeader+length)
	binary.LittleEndian.PutUint64(value, version)
	binary.LittleEndian.PutUint64(value[8:], checksum(name, value))
	return value
}

// check checks a value that was asked for when its key had the given floor.
func (s *byteSubject) check(name, value []byte, floor uint64) {
	if len(value) < valueHeader || binary.LittleEndian.Uint64(value[8:]) != checksum(name, value) {
		s.fail(fmt.Errorf("guarantee 2: key %q has a torn or foreign value of %d bytes", name, len(value)))
	} else if version := binary.LittleEndian.Uint64(value); version < floor {
		s.fail(fmt.Errorf("guarantee 1 or 13: key %q has version %d after version %d replaced it", name, version, floor))
	}
}

type byteWorker struct {
	*byteSubject
	id, steps int
	rng       *rand.Rand
}

// length shifts every few hundred steps, so that pages keep changing class.
func (w *byteWorker) length() int {
	if w.rng.IntN(200) == 0 {
		return w.rng.IntN(byteBudget / 3)
	}
	usual := 20 << (w.steps / 200 * 3 % 10)
	return usual + w.rng.IntN(usual)
}

func (w *byteWorker) step() {
	switch n := w.rng.IntN(1000); {
	case n < 450:
		w.read(w.rng.IntN(byteKeys))
	case n < 992:
		w.write(w.rng.IntN(byteKeys/workers)*workers + w.id)
	case n < 994:
		if err := w.cache.Reshard(1 + w.rng.IntN(byteShards)); w.evictsAll || !errors.Is(err, winnow.ErrFull) {
			w.fail(err)
		}
	case n < 996:
		w.resize()
	case n == 996:
		w.cache.Clear()
	case n == 997:
		w.fail(w.cache.Save(context.Background(), io.Discard))
	case n == 998:
		w.restoreElsewhere()
	default:
		for name, value := range w.cache.All() {
			w.check(name, value, 0)
		}
	}
}

// resize may be refused for entries that cannot be evicted, or for the number of shards.
func (w *byteWorker) resize() {
	err := w.cache.Resize(byteBudget << w.rng.IntN(3))
	if err != nil && (w.evictsAll || !errors.Is(err, winnow.ErrFull)) && !strings.Contains(err.Error(), "can have from") {
		w.fail(err)
	}
}

func (w *byteWorker) read(key int) {
	name, floor := byteKey(key), w.backend[key].floor.Load()
	values, found := make([][]byte, 1), []bool{false}
	switch w.rng.IntN(4) {
	case 0:
		values[0], found[0] = w.cache.Get(nil, name)
	case 1:
		w.cache.GetMany([][]byte{name}, values, found)
	case 2:
		w.cache.View(name, func(value []byte) {
			runtime.Gosched()
			w.check(name, value, floor)
		})
	default:
		length := w.length()
		value, err := w.cache.GetOrLoad(context.Background(), nil, name, func(context.Context, []byte) ([]byte, error) {
			defer runtime.Gosched() // so that a write can overtake it
			return byteValue(name, w.backend[key].version.Load(), length), nil
		})
		values[0], found[0] = value, err == nil
		w.fail(err)
	}
	if found[0] {
		w.check(name, values[0], floor)
	}
}

func (w *byteWorker) write(key int) {
	name, record := byteKey(key), &w.backend[key]
	version := record.version.Add(1)
	defer record.floor.Store(version)
	value := byteValue(name, version, w.length())
	var err error
	switch w.rng.IntN(8) {
	case 0:
		w.cache.Delete(name)
	case 1:
		_, err = w.cache.Compute(name, func(old []byte, found bool) ([]byte, winnow.Action) {
			if found {
				w.check(name, old, record.floor.Load())
			}
			return value, winnow.StoreKeepTTL
		})
	case 2:
		w.cache.Delete(name)
		if _, err = w.cache.SetIfAbsent(name, value); err == nil {
			_, err = w.cache.SetTTL(name, 10*ttlUnit)
		}
	default:
		err = w.cache.Set(name, value)
	}
	if !w.evictsAll && errors.Is(err, winnow.ErrFull) {
		w.cache.Delete(name) // The older value has stayed.
	} else if err != nil {
		w.fail(fmt.Errorf("guarantee 7: a write was refused: %w", err))
	}
}

// restoreElsewhere copies the cache into one that is then dropped without Close.
func (w *byteWorker) restoreElsewhere() {
	other, err := bytecache.New(bytecache.Config{MaxBytes: byteBudget, OffHeap: w.config.OffHeap})
	if err != nil {
		panic(err) // The configuration is fixed.
	}
	var snapshot bytes.Buffer
	if err := errors.Join(w.cache.Save(context.Background(), &snapshot), other.Restore(context.Background(), &snapshot)); err != nil {
		w.fail(fmt.Errorf("guarantee 20: %w", err))
	}
	for name, value := range other.All() {
		w.check(name, value, 0)
	}
	if got := other.Stats().Bytes; got > byteBudget {
		w.fail(fmt.Errorf("guarantee 6: Restore left %d bytes in a budget of %d", got, byteBudget))
	}
}
