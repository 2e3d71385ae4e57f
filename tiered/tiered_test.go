package tiered_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

func TestSetGetDelete(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, other := open(t, s), open(t, s, func(c *config) { c.Prefix = "q:" })
	for _, key := range []string{"k", "", "a b\r\n\x00\xff", "{tag}"} {
		require.Equal(t, absent, get(t, c, key))
		for _, value := range []string{"v", "", "\x00\r\n", strings.Repeat("x", 1<<20)} {
			require.NoError(t, c.Set(t.Context(), key, value))
			require.Equal(t, value, get(t, c, key))
			require.Equal(t, value, s.Text("GET", "p:"+key))
		}
		require.Equal(t, absent, get(t, other, key))
		require.NoError(t, c.Delete(t.Context(), key))
		require.Equal(t, absent, get(t, c, key))
	}
	require.Zero(t, s.Int("DBSIZE"))
}

func TestLocalHitLeavesRedisAloneAndAllocatesNothing(t *testing.T) {
	s := redistest.Start(t)
	s.Do("SET", "p:k", "v", "EX", "1000")
	c := open(t, s)
	awaitLocal(t, c, "k", "v")
	s.Pause()
	defer s.Resume()
	ctx, loader := t.Context(), constant("loaded")
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		got, _, _ := c.Get(ctx, "k")
		loaded, _ := c.GetOrLoad(ctx, "k", loader)
		if got != "v" || loaded != "v" {
			t.Fatal(got, loaded)
		}
	}))
}

func TestGetAllCountsEachLevel(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("MSET", "p:local", "1", "p:remote", "2")
	c := open(t, s)
	require.Equal(t, "1", get(t, c, "local"))
	values, err := c.GetAll(t.Context(), []string{"local", "remote", "none", "remote"})
	require.NoError(t, err)
	require.Equal(t, map[string]string{"local": "1", "remote": "2"}, values)
	require.Equal(t, tiered.Stats{Entries: 2, LocalHits: 1, RedisHits: 2, Misses: 1}, c.Stats())

	values, err = c.GetAll(t.Context(), nil)
	require.NoError(t, err)
	require.Empty(t, values)
}

func TestLocalLevelKeepsToItsWeight(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("MSET", "p:a", "1234", "p:b", "1234", "p:c", "1234", "p:big", "12345678901")
	c := open(t, s, func(c *config) {
		c.Capacity, c.MaxWeight = 0, 10
		c.Weigher = func(_, v string) int64 {
			if v == "" {
				panic("weighed a miss")
			}
			return int64(len(v))
		}
	})
	values, err := c.GetAll(t.Context(), []string{"a", "b", "c", "big", "none"})
	require.NoError(t, err)
	require.Len(t, values, 4)
	require.Equal(t, 2, c.Stats().Entries)
}

func TestTTLsReachRedis(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, ctx := open(t, s, func(c *config) { c.TTL = time.Hour }), t.Context()
	require.NoError(t, c.Set(ctx, "set", "v"))
	load(t, c, "loaded", "v")
	require.InDelta(t, 3600, s.Int("TTL", "p:set"), 100)
	require.InDelta(t, 3600, s.Int("TTL", "p:loaded"), 100)

	for _, never := range []time.Duration{0, winnow.Forever} {
		require.NoError(t, c.SetWithTTL(ctx, "set", "v", never))
		require.EqualValues(t, -1, s.Int("TTL", "p:set"))
	}
	require.NoError(t, c.SetWithTTL(ctx, "long", "v", winnow.Forever-1))
	awaitLocal(t, c, "long", "v")
	require.NoError(t, c.SetWithTTL(ctx, "short", "v", time.Nanosecond))
	awaitAbsent(t, c, "short")
	require.ErrorIs(t, c.SetWithTTL(ctx, "set", "v", -1), winnow.ErrBadTTL)
}

// startSilent returns a server that announces no expiry, since it frees an expired
// key only when that is asked for.
func startSilent(t *testing.T) *redistest.Server {
	s := redistest.Start(t, "--enable-debug-command", "local")
	s.Do("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	return s
}

// setBriefly stores a value, and returns a time by which Redis has expired it.
func setBriefly(s *redistest.Server, key string) time.Time {
	s.Do("SET", key, "v", "PX", "150")
	return time.Now().Add(151 * time.Millisecond)
}

func TestLocalCopyNeverOutlivesRedisTTL(t *testing.T) {
	t.Parallel()
	s := startSilent(t)
	requireCopyExpires(t, s, open(t, s))
	requireCopyExpires(t, s, open(t, s, func(c *config) { c.ClockResolution = time.Minute }))
}

func requireCopyExpires(t *testing.T, s *redistest.Server, c *cache) {
	await(t, "a copy to be served and then to expire", func() bool {
		expiry := setBriefly(s, "p:k")
		for {
			asked := time.Now()
			if get(t, c, "k") == absent {
				return c.Stats().LocalHits > 0
			}
			require.False(t, asked.After(expiry), "served %v after its expiry", asked.Sub(expiry))
			time.Sleep(100 * time.Microsecond)
		}
	})
}

func TestDelayedReadDoesNotExtendTTL(t *testing.T) {
	t.Parallel()
	s, g := startSilent(t), newGate()
	c := open(t, s, gatedDecode(g))
	var expiry time.Time
	first := background(t, func() (value string, err error) {
		for found := false; !found && err == nil; {
			value, found, err = c.Get(t.Context(), "k")
		}
		return value, err
	})
	await(t, "a read to find the value", func() bool {
		expiry = setBriefly(s, "p:k")
		select {
		case <-g.reached:
			return true
		case <-time.After(time.Until(expiry)):
			return false
		}
	})
	await(t, "the expiry", func() bool { return time.Now().After(expiry) })
	late := background(t, func() (string, error) {
		value, _, err := c.Get(t.Context(), "k")
		return value, err
	})
	s.Do("PING") // a chance for the late caller to join the read
	close(g.opened)
	require.Equal(t, "v", first())
	require.Empty(t, late())
	require.Equal(t, absent, get(t, c, "k"))
}

func TestLocalTTLLimitsAnUnannouncedChange(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("SET", "p:k", "v")
	c := open(t, s, func(c *config) { c.LocalTTL = 100 * time.Millisecond })
	awaitLocal(t, c, "k", "v")
	s.Do("SWAPDB", "0", "1")
	awaitAbsent(t, c, "k")
}

func TestUndecodableValueIsAnErrorAndAMiss(t *testing.T) {
	t.Parallel()
	s, errGarbled := redistest.Start(t), errors.New("garbled")
	var h hook
	c := open(t, s, h.install, beforeDecode(func(data string) error {
		if data == "bad" {
			return errGarbled
		}
		return nil
	}))
	s.Do("MSET", "p:k", "bad", "p:good", "v")
	value, found, err := c.Get(t.Context(), "k")
	require.ErrorIs(t, err, tiered.ErrDecode)
	require.ErrorIs(t, err, errGarbled)
	require.ErrorContains(t, err, `"p:k"`)
	require.False(t, found)
	require.Empty(t, value)

	values, err := c.GetAll(t.Context(), []string{"k", "good"})
	require.ErrorIs(t, err, tiered.ErrDecode)
	require.Equal(t, map[string]string{"good": "v"}, values)

	require.Equal(t, "loaded", load(t, c, "k", "loaded"))
	require.Equal(t, "loaded", s.Text("GET", "p:k"))
	require.EqualValues(t, 3, h.count(tiered.ErrDecode))
	require.EqualValues(t, 3, c.Stats().DecodeErrors)
}

func TestLoadLeavesOtherRedisTypesAlone(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)
	s.Do("RPUSH", "p:list", "x")
	s.Do("HSET", "p:hash", "field", "x")
	for _, kind := range []string{"list", "hash"} {
		before := s.Text("DUMP", "p:"+kind)
		_, found, err := c.Get(t.Context(), kind)
		require.False(t, found)
		require.ErrorIs(t, err, tiered.ErrDecode)
		require.ErrorContains(t, err, "it is a Redis "+kind)
		require.Equal(t, "loaded", load(t, c, kind, "loaded"))
		require.Equal(t, before, s.Text("DUMP", "p:"+kind))
	}
}

type unencodable struct{ winnow.Codec[string] }

func (unencodable) Append([]byte, string) ([]byte, error) { return nil, errors.ErrUnsupported }

func TestUnencodableValueIsAnError(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, func(c *config) { c.Codec = unencodable{} })
	require.ErrorIs(t, c.Set(t.Context(), "k", "v"), errors.ErrUnsupported)
	_, err := c.GetOrLoad(t.Context(), "k", constant("v"))
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.Zero(t, s.Int("DBSIZE"))
}

func TestStructsCrossProcesses(t *testing.T) {
	t.Parallel()
	type user struct {
		Name  string
		Roles []string
	}
	s := redistest.Start(t)
	var caches [2]*tiered.Cache[user]
	for i := range caches {
		c, err := tiered.New(tiered.Config[user]{
			Redis: rueidis.ClientOption{InitAddress: []string{s.Addr}}, Capacity: 1, Timeout: redistest.Patience,
		})
		require.NoError(t, err)
		defer func() { require.NoError(t, c.Close()) }()
		caches[i] = c
	}
	want := user{"name", []string{"a", "b"}}
	require.NoError(t, caches[0].Set(t.Context(), "k", want))
	got, _, err := caches[1].Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestNewNamesTheBadField(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--requirepass", "right")
	for want, edit := range map[string]func(*config){
		"Config.Redis.InitAddress":           func(c *config) { c.Redis.InitAddress = nil },
		"Config.Capacity":                    func(c *config) { c.Capacity = 0 },
		"Config.Weigher":                     func(c *config) { c.Weigher = func(_, _ string) int64 { return 1 } },
		"Config.TTL":                         func(c *config) { c.TTL = -1 },
		"Config.LocalTTL":                    func(c *config) { c.LocalTTL = -1 },
		"Config.LeaseTTL":                    func(c *config) { c.LeaseTTL = -1 },
		"Config.Timeout":                     func(c *config) { c.Timeout = 500 },
		"Config.Redis.DisableCache":          func(c *config) { c.Redis.DisableCache = true },
		"Config.Redis.ClientTrackingOptions": func(c *config) { c.Redis.ClientTrackingOptions = []string{"NOLOOP"} },
		"Config.Redis.ConnWriteTimeout":      func(c *config) { c.Redis.ConnWriteTimeout = time.Hour },
		"Config.Redis.ReplicaOnly":           func(c *config) { c.Redis.ReplicaOnly = true },
		"Config.Redis.Sentinel":              func(c *config) { c.Redis.Sentinel.MasterSet = "m" },
		"Config.Jitter":                      func(c *config) { c.Jitter = -1 },
		"Config.NotFoundTTL":                 func(c *config) { c.NotFoundTTL = -1 },
		"Config.ClockResolution":             func(c *config) { c.ClockResolution = -1 },
		"Config.OutageTTL":                   func(c *config) { c.OutageTTL = -1 },
		"Config.MaxValueBytes":               func(c *config) { c.MaxValueBytes = -1 },
		"Config.TakeoverAfter is":            func(c *config) { c.ShareLoads, c.TakeoverAfter = true, 3 },
		"Config.TakeoverAfter needs":         func(c *config) { c.TakeoverAfter = time.Second },
		"WRONGPASS":                          func(c *config) { c.Redis.Password = "wrong" },
		"NOAUTH":                             func(c *config) { c.Redis.Password = "" },
		"DB index":                           func(c *config) { c.Redis.SelectDB = 99 },
	} {
		cfg := config{
			Redis:    rueidis.ClientOption{InitAddress: []string{s.Addr}, Password: "right"},
			Capacity: 1, Timeout: redistest.Patience,
		}
		edit(&cfg)
		_, err := tiered.New(cfg)
		require.ErrorContains(t, err, want)
	}
	require.NoError(t, open(t, s, func(c *config) { c.Redis.Password = "right" }).Set(t.Context(), "k", "v"))
}

func TestCloseEndsEverything(t *testing.T) {
	s := redistest.Start(t)
	s.Do("SET", "p:k", "v")
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	c, ctx := open(t, s), t.Context()
	awaitLocal(t, c, "k", "v")
	g := newGate()
	close(g.opened)
	loading := background(t, func() (string, error) {
		_, err := c.GetOrLoad(ctx, "slow", func(ctx context.Context, _ string) (string, error) {
			g.pass()
			<-ctx.Done()
			return "", ctx.Err()
		})
		return strconv.FormatBool(errors.Is(err, winnow.ErrClosed)), nil
	})
	receive(t, g.reached)
	require.NoError(t, c.Close())
	require.Equal(t, "true", loading())

	_, _, err := c.Get(ctx, "k")
	require.ErrorIs(t, err, winnow.ErrClosed)
	_, err = c.GetOrLoad(ctx, "k", constant("v"))
	require.ErrorIs(t, err, winnow.ErrClosed)
	require.ErrorIs(t, c.Set(ctx, "k", "v"), winnow.ErrClosed)
	require.ErrorIs(t, c.Delete(ctx, "k"), winnow.ErrClosed)
	require.Zero(t, c.Stats().RedisErrors)
	await(t, "the connection to close", func() bool {
		return strings.Contains(s.Text("INFO", "clients"), "connected_clients:1\r")
	})
}

func TestExampleRuns(t *testing.T) {
	s := redistest.Start(t)
	t.Setenv("REDIS_ADDR", s.Addr)
	Example()
	require.Contains(t, s.Text("INFO", "commandstats"), "cmdstat_del:")
}
