//go:build go1.25

package tiered_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

// traffic is two processes that read rows through their caches, and delete a row's
// key after they change it. Once a Delete has succeeded, its cache must never again
// return an older version, whatever happens to Redis.
type traffic struct {
	t      *testing.T
	caches [2]*cache
	rows   [12]struct {
		version atomic.Int64
		floor   [2]atomic.Int64 // by cache
	}
	reads, writes atomic.Int64
	stop          func()
}

func startTraffic(t *testing.T, s *redistest.Server, edit func(*config)) *traffic {
	tr := &traffic{t: t, caches: [2]*cache{open(t, s, impatient, edit), open(t, s, impatient, edit)}}
	var stopped atomic.Bool
	var wg sync.WaitGroup
	tr.stop = func() { stopped.Store(true); wg.Wait() }
	t.Cleanup(tr.stop)
	for worker := range 8 {
		wg.Go(func() {
			for rng := rand.New(rand.NewPCG(1, uint64(worker))); !stopped.Load(); {
				if row := rng.IntN(len(tr.rows)); worker < 2 {
					tr.write(worker, row)
				} else {
					tr.read(worker%2, row)
				}
				time.Sleep(time.Duration(rng.IntN(500)) * time.Microsecond) // leaves the servers some CPU
			}
		})
	}
	return tr
}

func (tr *traffic) value(row int) string {
	return fmt.Sprint(row, tr.rows[row].version.Load())
}

func (tr *traffic) read(process, row int) {
	floor := tr.rows[row].floor[process].Load()
	value, err := tr.caches[process].GetOrLoad(context.Background(), strconv.Itoa(row),
		func(context.Context, string) (string, error) {
			defer time.Sleep(time.Millisecond) // lets writes overtake it
			return tr.value(row), nil
		})
	var gotRow int
	var version int64
	if assert.NoError(tr.t, err) {
		_, err = fmt.Sscan(value, &gotRow, &version)
		assert.NoError(tr.t, err)
		assert.Equal(tr.t, row, gotRow)
		assert.GreaterOrEqual(tr.t, version, floor, "row %d is stale", row)
	}
	tr.reads.Add(1)
}

// write repeats its Delete until that succeeds, as a service must.
func (tr *traffic) write(process, row int) {
	version := tr.rows[row].version.Add(1)
	for tr.caches[process].Delete(context.Background(), strconv.Itoa(row)) != nil {
		if tr.t.Context().Err() != nil {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
	tr.rows[row].floor[process].Store(version)
	tr.writes.Add(1)
}

func (tr *traffic) awaitMore(counter *atomic.Int64, n int64) {
	tr.t.Helper()
	goal := counter.Load() + n
	await(tr.t, "traffic to flow", func() bool { return counter.Load() >= goal })
}

// survive puts a server through each outage, and then checks that both caches
// settle on the last version of every row.
func (tr *traffic) survive(s *redistest.Server) {
	tr.t.Helper()
	failures := func() uint64 { return tr.caches[0].Stats().RedisErrors + tr.caches[1].Stats().RedisErrors }
	tr.awaitMore(&tr.writes, 200)
	for _, o := range outages {
		o.begin(s)
		goal := failures() + 16
		await(tr.t, "requests to fail", func() bool { return failures() >= goal })
		tr.awaitMore(&tr.reads, 6)
		o.end(s)
		tr.awaitMore(&tr.writes, 200)
	}
	tr.stop()
	for _, c := range tr.caches {
		for row := range tr.rows {
			key, want := strconv.Itoa(row), tr.value(row)
			await(tr.t, "row "+key+" to settle", func() bool {
				load(tr.t, c, key, want)
				value, _, _ := c.Get(tr.t.Context(), key)
				return value == want
			})
		}
	}
}

func TestNoStaleValueThroughOutages(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	startTraffic(t, s, func(*config) {}).survive(s)
}

func TestNoStaleValueWithEveryOption(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	startTraffic(t, s, func(c *config) {
		c.ShareLoads, c.TakeoverAfter = true, shortTimeout
		c.OutageTTL, c.NotFoundTTL, c.TTL, c.Jitter = time.Hour, time.Hour, time.Hour, time.Hour
	}).survive(s)
}

func TestNoStaleValueThroughClusterOutages(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 3)
	node := cluster.Owner("p:0")
	startTraffic(t, cluster.Nodes[0], func(*config) {}).survive(node)
}
