package redisbench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

const (
	keyCount   = 4096
	valueBytes = 256
)

// getter reads a value as a string, which every client can do without copying it.
type getter func(ctx context.Context, key string) (string, error)

var contenders = []struct {
	name  string
	local bool // reads are meant to be served in the process
	open  func(tb testing.TB, addr string) getter
}{
	{"winnow", true, openTiered},
	{"rueidis-cached", true, openRueidis},
	{"go-redis-cached", true, openGoRedis(&redis.ClientSideCacheConfig{MaxEntries: 4 * keyCount})},
	{"go-redis", false, openGoRedis(nil)},
}

func openTiered(tb testing.TB, addr string) getter {
	c, err := tiered.New(tiered.Config[string]{
		Redis: rueidis.ClientOption{InitAddress: []string{addr}},
		Plain: true, Capacity: 4 * keyCount, LocalTTL: time.Hour, Timeout: redistest.Patience,
	})
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, c.Close()) })
	return func(ctx context.Context, key string) (string, error) {
		value, _, err := c.Get(ctx, key)
		return value, err
	}
}

func openRueidis(tb testing.TB, addr string) getter {
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
	require.NoError(tb, err)
	tb.Cleanup(c.Close)
	return func(ctx context.Context, key string) (string, error) {
		return c.DoCache(ctx, c.B().Get().Key(key).Cache(), time.Hour).ToString()
	}
}

func openGoRedis(cache *redis.ClientSideCacheConfig) func(testing.TB, string) getter {
	return func(tb testing.TB, addr string) getter {
		c := redis.NewClient(&redis.Options{Addr: addr, Protocol: 3, ClientSideCacheConfig: cache})
		tb.Cleanup(func() { require.NoError(tb, c.Close()) })
		return func(ctx context.Context, key string) (string, error) { return c.Get(ctx, key).Result() }
	}
}

// fill starts a server whose keys all have a TTL, as a cache's do.
func fill(tb testing.TB) (s *redistest.Server, keys []string) {
	s = redistest.Start(tb)
	for i := range keyCount {
		keys = append(keys, fmt.Sprintf("user:%016d", i))
	}
	script := "for _, key in ipairs(KEYS) do redis.call('SET', key, ARGV[1], 'EX', 3600) end"
	args := append([]string{"EVAL", script, fmt.Sprint(keyCount)}, keys...)
	s.Do(append(args, strings.Repeat("v", valueBytes))...)
	return s, keys
}

// readAll reads each key once, and reports whether any of the reads reached Redis.
func readAll(tb testing.TB, s *redistest.Server, get getter, keys []string) bool {
	return reachesRedis(s, func() {
		for _, key := range keys {
			value, err := get(tb.Context(), key)
			require.NoError(tb, err)
			require.Len(tb, value, valueBytes)
		}
	})
}

func reachesRedis(s *redistest.Server, f func()) bool {
	s.Do("CONFIG", "RESETSTAT")
	f()
	return !strings.Contains(s.Text("INFO", "stats"), "keyspace_hits:0\r")
}

func TestContendersReadFromWhereTheyClaim(t *testing.T) {
	s, keys := fill(t)
	for _, c := range contenders {
		get := c.open(t, s.Addr)
		require.True(t, readAll(t, s, get, keys[:32]), c.name)
		require.Equal(t, !c.local, readAll(t, s, get, keys[:32]), c.name)
	}
}

// BenchmarkHit reads keys in a uniformly random order, one goroutine to a core.
func BenchmarkHit(b *testing.B) {
	s, keys := fill(b)
	for _, c := range contenders {
		b.Run(c.name, func(b *testing.B) {
			get := c.open(b, s.Addr)
			if c.local {
				readAll(b, s, get, keys)
			}
			var streams atomic.Uint64
			reached := reachesRedis(s, func() {
				b.ReportAllocs()
				b.ResetTimer()
				defer b.StopTimer()
				b.RunParallel(func(pb *testing.PB) {
					order := rand.New(rand.NewPCG(1, streams.Add(1))).Perm(keyCount)
					for i := 0; pb.Next(); i++ {
						if value, err := get(context.Background(), keys[order[i%keyCount]]); len(value) != valueBytes {
							b.Errorf("read %d bytes: %v", len(value), err)
						}
					}
				})
			})
			require.Equal(b, !c.local, reached, "whether reads reached Redis")
		})
	}
}
