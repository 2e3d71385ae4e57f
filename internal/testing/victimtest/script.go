// Package victimtest tests which entries a policy evicts from a real cache, by a
// worked script or against a naive model.
package victimtest

import (
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

// Cache is a cache of one shard that runs scripts. A value is its own weight.
type Cache struct {
	*winnow.Cache[string, int64]
	// Misses counts the requests that missed.
	Misses int

	t       testing.TB
	elapsed atomic.Int64
	victims []string
}

// New returns an empty cache. Scripts write entries of weight 1.
func New(t testing.TB, factory policy.Factory, limit int) *Cache {
	c := &Cache{t: t}
	var err error
	c.Cache, err = winnow.New(winnow.Config[string, int64]{
		MaxWeight: int64(limit), Weigher: func(_ string, v int64) int64 { return v },
		Shards: 1, Policy: factory,
		Now: func() time.Time { return time.Unix(0, c.elapsed.Load()) },
		OnRemove: func(r winnow.Removal[string, int64]) {
			if r.Cause == winnow.Evicted {
				c.victims = append(c.victims, r.Key)
			}
		},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// Run carries out a script, and returns the keys evicted since the last Run,
// joined by spaces. The words of a script are:
//
//	a      Get a, and Set it on a miss
//	=a     Set a
//	a@5s   Set a with a TTL
//	~a     Preload a
//	-a     Delete a
//	+5s    let time pass
func (c *Cache) Run(script string) (victims string) {
	c.t.Helper()
	for word := range strings.FieldsSeq(script) {
		key, ttl, timed := strings.Cut(word, "@")
		switch {
		case timed:
			require.NoError(c.t, c.Put(key, 1, winnow.EntryOptions{TTL: c.duration(ttl)}))
		case word[0] == '=':
			require.True(c.t, c.Set(word[1:], 1))
		case word[0] == '~':
			_, err := c.Preload(func(yield func(string, int64) bool) { yield(word[1:], 1) })
			require.NoError(c.t, err)
		case word[0] == '-':
			require.True(c.t, c.Delete(word[1:]))
		case word[0] == '+':
			c.elapsed.Add(int64(c.duration(word)))
		default:
			if _, ok := c.Get(word); !ok {
				c.Misses++
				require.True(c.t, c.Set(word, 1))
			}
		}
	}
	victims, c.victims = strings.Join(c.victims, " "), nil
	return victims
}

func (c *Cache) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	require.NoError(c.t, err)
	return d
}

// Holds returns how many of the keys in a script have entries.
func (c *Cache) Holds(keys string) (n int) {
	for key := range strings.FieldsSeq(keys) {
		if _, ok := c.Peek(key); ok {
			n++
		}
	}
	return n
}

// Keys returns a script that requests n keys with a prefix, the given number of times over.
func Keys(prefix string, n, times int) string {
	var script strings.Builder
	for i := range n {
		script.WriteString(" " + prefix + strconv.Itoa(i))
	}
	return strings.Repeat(script.String()+" ", times)
}
