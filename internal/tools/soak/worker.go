package soak

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
)

var errBackend = errors.New("the backend failed")

// worker makes random calls. It reads any key and writes only its own, so it knows
// what each of those may hold.
type worker struct {
	*subject
	id      int
	rng     *rand.Rand
	written map[int]writing
	stats   winnow.Stats // as last seen
}

// writing is a worker's last write of a key.
type writing struct {
	identity    *atomic.Int32
	alive, dead time.Duration // it expires no sooner than one and no later than the other
	clears      uint64        // before the write
}

func (w *worker) step() {
	switch n := w.rng.IntN(1000); {
	case n < 380:
		w.read(w.anyKey())
	case n < 420:
		w.read(w.id)
	case n < 720:
		w.write()
	case n < 780:
		w.delete(w.ownKey())
	case n < 790:
		w.put(w.id, winnow.EntryOptions{Pin: true, TTL: w.ttl()})
	case n < 920:
		w.loadOne()
	case n < 940:
		w.loadMany()
	case n < 997:
		w.elapsed.Add(int64(ttlUnit / 64))
	default:
		w.upheaval()
	}
}

// anyKey favours a few keys, so that workers meet.
func (w *worker) anyKey() int { return w.skewed(len(w.names)) }

func (w *worker) ownKey() int {
	return firstOwned + w.skewed((len(w.names)-firstOwned)/workers)*workers + w.id
}

func (w *worker) skewed(n int) int {
	if w.rng.IntN(3) == 0 {
		n = 1 + n/64
	}
	return w.rng.IntN(n)
}

func (w *worker) ttl() time.Duration {
	if !w.timed || w.rng.IntN(2) == 0 {
		return 0
	}
	return 1 + time.Duration(w.rng.Int64N(int64(8*ttlUnit)))
}

// fresh checks a value that was asked for when its key had the given floor.
func (s *subject) fresh(key int, floor uint64, v value) {
	if s.whole(s.names[key], v) && v.version < floor {
		s.failf("guarantee 1 or 13: key %d has version %d after version %d replaced it", key, v.version, floor)
	}
}

func (w *worker) read(key int) {
	floor, before := w.backend[key].floor.Load(), w.now()
	v, ok := w.cache.Get(w.names[key])
	last, known := w.written[key]
	if ok {
		w.fresh(key, floor, v)
	}
	switch {
	case !known:
	case ok && v.reports == last.identity && before >= last.dead:
		w.failf("guarantee 9: key %d was read %v after its deadline", key, before-last.dead)
	case !ok && key == w.id && w.now() < last.alive && last.clears%2 == 0 && last.clears == w.clears.Load():
		w.failf("guarantee 2 or 9: key %d is pinned and has not expired, but missed", key)
	}
}

// change makes a new version of a key, and has apply tell the cache.
func (w *worker) change(key int, apply func(name string, v value) error) (v value, stored bool) {
	delete(w.written, key) // If apply panics, the outcome is unknown.
	v = w.newValue(key, w.backend[key].version.Add(1))
	err := apply(w.names[key], v)
	switch {
	case err == nil:
	case !errors.Is(err, winnow.ErrFull) && (w.lasting || !errors.Is(err, winnow.ErrTooLarge)):
		w.failf("guarantee 7: a write was refused: %w", err)
	case !w.evictsAll:
		w.cache.Delete(w.names[key]) // The older value has stayed.
	}
	w.backend[key].floor.Store(v.version)
	return v, err == nil
}

func (w *worker) put(key int, o winnow.EntryOptions) {
	before, clears := w.now(), w.clears.Load()
	v, stored := w.change(key, func(name string, v value) error {
		if o == (winnow.EntryOptions{}) && w.cache.Set(name, v) {
			return nil
		}
		return w.cache.Put(name, v, o)
	})
	if !stored {
		return
	}
	const long = 1000 * time.Hour
	ttl := cmp.Or(o.TTL, w.config.TTL, long)
	w.written[key] = writing{
		identity: v.reports, clears: clears,
		alive: before + min(ttl, cmp.Or(w.config.IdleTTL, long)), dead: w.now() + ttl + w.config.Jitter,
	}
	w.read(key)
}

func (w *worker) write() {
	switch key := w.ownKey(); w.rng.IntN(8) {
	case 0:
		w.put(key, winnow.EntryOptions{TTL: w.ttl(), Cost: float64(w.rng.IntN(4)), Pin: w.rng.IntN(8) == 0})
	case 1:
		floor := w.backend[key].floor.Load()
		w.change(key, func(name string, v value) error {
			_, _, err := w.cache.Compute(name, func(old value, found bool) (value, winnow.Action) {
				if w.mayPanic(); found {
					w.fresh(key, floor, old)
				}
				return v, winnow.StoreKeepTTL
			})
			return err
		})
	case 2:
		floor := w.backend[key].floor.Load()
		w.change(key, func(name string, v value) error {
			old, replaced, err := w.cache.Swap(name, v, winnow.EntryOptions{TTL: w.ttl()})
			if replaced {
				w.fresh(key, floor, old)
			}
			return err
		})
	case 3:
		delete(w.written, key)
		// Taking its TTL away makes an entry unevictable under some policies, and
		// during a Resize there may be no room for another such entry.
		ttl := w.ttl()
		if _, err := w.cache.SetTTL(w.names[key], ttl); err != nil && (w.evictsAll || ttl != 0 || !errors.Is(err, winnow.ErrFull)) {
			w.failf("SetTTL: %w", err)
		}
	default:
		w.put(key, winnow.EntryOptions{})
	}
}

func (w *worker) delete(key int) {
	w.change(key, func(name string, _ value) error {
		w.cache.Delete(name)
		return nil
	})
}

// fetch reads the backend, and often dawdles so that a write can overtake it.
func (s *subject) fetch(key int) (value, error) {
	v := s.newValue(key, s.backend[key].version.Load())
	if s.mayPanic(); rand.IntN(4) == 0 {
		runtime.Gosched()
	}
	switch {
	case rand.IntN(32) == 0:
		return value{}, errBackend
	case key < firstFixed:
		return value{}, winnow.ErrNotFound
	}
	return v, nil
}

// loadKey is any key but the pinned ones, which only their workers may store.
func (w *worker) loadKey() int { return firstMissing + w.skewed(len(w.names)-firstMissing) }

func (w *worker) loadOne() {
	key, ctx, cancel := w.loadKey(), context.Background(), func() {}
	if w.rng.IntN(16) == 0 {
		ctx, cancel = context.WithCancel(ctx)
	}
	load := w.cache.GetOrLoad
	if w.rng.IntN(8) == 0 {
		load = w.cache.Reload
	}
	defer cancel()
	floor := w.backend[key].floor.Load()
	v, err := load(ctx, w.names[key], func(context.Context, string) (value, error) {
		cancel() // The caller gives up midway.
		return w.fetch(key)
	})
	if err == nil {
		w.fresh(key, floor, v)
	} else if key >= firstFixed || !errors.Is(err, winnow.ErrNotFound) {
		w.loadFailed(ctx, err)
	}
}

func (w *worker) loadMany() {
	keys, floors := map[string]int{}, map[string]uint64{}
	var names []string
	for range 4 {
		key := w.loadKey()
		name := w.names[key]
		names, keys[name], floors[name] = append(names, name), key, w.backend[key].floor.Load()
	}
	values, err := w.cache.GetOrLoadAll(context.Background(), names, func(_ context.Context, asked []string) (map[string]value, error) {
		values := map[string]value{}
		for _, name := range asked {
			if v, err := w.fetch(keys[name]); err == nil {
				values[name] = v
			} else if !errors.Is(err, winnow.ErrNotFound) {
				return nil, err
			}
		}
		return values, nil
	})
	if err != nil {
		w.loadFailed(context.Background(), err)
	}
	for name, key := range keys {
		if v, ok := values[name]; ok {
			w.fresh(key, floors[name], v)
		} else if err == nil && key >= firstFixed {
			w.failf("guarantee 14: key %d exists, and a bulk load left it out", key)
		}
	}
}

func (w *worker) loadFailed(ctx context.Context, err error) {
	if !errors.Is(err, errBackend) && !errors.Is(err, errInjected) && !errors.Is(err, ctx.Err()) {
		w.failf("guarantee 12 or 14: a load failed with an error that was not its own: %w", err)
	}
}
