package policytest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// shape is the configuration of a cache under test.
type shape struct {
	Limit, Shards int
	Weighted      bool
}

// value holds its key, so that a read can be checked.
type value struct {
	key    int
	weight int64
}

// subject is a cache with a clock that moves only when told to.
type subject struct {
	*winnow.Cache[int, value]
	shape   shape
	elapsed atomic.Int64

	mu      sync.Mutex
	victims []int
}

// using makes a cache, and closes it after f. An error names the shape.
func using(factory policy.Factory, sh shape, f func(*subject) error) error {
	s := &subject{shape: sh}
	config := winnow.Config[int, value]{
		Shards: sh.Shards,
		Policy: factory,
		Hash:   func(key int) uint64 { return uint64(key) * 0x9e3779b97f4a7c15 },
		Now:    func() time.Time { return time.Unix(0, s.elapsed.Load()) },
		OnRemove: func(r winnow.Removal[int, value]) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if r.Cause == winnow.Evicted {
				s.victims = append(s.victims, r.Key)
			}
		},
	}
	if sh.Weighted {
		config.MaxWeight, config.Weigher = int64(sh.Limit), func(_ int, v value) int64 { return v.weight }
	} else {
		config.Capacity = sh.Limit
	}
	err := attempt(func() (err error) {
		if s.Cache, err = winnow.New(config); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		return f(s)
	})
	if err != nil {
		return fmt.Errorf("with %+v: %w", sh, err)
	}
	return nil
}

// mix makes random calls. It is the same series for the same seed.
func (s *subject) mix(seed uint64, steps int, afterEach func(step int) error) error {
	random := rand.New(rand.NewPCG(seed, uint64(s.shape.Limit)))
	for step := range steps {
		err := s.step(random)
		if err == nil && afterEach != nil {
			err = afterEach(step)
		}
		if err != nil {
			return fmt.Errorf("step %d: %w", step, err)
		}
	}
	return nil
}

func (s *subject) step(random *rand.Rand) (err error) {
	// Low keys are hot, and the keys are several times what fits.
	key := random.IntN(1 + random.IntN(4*s.shape.Limit+4))
	v := value{key: key, weight: random.Int64N(4)}
	switch n := random.IntN(1000); {
	case n < 400:
		if got, ok := s.Get(key); ok && got.key != key {
			return fmt.Errorf("key %d has the value of key %d", key, got.key)
		}
	case n < 850:
		err = s.Put(key, v, randomOptions(random))
	case n < 910:
		s.Delete(key)
	case n < 930:
		_, err = s.Preload(func(yield func(int, value) bool) { yield(key, v) })
	case n < 940:
		_, err = s.Pin(key)
	case n < 955:
		_, err = s.Unpin(key)
	case n < 975:
		_, err = s.SetTTL(key, randomOptions(random).TTL)
	case n < 994:
		s.elapsed.Add(random.Int64N(int64(2 * time.Second)))
		s.Sweep()
	case n < 999:
		err = s.Resize(1 + random.Int64N(2*int64(s.shape.Limit)))
	default:
		s.Clear()
	}
	if errors.Is(err, winnow.ErrFull) || errors.Is(err, winnow.ErrTooLarge) {
		return nil
	}
	return err
}

func randomOptions(random *rand.Rand) winnow.EntryOptions {
	return winnow.EntryOptions{
		TTL:  [...]time.Duration{0, time.Second, time.Minute, time.Hour, time.Hour}[random.IntN(5)],
		Cost: [...]float64{0, 0, 0.5, 1000}[random.IntN(4)],
		Pin:  random.IntN(50) == 0,
	}
}

// audit has the referee check Order, and checks the limit.
func (s *subject) audit() error {
	listed := 0
	for range s.Coldest() {
		listed++
	}
	switch {
	case listed != s.Len():
		return fmt.Errorf("the cache lists %d of its %d entries", listed, s.Len())
	case s.Weight() > s.Limit():
		return fmt.Errorf("the cache holds %d, above its limit of %d", s.Weight(), s.Limit())
	}
	return nil
}

// request reads a key, and on a miss stores an entry that any policy may evict.
func (s *subject) request(key int) {
	if _, ok := s.Get(key); !ok {
		s.SetWithTTL(key, value{key: key, weight: 1}, time.Hour)
	}
}

// holds returns how many of a range of keys have entries.
func (s *subject) holds(from, to int) (n int) {
	for key := from; key < to; key++ {
		if _, ok := s.Peek(key); ok {
			n++
		}
	}
	return n
}
