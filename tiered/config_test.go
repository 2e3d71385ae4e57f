package tiered_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

func at(addresses ...string) func(*config) {
	return func(c *config) { c.Redis.InitAddress = addresses }
}

func TestURL(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("ACL", "SETUSER", "u", "on", ">hid/den", "~*", "+@all")
	s.Do("ACL", "SETUSER", "default", "resetpass", ">other")
	good := "redis://u:hid%2Fden@" + s.Addr + "/3"
	require.NoError(t, open(t, s, at(good)).Set(t.Context(), "k", "v"))
	require.Contains(t, s.Info("db3"), "keys=1")

	for want, edit := range map[string]func(*config){
		"percent-encoded":         at("redis://u:hid/den@" + s.Addr),
		"malformed":               at("redis://" + s.Addr + "#hid@" + s.Addr),
		`scheme is "http"`:        at("http://u:hid@" + s.Addr),
		"database number":         at("redis://u:hid@" + s.Addr + "/x"),
		"neither host:port":       at("127.0.0.1"),
		"InitAddress[1]":          at(good, "redis://u:hidden@"+s.Addr),
		"Config.Redis.SelectDB":   func(c *config) { at(good)(c); c.Redis.SelectDB = 1 },
		"Config.Redis.Dialer":     at(good + "?dial_timeout=1s"),
		"needs Config.NoTracking": at(good + "?client_cache=0"),
		"WRONGPASS":               at("redis://u:hid@" + s.Addr),
	} {
		_, err := tiered.New(configFor(s, edit))
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hid")
	}
}

func TestNewRefusesATypeThatTheDefaultCodecCannotStore(t *testing.T) {
	t.Parallel()
	type secret struct{ C chan int }
	s := redistest.Start(t)
	for _, codec := range []winnow.Codec[secret]{nil, winnow.DefaultCodec[secret]()} {
		_, err := tiered.New(tiered.Config[secret]{Redis: configFor(s).Redis, Capacity: 1, Codec: codec})
		require.ErrorContains(t, err, "Config.Codec")
		require.ErrorContains(t, err, "chan int")
	}
}

func TestNewRefusesAWriterWhoCouldNeverStoreALoad(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	s.Do("SET", "p:", "untouched")
	for denied, want := range map[string]string{"-@scripting": "EVAL", "-eval": "EVAL", "-evalsha": "EVAL", "-time": "TIME"} {
		_, err := tiered.New(configFor(s, sharing, as(s, "~*", "+@all", denied)))
		require.ErrorContains(t, err, want, denied)
	}
	require.Equal(t, "untouched", s.Text("GET", "p:"))
	open(t, s, as(s, "~*", "+@all", "-time"))
	open(t, s, as(s, "~p:user:*", "+@all")) // Its keys are fewer than the prefix's.

	_, err := tiered.New(configFor(redistest.Start(t, "--rename-command", "EVAL", "")))
	require.ErrorContains(t, err, "EVAL")
}

func TestReadOnlyUserCanGet(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, rules := range [][]string{{"%R~*", "+@all"}, {"~*", "+@read", "+@connection"}, {"~*", "+@all", "-@write"}} {
		s.Do("SET", "p:k", "old")
		c := open(t, s, as(s, rules...))
		awaitLocal(t, c, "k", "old")
		s.Do("SET", "p:k", "new")
		awaitLocal(t, c, "k", "new")
		require.Zero(t, c.Stats().RedisErrors)

		require.Equal(t, "loaded", load(t, c, "none", "loaded"))
		require.ErrorContains(t, c.Delete(t.Context(), "k"), "NOPERM")
		require.Equal(t, "new", get(t, c, "k"))
		require.EqualValues(t, 1, c.Stats().DroppedDeletes)
	}
}

// asInManual makes a user who has just the commands that docs/tiered.md lists.
func asInManual(t *testing.T, s *redistest.Server) func(*config) {
	manual, err := os.ReadFile("../docs/tiered.md")
	require.NoError(t, err)
	return as(s, append(strings.Fields(regexp.MustCompile("\\+ping [^`]*").FindString(string(manual))), "~p:*")...)
}

func TestTheManualListsEveryCommand(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, sharing, remembering, asInManual(t, s))
	for range 2 {
		require.Equal(t, "v", load(t, c, "k", "v"))
		_, err := c.GetOrLoad(t.Context(), "none", failing(winnow.ErrNotFound))
		require.ErrorIs(t, err, winnow.ErrNotFound)
		_, err = c.GetOrLoad(t.Context(), "broken", failing(os.ErrInvalid))
		require.ErrorIs(t, err, os.ErrInvalid)
	}
	require.NoError(t, c.Delete(t.Context(), "k"))
	denials, err := s.Do("ACL", "LOG").ToArray()
	require.NoError(t, err)
	require.Empty(t, denials)
}

func TestNewWarnsOfAServerThatWouldFillForGood(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, step := range []struct {
		memory, policy string
		ttl            time.Duration
		warnings       int
	}{
		{"1gb", "volatile-lru", 0, 1}, {"1gb", "noeviction", 0, 1},
		{"1gb", "volatile-lru", time.Hour, 0}, {"1gb", "allkeys-lru", 0, 0}, {"0", "volatile-lru", 0, 0},
	} {
		s.Do("CONFIG", "SET", "maxmemory", step.memory, "maxmemory-policy", step.policy)
		var h hook
		open(t, s, h.install, func(c *config) { c.TTL = step.ttl })
		require.Len(t, h.errs, step.warnings, step)
		for _, err := range h.errs {
			require.ErrorContains(t, err, "Config.TTL is zero, and under maxmemory-policy "+step.policy)
		}
	}
}

func TestNoTracking(t *testing.T) {
	t.Parallel()
	// Each stands for a proxy, which passes on the commands on keys and no others.
	for _, lacking := range [][]string{{"CLIENT"}, {"CLIENT", "HELLO", "CLUSTER", "INFO"}} {
		var args []string
		for _, command := range lacking {
			args = append(args, "--rename-command", command, "")
		}
		s := redistest.Start(t, args...)
		_, err := tiered.New(configFor(s))
		require.ErrorContains(t, err, "Config.NoTracking")
		require.ErrorIs(t, err, rueidis.ErrNoCache)
		require.NotContains(t, err.Error(), "DisableCache")

		untracked := func(c *config) { c.NoTracking = true }
		c := open(t, s, untracked, sharing)
		require.Equal(t, "old", load(t, c, "k", "old"))
		awaitLocal(t, c, "k", "old")
		const bound = 100 * time.Millisecond
		brief := open(t, s, untracked, func(c *config) { c.LocalTTL = bound })
		awaitLocal(t, brief, "k", "old")

		s.Do("SET", "p:k", "new")
		written := time.Now()
		await(t, "the copy to expire", func() bool {
			late := time.Since(written) > bound
			value := get(t, brief, "k")
			require.False(t, late && value == "old")
			return value == "new"
		})
		require.Equal(t, "old", get(t, c, "k"), "nothing invalidates it")
		require.NoError(t, c.Set(t.Context(), "k", "own"))
		require.Equal(t, "own", get(t, c, "k"))
		finish := slowLoad(t, c, "slow", "stale")
		s.Do("DEL", "p:slow")
		finish()
		require.Equal(t, absent, get(t, c, "slow"))
		require.Zero(t, c.Stats().RedisErrors)
	}
}
