package tiered_test

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

// The fixtures come from the first release, and must never change. One has the
// values that it stored. The other has the commands that it sent for the key "p:k"
// and the value "old", with one token throughout.

func fixture[T any](t *testing.T, name string) (all map[string]T) {
	data, err := os.ReadFile("testdata/" + name)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &all))
	return all
}

// requireSameFormat checks that the release's bytes read as want, and that want is
// still written as those bytes, which the release can therefore read.
func requireSameFormat[V any](t *testing.T, s *redistest.Server, key string, want V) {
	t.Helper()
	stored := string(fixture[[]byte](t, "release1-values.json")[key])
	s.Do("SET", key, stored)
	c, err := tiered.New(tiered.Config[V]{Redis: configFor(s).Redis, Capacity: 1, Timeout: redistest.Patience})
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	got, found, err := c.Get(t.Context(), key)
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, want, got)
	require.NoError(t, c.Set(t.Context(), "again", want))
	require.Equal(t, stored, s.Text("GET", "again"))
}

func TestValuesOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	type user struct {
		Name  string
		Age   int
		Roles []string
		Seen  time.Time
		Boss  *user
	}
	s := redistest.Start(t)
	requireSameFormat(t, s, "string", "héllo\x00\r\n")
	requireSameFormat(t, s, "empty", "")
	requireSameFormat(t, s, "bytes", []byte{0, 255, 1})
	requireSameFormat(t, s, "int", int64(-42))
	requireSameFormat(t, s, "float", 2.5)
	requireSameFormat(t, s, "map", map[string]int{"a": 1})
	requireSameFormat(t, s, "struct", user{"a", 7, []string{"x", "y"}, time.Unix(1700000000, 5).UTC(), &user{Name: "b"}})
}

func TestSharingRedisWithTheFirstRelease(t *testing.T) {
	t.Parallel()
	s, old := redistest.Start(t), fixture[[]string](t, "release1-commands.json")
	// ask returns "" for a miss or a granted lease. A Redis type would be an error there.
	ask := func(name string) string {
		parts, err := s.Do(old[name]...).ToArray()
		require.NoError(t, err)
		if len(parts) == 0 {
			return ""
		}
		require.Len(t, parts, 2)
		data, _ := parts[0].ToString()
		return data
	}
	for name, steps := range map[string]func(t *testing.T, c *cache){
		"its writes invalidate, and overtake a load": func(t *testing.T, c *cache) {
			finish := slowLoad(t, c, "k", "stale")
			s.Do(old["set"]...)
			finish()
			awaitLocal(t, c, "k", "old")
			s.Do(old["delete"]...)
			awaitAbsent(t, c, "k")
			finish = slowLoad(t, c, "k", "stale")
			s.Do(old["delete"]...)
			finish()
			require.Empty(t, ask("read"))
		},
		"a delete overtakes its load": func(t *testing.T, c *cache) {
			require.Empty(t, ask("lease"))
			require.Equal(t, absent, get(t, c, "k"))
			require.NoError(t, c.Delete(t.Context(), "k"))
			require.Zero(t, s.Int(old["commit"]...))
		},
		"its load is stored first": func(t *testing.T, c *cache) {
			finish := slowLoad(t, c, "k", "new")
			require.Empty(t, ask("read"))
			require.Empty(t, ask("lease"))
			require.EqualValues(t, 1, s.Int(old["commit"]...))
			finish()
			require.Equal(t, "old", get(t, c, "k"))
		},
		"its load is stored second": func(t *testing.T, c *cache) {
			require.Empty(t, ask("lease"))
			require.Equal(t, "new", load(t, c, "k", "new"))
			require.Zero(t, s.Int(old["commit"]...))
			require.Equal(t, "w1:b19943ce:new", ask("read"))
		},
		"its failure leaves the other lease": func(t *testing.T, c *cache) {
			finish := slowLoad(t, c, "k", "new")
			require.Empty(t, ask("lease"))
			require.EqualValues(t, 1, s.Int(old["release"]...))
			finish()
			require.Equal(t, "w1:b19943ce:new", ask("lease"))
		},
		"a failure leaves its lease": func(t *testing.T, c *cache) {
			require.Empty(t, ask("lease"))
			_, err := c.GetOrLoad(t.Context(), "k", failing(os.ErrInvalid))
			require.ErrorIs(t, err, os.ErrInvalid)
			require.EqualValues(t, 1, s.Int(old["release"]...))
			require.Zero(t, s.Int("DBSIZE"))
		},
		"a not-found is a miss to it, which its load replaces": func(t *testing.T, c *cache) {
			requireNotFound(t, c, "k", failing(winnow.ErrNotFound))
			require.Equal(t, absent, get(t, c, "k"))
			require.Empty(t, ask("read"))
			require.Empty(t, ask("lease"))
			require.EqualValues(t, 1, s.Int(old["commit"]...))
			awaitLocal(t, c, "k", "old")
		},
		"its lease does not prolong a not-found": func(t *testing.T, c *cache) {
			requireNotFound(t, c, "k", failing(winnow.ErrNotFound))
			require.Empty(t, ask("lease"))
			require.Equal(t, "new", load(t, c, "k", "new"))
		},
	} {
		for _, edits := range [][]func(*config){{withHeader}, {withHeader, sharing, remembering}} {
			s.Do("FLUSHALL")
			t.Log(name)
			steps(t, open(t, s, edits...))
		}
	}
}
