package loadtest

import (
	"time"

	"github.com/winnowcache/winnow"
)

// probe is what the shards' locks did under concurrent load.
type probe struct {
	requests, locks, contended float64
	wait, hold                 time.Duration
}

func (p *probe) add(q probe) {
	p.requests += q.requests
	p.locks += q.locks
	p.contended += q.contended
	p.wait += q.wait
	p.hold += q.hold
}

func probeOf(shards []winnow.Stats) (p probe) {
	for _, s := range shards {
		p.add(probe{locks: float64(s.Locks), contended: float64(s.Contended), wait: s.LockWait, hold: s.LockHold})
	}
	return p
}

func (p probe) contention() float64 { return p.contended / max(1, p.locks) }

// probeAll runs each trial with statistics on. They slow the cache, so its
// throughput is not taken from here.
func (t *tuner) probeAll(traffic *Traffic[uint64], trials []Trial, budget time.Duration) error {
	end := time.Now().Add(budget)
	for i := range trials {
		turnEnd := time.Now().Add(time.Until(end) / time.Duration(len(trials)-i))
		config := t.config(trials[i])
		config.Stats = true
		c, err := winnow.New(config)
		if err != nil {
			return err
		}
		target := targetOf(c)
		workers := newCrew(traffic, target, Uint64Value)
		length := max(shortestRound, time.Until(turnEnd))
		workers.playFor(length/4, t.ctx.Done())
		before := c.ShardStats()
		sum, elapsed := workers.playFor(length*3/4, t.ctx.Done())
		trials[i].record(since(before, c.ShardStats()), sum, elapsed*time.Duration(len(workers)))
		target.close()
		if err := t.ctx.Err(); err != nil {
			return err
		}
		t.progress("contention")(i+1, len(trials))
	}
	return nil
}

func (a *Trial) record(shards []winnow.Stats, sum tally, total time.Duration) {
	a.probe = probeOf(shards)
	a.probe.requests = float64(sum.requests)
	a.Contention, a.Imbalance = a.probe.contention(), imbalance(shards)
	a.Waiting = float64(a.probe.wait) / float64(max(1, total))
	a.locks = make([]uint64, len(shards))
	for i, s := range shards {
		a.locks[i] = s.Locks
	}
}
