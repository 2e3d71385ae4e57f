package sim

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

const (
	// batchSize is long enough to repay bringing a cache back into the processor's.
	batchSize = 1 << 16
	// tick is the time between the requests of a trace that is not Timed, for
	// policies that look at the clock.
	tick = time.Millisecond
)

// counts are the outcome of one replay.
type counts struct {
	misses, refusals int64
	missedBytes      uint64
}

// model describes a simulated cache.
type model struct {
	policy policy.Factory
	limit  int64
	shards int
	// weighted makes limit a total of sizes, and timed puts the cache on the requests' clock.
	weighted, timed bool
	// ttl, unless zero, takes the place of the requests' own TTLs.
	ttl time.Duration
	// idle and refresh are a timed cache's IdleTTL and RefreshAfter.
	idle, refresh time.Duration
}

// player replays requests through a real cache, whose values are the sizes. It is
// the one place that gives each Op its meaning.
type player struct {
	model
	cache *winnow.Cache[uint64, uint32]
	// now is the time of a timed cache, which its sweeper reads as well.
	now atomic.Int64
	// played is the time of any other, in ticks. Such a cache has no sweeper.
	played int64
	counts
}

func newPlayer(m model) (*player, error) {
	p := &player{model: m}
	config := winnow.Config[uint64, uint32]{
		Shards:  m.shards,
		Policy:  m.policy,
		Hash:    scramble,
		IdleTTL: m.idle,
		Now: func() time.Time {
			if m.timed {
				return time.Unix(0, p.now.Load())
			}
			return time.Unix(0, p.played*int64(tick))
		},
	}
	if m.weighted {
		config.MaxWeight = m.limit
		config.Weigher = func(_ uint64, size uint32) int64 { return max(1, int64(size)) }
	} else {
		config.Capacity = int(min(m.limit, math.MaxInt))
	}
	var err error
	p.cache, err = winnow.New(config)
	return p, err
}

func (p *player) play(batch []Request) {
	for i := range batch {
		r := &batch[i]
		if p.played++; p.timed && int64(r.Time) != p.now.Load() {
			// Left to the sweeper, expired entries would go at no fixed point.
			p.now.Store(int64(r.Time))
			p.cache.Sweep()
		}
		switch r.Op {
		case Get, Lookup:
			if _, hit := p.cache.Get(r.Key); hit {
				continue
			}
			p.misses++
			if p.missedBytes += uint64(r.Size); r.Op == Get {
				p.store(r)
			}
		case Set, Update:
			p.store(r)
		case Fill:
			p.fill(r)
		case Delete:
			p.cache.Delete(r.Key)
		case Expire:
			if p.timed && p.ttl == 0 {
				_, _ = p.cache.SetTTL(r.Key, r.TTL) // Only a negative TTL fails.
			}
		case Clear:
			p.cache.Clear()
		}
	}
}

// fill tells an entry's age from the time that it has left. An IdleTTL can make it
// look older, and so be refreshed early.
func (p *player) fill(r *Request) {
	if left, ok := p.cache.TTL(r.Key); !ok || p.refresh > 0 && left <= cmp.Or(p.ttl, r.TTL)-p.refresh {
		p.store(r)
	}
}

func (p *player) store(r *Request) {
	var options winnow.EntryOptions
	if p.timed {
		options = winnow.EntryOptions{TTL: cmp.Or(p.ttl, r.TTL), KeepTTL: r.Op == Update}
	}
	if p.cache.Put(r.Key, r.Size, options) != nil {
		p.refusals++
	}
}

// eachBatch calls f with each batch of t and the number of requests so far. It
// reads the next batch meanwhile.
func eachBatch(ctx context.Context, t *Trace, f func(batch []Request, read int64) error) error {
	batch, spare := make([]Request, batchSize), make([]Request, batchSize)
	n, readErr := t.Read(batch)
	for n > 0 && (readErr == nil || isEnd(readErr)) {
		if err := ctx.Err(); err != nil {
			return err
		}
		ready, read, done := batch[:n], t.read, make(chan struct{})
		go func() {
			defer close(done)
			n, readErr = t.Read(spare)
		}()
		err := f(ready, read)
		if <-done; err != nil {
			return err
		}
		batch, spare = spare, batch
	}
	if isEnd(readErr) {
		return ctx.Err()
	}
	return readErr
}

// inParallel calls f with each number below n, on every core.
func inParallel(n int, f func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Add(1)
		go func() {
			defer workers.Done()
			for i := int(next.Add(1)); i <= n; i = int(next.Add(1)) {
				f(i - 1)
			}
		}()
	}
	workers.Wait()
}
