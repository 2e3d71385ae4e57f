package main

import (
	"context"
	"encoding/binary"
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
	offHeap   bool // for winnow
	shards    int  // likewise
}

// instance is a cache. Every Get returns a copy, in the goroutine's own buffer
// where the cache can use one. No key is copied between string and []byte.
type instance struct {
	loadtest.Target[string, []byte]
	len   func() int
	clear func()
	// setBytes is Set for a key that the caller will change.
	setBytes func(key, value []byte)
	// use reads a key without making garbage, if the cache can.
	use    func(key []byte)
	remove func(key []byte)
	// mapped is the memory that a peer has outside the Go heap.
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

func (s setup) winnow() bytecache.Config {
	return bytecache.Config{MaxBytes: int64(s.bytes), OffHeap: s.offHeap, Shards: s.shards}
}

func newWinnow(s setup) (instance, error) {
	c, err := bytecache.New(s.winnow())
	if err != nil {
		return instance{}, err
	}
	return instance{Target: loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) { return c.Get(buffer, arena.StringBytes(key)) }
		},
		Set:   func(key string, value []byte) { must(c.Set(arena.StringBytes(key), value)) },
		Close: func() { must(c.Close()) },
	},
		len: c.Len, clear: c.Clear, mapped: none,
		setBytes: func(key, value []byte) { must(c.Set(key, value)) },
		use:      func(key []byte) { c.View(key, func([]byte) {}) },
		remove:   func(key []byte) { c.Delete(key) },
	}, nil
}

func newFastcache(s setup) (instance, error) {
	c := fastcache.New(s.bytes)
	stats := func() (s fastcache.Stats) {
		c.UpdateStats(&s)
		return s
	}
	return instance{Target: loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) { return c.HasGet(buffer, arena.StringBytes(key)) }
		},
		Set:   func(key string, value []byte) { c.Set(arena.StringBytes(key), value) },
		Close: c.Reset,
	},
		len: func() int { return int(stats().EntriesCount) }, clear: c.Reset, setBytes: c.Set,
		mapped: func() int { return int(stats().BytesSize) },
		use:    func(key []byte) { c.Has(key) },
		remove: c.Del,
	}, nil
}

func newFreecache(s setup) (instance, error) {
	c := freecache.NewCache(s.bytes)
	return instance{Target: loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			buffer := s.buffer()
			return func(key string) ([]byte, bool) {
				value, err := c.GetWithBuf(arena.StringBytes(key), buffer)
				return value, err == nil
			}
		},
		Set:   func(key string, value []byte) { must(c.Set(arena.StringBytes(key), value, 0)) },
		Close: c.Clear,
	},
		len: func() int { return int(c.EntryCount()) }, clear: c.Clear, mapped: none,
		setBytes: func(key, value []byte) { must(c.Set(key, value, 0)) },
		use:      func(key []byte) { _ = c.GetFn(key, func([]byte) error { return nil }) },
		remove:   func(key []byte) { c.Del(key) },
	}, nil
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
	return instance{Target: loadtest.Target[string, []byte]{
		NewGet: func() func(string) ([]byte, bool) {
			return func(key string) ([]byte, bool) {
				value, err := c.Get(key)
				return value, err == nil
			}
		},
		Set:   func(key string, value []byte) { must(c.Set(key, value)) },
		Close: func() { must(c.Close()) },
	},
		len: c.Len, clear: func() { must(c.Reset()) }, mapped: none,
		setBytes: func(key, value []byte) { must(c.Set(string(key), value)) },
		use:      func(key []byte) { _, _ = c.Get(string(key)) },
		remove:   func(key []byte) { _ = c.Delete(string(key)) },
	}, nil
}

// pour writes new keys, from the given number on, until it has written so many bytes. It
// returns the next number.
func (in instance) pour(next uint64, bytes int64, valueSize int) uint64 {
	key, value := make([]byte, keySize), make([]byte, valueSize)
	for ; bytes > 0; bytes -= int64(keySize + valueSize) {
		in.setNumbered(key, next, value)
		next++
	}
	return next
}

// keySize is that of the workloads' keys.
const keySize = 21

// setNumbered builds its key in a buffer, so that the writer makes no garbage.
func (in instance) setNumbered(buffer []byte, n uint64, value []byte) {
	binary.LittleEndian.PutUint64(buffer, n)
	in.setBytes(buffer, value)
}

// must stops a run in which a cache refuses a write, and so does less work.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
