package registry

import (
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/sampledlru"
	"github.com/winnowcache/winnow/sieve"
)

// The options that several policies take.
var (
	referenced = key("referenced", clock.Referenced)
	samples    = key("samples", sampledlru.Samples)
	seed       = key("seed", sampledlru.Seed)
	logFactor  = key("log-factor", sampledlru.LogFactor)
	decay      = key("decay", sampledlru.Decay)
)

var policies = []struct {
	name  string
	build builder
}{
	{"fifo", plain(fifo.New)},
	{"sieve", plain(sieve.New)},

	{"clock", with(clock.New, referenced)},
	{"gclock", with(clock.NewGClock, key("ceiling", clock.Ceiling), referenced)},
	{"wsclock", with(clock.NewWSClock, key("window", clock.Window), referenced)},
	{"nru", with(clock.NewNRU, key("tick", clock.Tick), key("seed", clock.Seed), referenced)},
	{"enhanced-clock", with(clock.NewEnhanced, referenced)},

	{"lru", plain(lru.New)},

	{"sampled-lru", with(sampledlru.New, samples, seed)},
	{"allkeys-lru", with(sampledlru.New, samples, seed)},
	{"allkeys-lfu", with(sampledlru.NewLFU, samples, seed, logFactor, decay)},
	{"allkeys-random", with(sampledlru.NewRandom, seed)},
	{"volatile-lru", with(sampledlru.NewVolatileLRU, samples, seed)},
	{"volatile-lfu", with(sampledlru.NewVolatileLFU, samples, seed, logFactor, decay)},
	{"volatile-random", with(sampledlru.NewVolatileRandom, seed)},
	{"volatile-ttl", with(sampledlru.NewVolatileTTL, samples, seed)},
	{"noeviction", plain(sampledlru.NewNoEviction)},
}
