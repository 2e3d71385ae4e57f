package tiered_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/redistest"
	"github.com/winnowcache/winnow/tiered"
)

// These tests pin what is stored in Redis. Running services hold such data, so a
// change that breaks one needs a new version of the format.

func withHeader(c *config) { c.Plain = false }

func TestFormatOfValue(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, withHeader)
	require.NoError(t, c.Set(t.Context(), "set", "hello"))
	load(t, c, "loaded", "hello")
	require.Equal(t, "w1:b19943ce:hello", s.Text("GET", "p:set"))
	require.Equal(t, "w1:b19943ce:hello", s.Text("GET", "p:loaded"))
	require.EqualValues(t, 2, s.Int("DBSIZE"))

	s.Do("SET", "p:old", "w1:b19943ce:from another release")
	require.Equal(t, "from another release", get(t, c, "old"))
}

type renamed struct{ winnow.Codec[string] }

func (renamed) Name() string { return "other" }

func TestFormatRefusesOtherCodecsAndVersions(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s, withHeader)
	other := open(t, s, withHeader, func(c *config) { c.Codec = renamed{winnow.DefaultCodec[string]()} })
	require.NoError(t, other.Set(t.Context(), "codec", "hello"))
	s.Do("MSET", "p:version", "w2:b19943ce:hello", "p:plain", "hello", "p:empty", "")
	s.Do("HSET", "p:lease", "winnow-lease", "2")
	for _, key := range []string{"codec", "version", "plain", "empty", "lease"} {
		_, found, err := c.Get(t.Context(), key)
		require.ErrorIs(t, err, tiered.ErrDecode, key)
		require.False(t, found)
	}
}

func TestFormatOfLease(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := open(t, s)
	s.Do("HSET", "p:joined", "winnow-lease", "1", "token of another release", "")
	for key, tokens := range map[string]int{"new": 1, "joined": 2} {
		require.Equal(t, absent, get(t, c, key))
		finish := slowLoad(t, c, key, "v")
		fields, err := s.Do("HGETALL", "p:"+key).AsStrMap()
		require.NoError(t, err)
		require.Equal(t, "1", fields["winnow-lease"])
		delete(fields, "winnow-lease")
		require.Len(t, fields, tokens)
		for _, value := range fields {
			require.Empty(t, value)
		}
		require.InDelta(t, 3600, s.Int("TTL", "p:"+key), 100)
		finish()
		require.Equal(t, "v", s.Text("GET", "p:"+key))
		require.EqualValues(t, -1, s.Int("TTL", "p:"+key))
	}
}
