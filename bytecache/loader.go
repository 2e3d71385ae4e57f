package bytecache

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/core"
	loading "github.com/winnowcache/winnow/internal/load"
)

// GetOrLoad appends the key's value to dst, calling load if there is none and storing
// what it returns. With an error it returns dst as it is. Callers of one key share one
// load, and its contexts, errors and panics are as in [winnow.Cache.GetOrLoad].
//
// load gets a copy of the key, which it must not change. Nor may it change the value
// after returning it, since the callers who share the load copy from that.
func (c *Cache) GetOrLoad(
	ctx context.Context, dst, key []byte, load func(ctx context.Context, key []byte) ([]byte, error),
) ([]byte, error) {
	if dst, ok := c.Get(dst, key); ok {
		return dst, nil
	}
	return c.fetch(ctx, dst, bytes.Clone(key), load)
}

// fetch follows a miss. Package load knows a key only by its hash, so an answer counts
// once it is known to be for this key. Each way of asking rules out one kind of other answer.
func (c *Cache) fetch(ctx context.Context, dst, key []byte, load loadFunc) ([]byte, error) {
	c.needKeyLocks()
	for how := usually; ; how++ {
		j := c.newJob(key, load, how)
		j.do(ctx)
		switch f := &j.flight; {
		case f.From == nil && errors.Is(f.Err, winnow.ErrNotFound):
			if j.knownAbsent() {
				return dst, f.Err
			}
		case f.From == nil:
			return dst, f.Err
		case f.Source == loading.Hit:
			if dst, ok := c.Peek(dst, key); ok {
				return dst, nil
			}
		case !bytes.Equal(f.From.Item.(*job).key, key):
			how = forced // The next is apart.
		case f.Err != nil:
			return dst, f.Err
		default:
			return append(dst, f.From.Item.(*job).value...), nil
		}
	}
}

type loadFunc = func(context.Context, []byte) ([]byte, error)

// asking is a way to ask package load for a key.
type asking uint8

const (
	usually asking = iota
	forced         // takes no answer from the cache, or from the keys that were not found
	apart          // under a hash of its own, so it shares no load and stores nothing
)

// job is one call of package load, for one key.
type job struct {
	loading.Call
	flight    loading.Flight
	loader    loading.Loader // the cache's, but with check as the value of a key not found
	hash, ref word
	check     word // a second hash of the key

	cache      *Cache
	how        asking
	load       loadFunc
	key, value []byte

	// What storing the value removed is reported once the waiters are released, since
	// OnRemove may wait for one of them.
	mu      sync.Mutex
	reports *reports
	left    bool // the caller has returned
}

func (c *Cache) newJob(key []byte, load loadFunc, how asking) *job {
	j := &job{cache: c, how: how, load: load, key: key}
	if j.hash.V = c.index.Hash(key); how >= apart {
		j.hash.V = rand.Uint64()
	}
	if j.loader.Config = c.loading; how >= apart {
		j.loader.Absent = nil
	} else if c.loading.Absent != nil {
		j.check.V, j.loader.Zero = xxhash.Sum64(key), j.check.Ref()
	}
	f := &j.flight
	f.Hash, f.Key, f.Value, f.Item = c.index.hasher.Word(j.hash.V), j.hash.Ref(), j.ref.Ref(), j
	j.Job = j
	j.Add(f)
	return j
}

func (j *job) do(ctx context.Context) {
	j.loader.Do(ctx, &j.Call, j.how != usually)
	j.mu.Lock()
	reports := j.reports
	j.left = true
	j.mu.Unlock()
	j.report(reports)
}

func (j *job) report(r *reports) {
	if r == nil {
		return
	}
	if p := core.Attempt(func() { r.deliver(j.cache.onRemove, j.key) }); p != nil {
		j.loader.OnPanic(p)
	}
}

func (j *job) knownAbsent() bool {
	var check word
	_, ok := j.loader.Absent.Read(j.flight.Hash, j.flight.Key, check.Ref(), false)
	return ok && check.V == j.check.V
}

func (j *job) Load(ctx context.Context) (err error) {
	j.value, err = j.load(ctx, j.key)
	j.flight.Loaded = err == nil
	return err
}

func (j *job) Store(f *loading.Flight, result *core.Op) error {
	if j.how >= apart {
		return nil
	}
	s := j.cache.enter(j.hash.V)
	defer s.release(j.key)
	s.reportTo = j.keep
	// Making room may free the key's present value, which must not be a later one.
	k := j.cache.index.Glance(result)
	broken := f.Broken()
	if k.Unlock(); broken {
		return nil
	}
	op := s.prepare(j.key, j.value, 0)
	op.Usual, op.Watch = false, result.Watch
	defer func() { result.Stored = s.stored }()
	return s.put(op)
}

func (j *job) keep(r *reports) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.reports = r; j.left {
		go j.report(r)
	}
}

// A byte cache neither refreshes nor keeps stale values, and a value needs no cleaning up.
func (*job) Failed(*loading.Flight, error) {}
func (*job) Discard(*loading.Flight)       {}
func (*job) Spare() *loading.Flight        { return nil }

// notFound reports whether err is a definite not-found, and not a panic with one.
func notFound(err error) bool {
	var p *winnow.PanicError
	return errors.Is(err, winnow.ErrNotFound) && !errors.As(err, &p)
}
