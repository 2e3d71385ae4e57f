package registry

import (
	"github.com/winnowcache/winnow/adaptive"
	"github.com/winnowcache/winnow/arc"
	"github.com/winnowcache/winnow/clock"
	"github.com/winnowcache/winnow/fifo"
	"github.com/winnowcache/winnow/lfu"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/policy"
	"github.com/winnowcache/winnow/sampledlru"
	"github.com/winnowcache/winnow/sieve"
)

// The options that several policies take.
var (
	referenced = key("referenced", clock.Referenced)
	history    = key("history", lru.History)
	samples    = key("samples", sampledlru.Samples)
	seed       = key("seed", sampledlru.Seed)
	logFactor  = key("log-factor", sampledlru.LogFactor)
	decay      = key("decay", sampledlru.Decay)
)

var policies = []struct {
	name  string
	build builder
}{
	{"adaptive", plain(adaptive.New)},

	{"fifo", plain(fifo.New)},
	{"second-chance", plain(fifo.NewSecondChance)},
	{"s3fifo", with(fifo.NewS3FIFO, key("small", fifo.Small), key("ghost", fifo.Ghost))},
	{"sieve", plain(sieve.New)},

	{"clock", with(clock.New, referenced)},
	{"gclock", with(clock.NewGClock, key("ceiling", clock.Ceiling), referenced)},
	{"wsclock", with(clock.NewWSClock, key("window", clock.Window), referenced)},
	{"nru", with(clock.NewNRU, key("tick", clock.Tick), key("seed", clock.Seed), referenced)},
	{"enhanced-clock", with(clock.NewEnhanced, referenced)},

	{"lru", plain(lru.New)},
	{"mru", plain(lru.NewMRU)},
	{"lru-k", with(lru.NewLRUK, key("k", lru.K), history)},
	{"2q", with(lru.New2Q, key("probation", lru.Probation), history)},
	{"mq", with(lru.NewMQ, key("queues", lru.Queues), either(key("lifetime", lru.Lifetime), key("lifetime", lru.LifetimeDuration)), history)},
	{"slru", with(lru.NewSLRU, key("active", lru.Active))},
	{"segmented", with(lru.NewSegmented, key("hot", lru.Hot), key("warm", lru.Warm), key("temp-ttl", lru.TempTTL))},

	{"sampled-lru", with(sampledlru.New, samples, seed)},
	{"allkeys-lru", with(sampledlru.New, samples, seed)},
	{"allkeys-lfu", with(sampledlru.NewLFU, samples, seed, logFactor, decay)},
	{"allkeys-random", with(sampledlru.NewRandom, seed)},
	{"volatile-lru", with(sampledlru.NewVolatileLRU, samples, seed)},
	{"volatile-lfu", with(sampledlru.NewVolatileLFU, samples, seed, logFactor, decay)},
	{"volatile-random", with(sampledlru.NewVolatileRandom, seed)},
	{"volatile-ttl", with(sampledlru.NewVolatileTTL, samples, seed)},
	{"noeviction", plain(sampledlru.NewNoEviction)},

	{"lfu", with(lfu.New, key("ageing", lfu.Ageing))},
	{"gdsf", plain(lfu.NewGDSF)},
	{"tinylfu", with(tinyLFU, key("adaptive", func(on bool) bool { return on }))},
	{"arc", plain(arc.New)},
}

// tinyLFU takes the values of the option adaptive, of which the last counts.
func tinyLFU(adapts ...bool) policy.Factory {
	if len(adapts) > 0 && adapts[len(adapts)-1] {
		return lfu.NewAdaptiveTinyLFU()
	}
	return lfu.NewTinyLFU()
}
