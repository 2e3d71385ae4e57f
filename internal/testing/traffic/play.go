package traffic

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/policy"
)

const (
	// A scenario lasts for a number of Rounds, and the first quarter of them are not counted.
	usualRounds = 80
	// stepsPerRound is how often the clock moves, and phases and pauses may change.
	stepsPerRound = 16
)

// HitRatio plays the scenario to a new cache with the given policy, and returns the
// share of reads that hit once it is warm. It is 0 if there are none. Only the byte
// cache, whose hash is random, gives a slightly different result each time.
func (s Scenario) HitRatio(t testing.TB, factory policy.Factory) float64 {
	var elapsed atomic.Int64
	p := &player{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, 0))}
	p.cache = s.open(t, factory, func() time.Time { return time.Unix(0, elapsed.Load()) })
	sources, upTo := make([]source, len(s.Streams)), make([]float64, len(s.Streams))
	for i, stream := range s.Streams {
		sources[i] = source{Stream: stream, player: p}
	}
	timed := slices.ContainsFunc(s.Streams, func(s Stream) bool { return s.TTL != 0 })
	steps := cmp.Or(s.Rounds, usualRounds) * stepsPerRound
	for step := range steps {
		if step == steps/4 {
			p.reads, p.hits = 0, 0
		}
		total := 0.0
		for i := range sources {
			total += sources[i].enter(i, float64(step)/stepsPerRound)
			upTo[i] = total
		}
		for n := s.Entries / stepsPerRound; n > 0 && total > 0; n-- {
			i, _ := slices.BinarySearch(upTo, (1-p.random.Float64())*total)
			sources[i].request()
		}
		elapsed.Add(int64(s.Entries / stepsPerRound))
		if timed {
			p.cache.Sweep()
		}
	}
	require.NoError(t, p.cache.Close())
	return float64(p.hits) / float64(max(1, p.reads))
}

// cache is what the typed cache and the byte cache have in common. A write that is
// refused shows as later misses.
type cache interface {
	get(key uint64) bool
	set(key uint64, size int, ttl time.Duration)
	delete(key uint64)
	Sweep()
	Close() error
}

func (s Scenario) open(t testing.TB, factory policy.Factory, now func() time.Time) cache {
	limit := int64(s.Entries) * usualSize
	if s.Kind == Bytes {
		const overhead = 100 // for each entry, about
		c, err := bytecache.New(bytecache.Config{
			MaxBytes: limit + overhead*int64(s.Entries), Shards: s.Shards, Policy: factory, Now: now,
		})
		require.NoError(t, err)
		return &bytesCache{Cache: c}
	}
	config := winnow.Config[uint64, int]{
		Capacity: s.Entries, Shards: s.Shards, Policy: factory, Now: now,
		Hash: func(key uint64) uint64 { return key + s.Seed<<20 },
	}
	if s.Kind == Weighted {
		config.Capacity, config.MaxWeight = 0, limit
		config.Weigher = func(_ uint64, size int) int64 { return int64(size) }
	}
	c, err := winnow.New(config)
	require.NoError(t, err)
	return typedCache{c}
}

type typedCache struct{ *winnow.Cache[uint64, int] }

func (c typedCache) get(key uint64) bool {
	_, ok := c.Get(key)
	return ok
}

func (c typedCache) set(key uint64, size int, ttl time.Duration) { c.SetWithTTL(key, size, ttl) }
func (c typedCache) delete(key uint64)                           { c.Delete(key) }

type bytesCache struct {
	*bytecache.Cache
	keyBuffer [8]byte
	value     []byte
}

func (c *bytesCache) key(key uint64) []byte {
	return binary.LittleEndian.AppendUint64(c.keyBuffer[:0], key)
}

func (c *bytesCache) get(key uint64) (ok bool) {
	c.value, ok = c.Get(c.value[:0], c.key(key))
	return ok
}

func (c *bytesCache) set(key uint64, size int, ttl time.Duration) {
	c.value = slices.Grow(c.value[:0], size)[:size]
	_ = c.SetWithTTL(c.key(key), c.value, ttl)
}

func (c *bytesCache) delete(key uint64) { c.Delete(c.key(key)) }
