package sim

import (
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

// player replays requests through a real cache, whose values are the sizes.
type player struct {
	cache *winnow.Cache[uint64, uint32]
	timed bool
	// now is the time of a Timed trace, which the cache's sweeper reads as well.
	now atomic.Int64
	// played is the time of any other, in ticks. Such a cache has no sweeper.
	played int64
	counts
}

func newPlayer(factory policy.Factory, limit int64, inBytes bool, shards int, timed bool) (*player, error) {
	p := &player{timed: timed}
	config := winnow.Config[uint64, uint32]{
		Shards: shards,
		Policy: factory,
		Hash:   scramble,
		Now: func() time.Time {
			if timed {
				return time.Unix(0, p.now.Load())
			}
			return time.Unix(0, p.played*int64(tick))
		},
	}
	if inBytes {
		config.MaxWeight = limit
		config.Weigher = func(_ uint64, size uint32) int64 { return max(1, int64(size)) }
	} else {
		config.Capacity = int(min(limit, math.MaxInt))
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
		case Get:
			if _, hit := p.cache.Get(r.Key); hit {
				continue
			}
			p.misses++
			p.missedBytes += uint64(r.Size)
		case Delete:
			p.cache.Delete(r.Key)
			continue
		case Set, Update:
		}
		if !p.store(r) {
			p.refusals++
		}
	}
}

func (p *player) store(r *Request) bool {
	if r.TTL == 0 && r.Op != Update {
		return p.cache.Set(r.Key, r.Size)
	}
	return p.cache.Put(r.Key, r.Size, winnow.EntryOptions{TTL: r.TTL, KeepTTL: r.Op == Update}) == nil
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
		var reading sync.WaitGroup
		ready, read := batch[:n], t.read
		reading.Add(1)
		go func() { defer reading.Done(); n, readErr = t.Read(spare) }()
		err := f(ready, read)
		if reading.Wait(); err != nil {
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
