package main

import (
	"context"
	"time"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/allegro/bigcache/v3"
	"github.com/coocood/freecache"

	"github.com/winnowcache/winnow/arena"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/loadtest"
)

const mebibyte = 1 << 20

// setup is what a cache is made for.
type setup struct {
	bytes     int
	valueSize int
}

// instance is a cache. Every Get returns a copy, in the goroutine's own buffer
// where the cache can use one. No key is copied between string and []byte.
type instance struct {
	loadtest.Target[string, []byte]
	len func() int
	// mapped is the memory that it has outside the Go heap.
	mapped func() int
}

type contender struct {
	name  string
	build func(setup) (instance, error)
}

// contenders has winnow last, so that it can be sized after its peers.
var contenders = []contender{
	{"fastcache", newFastcache}, {"freecache", newFreecache}, {"bigcache", newBigcache}, {"winnow", newWinnow},
}

func none() int { return 0 }

// buffer has room for a value, and shares no cache line with another.
func (s setup) buffer() []byte { return make([]byte, 0, s.valueSize+256) }

func newWinnow(s setup) (instance, error) {
	c, err := bytecache.New(bytecache.Config{MaxBytes: int64(s.bytes)})
	if err != nil {
		return instance{}, err
	}
	return instance{loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) { return c.Get(buffer, arena.StringBytes(key)) }
		},
		Set:   func(key string, value []byte) { must(c.Set(arena.StringBytes(key), value)) },
		Close: func() { must(c.Close()) },
	}, c.Len, none}, nil
}

func newFastcache(s setup) (instance, error) {
	c := fastcache.New(s.bytes)
	stats := func() (s fastcache.Stats) {
		c.UpdateStats(&s)
		return s
	}
	return instance{loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) { return c.HasGet(buffer, arena.StringBytes(key)) }
		},
		Set:   func(key string, value []byte) { c.Set(arena.StringBytes(key), value) },
		Close: c.Reset,
	}, func() int { return int(stats().EntriesCount) }, func() int { return int(stats().BytesSize) }}, nil
}

func newFreecache(s setup) (instance, error) {
	c := freecache.NewCache(s.bytes)
	return instance{loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) {
				value, err := c.GetWithBuf(arena.StringBytes(key), buffer)
				return value, err == nil
			}
		},
		Set:   func(key string, value []byte) { must(c.Set(arena.StringBytes(key), value, 0)) },
		Close: c.Clear,
	}, func() int { return int(c.EntryCount()) }, none}, nil
}

func newBigcache(s setup) (instance, error) {
	const entryOverhead, leastPerShard = 64, 64
	config := bigcache.DefaultConfig(24 * time.Hour)
	config.CleanWindow, config.Verbose = 0, false
	config.HardMaxCacheSize = (s.bytes + mebibyte/2) / mebibyte
	config.MaxEntrySize = s.valueSize + entryOverhead
	config.MaxEntriesInWindow = s.bytes / config.MaxEntrySize
	// A shard is a ring, and wastes up to an entry at its end.
	for config.Shards > 1 && config.MaxEntriesInWindow/config.Shards < leastPerShard {
		config.Shards /= 2
	}
	c, err := bigcache.New(context.Background(), config)
	if err != nil {
		return instance{}, err
	}
	return instance{loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			return func(key string) ([]byte, bool) {
				value, err := c.Get(key)
				return value, err == nil
			}
		},
		Set:   func(key string, value []byte) { must(c.Set(key, value)) },
		Close: func() { must(c.Close()) },
	}, c.Len, none}, nil
}

// must stops a run in which a cache refuses a write, and so does less work.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
