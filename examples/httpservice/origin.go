package main

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/winnowcache/winnow"
)

// origin stands in for a database that has the products 1 to 1,000.
type origin struct {
	condition atomic.Int32
	latency   time.Duration // when it is not slow
	calls     atomic.Int32
}

const (
	healthy = iota
	slow
	failing
)

var conditions = map[string]int32{"healthy": healthy, "slow": slow, "failing": failing}

func (o *origin) load(ctx context.Context, product int) (winnow.Loaded[price], error) {
	o.calls.Add(1)
	var quote winnow.Loaded[price]
	delay, condition := o.latency, o.condition.Load()
	if condition == slow {
		delay = time.Minute
	}
	select {
	case <-ctx.Done():
		return quote, ctx.Err()
	case <-time.After(delay):
	}
	switch {
	case condition == failing:
		return quote, errors.New("the database is down")
	case product < 1 || product > 1000:
		return quote, winnow.ErrNotFound
	}
	quote.Value = price{Cents: 99 + 100*(product%50), Quoted: time.Now()}
	return quote, nil
}
