//go:build go1.25

package tests

import (
	"bytes"
	"cmp"
	"context"
	"flag"
	"iter"
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/policy"
)

var (
	modelKeys    = rapid.IntRange(0, 9)
	modelTTLs    = rapid.SampledFrom([]time.Duration{0, 0, 1, 3, 8, 70, winnow.Forever})
	modelTags    = rapid.SampledFrom([]winnow.Tags{{}, {}, winnow.Tag("a"), winnow.Tag("b"), winnow.Tag("a", "b")})
	modelOptions = rapid.Custom(func(t *rapid.T) winnow.EntryOptions {
		o := winnow.EntryOptions{
			TTL: modelTTLs.Draw(t, "TTL"), KeepTTL: rapid.Bool().Draw(t, "KeepTTL"),
			Pin: rapid.IntRange(0, 3).Draw(t, "Pin") == 3, Cost: float64(rapid.IntRange(0, 2).Draw(t, "Cost")),
			Tags: modelTags.Draw(t, "Tags"), Modified: rapid.IntRange(0, 3).Draw(t, "Modified") == 3,
		}
		if rapid.IntRange(0, 19).Draw(t, "bad") == 13 {
			o.TTL = -1
		}
		return o
	})
)

// writes are given a key and a value that was never used before.
func (m *model) writes() map[string]func(t *rapid.T, key, value int) {
	c := m.cache
	set := func(t *rapid.T, key, value int) {
		require.Equal(t, m.put(key, value, noOptions) == nil, c.Set(key, value))
	}
	return map[string]func(*rapid.T, int, int){
		"Set": set, "Set 2": set, "Set 3": set, "Set 4": set,
		"Put": func(t *rapid.T, key, value int) {
			o := modelOptions.Draw(t, "options")
			require.ErrorIs(t, c.Put(key, value, o), m.put(key, value, o))
		},
		"Swap": func(t *rapid.T, key, value int) {
			o := modelOptions.Draw(t, "options")
			old, replaced, err := c.Swap(key, value, o)
			if err == nil {
				m.expect(t, key, old, replaced)
			}
			require.ErrorIs(t, err, m.put(key, value, o))
		},
		"SetIfAbsent": func(t *rapid.T, key, value int) {
			o := modelOptions.Draw(t, "options")
			actual, stored, err := c.SetIfAbsent(key, value, o)
			var want error
			_, had := m.entries[key]
			until := m.notFound[key]
			if !had {
				want = m.put(key, value, o)
			}
			if want != nil {
				m.notFound[key] = until
			}
			require.ErrorIs(t, err, want)
			require.Equal(t, []any{m.entries[key].value, !had && want == nil}, []any{actual, stored})
		},
		"Compute": func(t *rapid.T, key, value int) {
			action := winnow.Action(rapid.IntRange(0, 3).Draw(t, "action"))
			result, present, err := c.Compute(key, func(old int, found bool) (int, winnow.Action) {
				m.expect(t, key, old, found)
				return value, action
			})
			var want error
			if action == winnow.Remove {
				m.delete(key)
			} else if action != winnow.Keep {
				want = m.put(key, value, winnow.EntryOptions{
					KeepTTL: action == winnow.StoreKeepTTL, Pin: m.entries[key].pinned, Tags: m.entries[key].tags,
				})
			}
			require.ErrorIs(t, err, want)
			m.expect(t, key, result, present)
		},
		"Fetch": m.fetch,
		"Reload": func(t *rapid.T, key, value int) {
			load := rapid.SampledFrom([]outcome{{value, nil}, {0, winnow.ErrNotFound}, {0, errBackend}}).Draw(t, "load")
			m.load(key, load, noOptions)
			value, err := c.Reload(context.Background(), key, gives(load.value, load.err))
			require.Equal(t, load, outcome{value, err})
		},
	}
}

func (m *model) fetch(t *rapid.T, key, value int) {
	load := rapid.SampledFrom([]outcome{{value, nil}, {0, winnow.ErrNotFound}, {0, errBackend}}).Draw(t, "load")
	loaded := winnow.Loaded[int]{Value: load.value, NoStore: rapid.IntRange(0, 7).Draw(t, "NoStore") == 7}
	if rapid.Bool().Draw(t, "chooses") {
		loaded.EntryOptions = modelOptions.Draw(t, "options")
	}
	called := false
	got, source, err := m.cache.Fetch(context.Background(), key, func(context.Context, int) (winnow.Loaded[int], error) {
		called = true
		return loaded, load.err
	})
	want, wantSource := load, winnow.FromLoader
	stale, mayBeStale := m.mayBeStale(key)
	switch {
	case m.request(key):
		want, wantSource = outcome{m.entries[key].value, nil}, winnow.FromCache
	case m.now() < m.notFound[key]:
		want, wantSource = outcome{0, winnow.ErrNotFound}, winnow.FromCache
	case source == winnow.FromStale: // It may have had to make room, so the model cannot insist.
		require.True(t, mayBeStale && (!called || load.err == errBackend), "a stale value was served") //nolint:errorlint // It is the test's own.
		want, wantSource = outcome{stale.value, nil}, source
		if m.stats.StaleHits++; called {
			m.load(key, load, noOptions)
		}
	case loaded.NoStore && load.err == nil:
		m.stats.Loads++
		m.stats.UnstoredLoads++
		m.delete(key)
	default:
		if loaded.Tags == (winnow.Tags{}) && mayBeStale && load.err == nil {
			// It has the stale entry's tags if that was still there. Take them away.
			m.load(key, load, loaded.EntryOptions)
			defer m.untag(t, key)
			break
		}
		m.load(key, load, loaded.EntryOptions)
	}
	require.Equal(t, []any{want, wantSource}, []any{outcome{got, err}, source})
}

func (m *model) untag(t *rapid.T, key int) {
	m.settle(t)
	m.delete(key)
	m.cache.Delete(key)
}

func (m *model) load(key int, result outcome, o winnow.EntryOptions) {
	switch m.stats.Loads++; result {
	case outcome{0, errBackend}:
		m.stats.LoadErrors++
	case outcome{0, winnow.ErrNotFound}:
		m.delete(key)
		m.notFound[key] = m.now() + m.config.NotFoundTTL
	default:
		o.Pin, o.Tags = o.Pin || m.entries[key].pinned, cmp.Or(o.Tags, m.entries[key].tags)
		_ = m.put(key, result.value, o)
	}
}

func (m *model) keyedCalls() map[string]func(t *rapid.T, key int) {
	c := m.cache
	return map[string]func(*rapid.T, int){
		"Get": func(t *rapid.T, key int) {
			value, ok := c.Get(key)
			m.expect(t, key, value, ok)
			m.request(key)
		},
		"Take": func(t *rapid.T, key int) {
			value, ok := c.Take(key)
			m.expect(t, key, value, ok)
			m.delete(key)
		},
		"TTL": func(t *rapid.T, key int) {
			left, ok := c.TTL(key)
			e, present := m.entries[key]
			if require.Equal(t, present, ok); ok && m.end(e) == winnow.Forever {
				require.Equal(t, winnow.Forever, left)
			} else if ok {
				require.Equal(t, m.end(e)-m.now(), left)
			}
		},
		"SetTTL": func(t *rapid.T, key int) {
			ttl := modelTTLs.Draw(t, "TTL")
			ok, err := c.SetTTL(key, ttl)
			require.NoError(t, err)
			require.Equal(t, m.edit(key, func(e *modelEntry) { e.deadline = m.deadlineIn(ttl) }), ok)
		},
		"Pin": func(t *rapid.T, key int) {
			pin, call := rapid.Bool().Draw(t, "pin"), c.Unpin
			if pin {
				call = c.Pin
			}
			ok, err := call(key)
			require.NoError(t, err)
			require.Equal(t, m.edit(key, func(e *modelEntry) { e.pinned = pin }), ok)
		},
	}
}

func (m *model) wholeCalls() []func(*rapid.T) {
	c := m.cache
	return []func(*rapid.T){
		m.audit,
		func(t *rapid.T) {
			before, n := c.Shards(), rapid.SampledFrom([]int{1, 2, 3, 4, 17}).Draw(t, "Reshard")
			require.NoError(t, c.Reshard(n))
			if require.Equal(t, n, c.Shards()); n != before {
				m.stats.Reshards++
			}
		},
		func(t *rapid.T) {
			for _, all := range []iter.Seq2[int, int]{c.All(), c.Hottest(), c.Coldest()} {
				var keys []int
				for key, value := range all {
					m.expect(t, key, value, true)
					keys = append(keys, key)
				}
				require.ElementsMatch(t, slices.Collect(maps.Keys(m.entries)), keys)
			}
		},
		func(t *rapid.T) {
			limit := rapid.Int64Range(1, 8).Draw(t, "Resize")
			if _, held := m.weights(-1); held > limit {
				require.ErrorIs(t, c.Resize(limit), winnow.ErrFull)
				return
			}
			m.limit = limit
			require.NoError(t, c.Resize(limit))
		},
		func(t *rapid.T) {
			before := len(m.entries)
			for key := range m.entries {
				if key%3 == 0 {
					m.delete(key)
				}
			}
			clear(m.notFound)
			clear(m.stale)
			require.Equal(t, before-len(m.entries), c.DeleteFunc(func(key, _ int) bool { return key%3 == 0 }))
		},
		func(t *rapid.T) {
			tag, before := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "tag"), len(m.entries)
			tagged := func(_ int, e modelEntry) bool { return slices.Contains(slices.Collect(e.tags.All()), tag) }
			for key, e := range m.entries {
				if tagged(key, e) {
					m.delete(key)
					m.stats.TagDeletes++
				}
			}
			maps.DeleteFunc(m.stale, tagged)
			require.Equal(t, before-len(m.entries), c.DeleteTagged(tag))
		},
		func(t *rapid.T) {
			keys := rapid.SliceOfN(modelKeys, 0, 40).Draw(t, "keys")
			values, found := make([]int, len(keys)), make([]bool, len(keys))
			n := c.GetMany(keys, values, found)
			for i, key := range keys {
				if m.expect(t, key, values[i], found[i]); m.request(key) {
					n--
				}
			}
			require.Zero(t, n)
		},
		func(t *rapid.T) {
			var saved bytes.Buffer
			require.NoError(t, c.Save(context.Background(), &saved))
			entries := maps.Clone(m.entries)
			c.Clear()
			if m.clear(); !rapid.Bool().Draw(t, "Restore after Clear") {
				return
			}
			require.NoError(t, c.Restore(context.Background(), &saved))
			for key, e := range entries {
				if e.modified = false; e.deadline == winnow.Forever {
					e.deadline = m.deadlineIn(m.config.TTL)
				}
				m.entries[key] = e
				m.stats.Insertions++
			}
		},
	}
}

func (m *model) actions() map[string]func(*rapid.T) {
	whole := m.wholeCalls()
	actions := map[string]func(*rapid.T){
		"":      m.settle,
		"wait":  func(t *rapid.T) { m.clock.advance(time.Duration(rapid.IntRange(1, 7).Draw(t, "time"))) },
		"whole": func(t *rapid.T) { whole[rapid.IntRange(0, len(whole)-1).Draw(t, "call")](t) },
	}
	for name, call := range m.keyedCalls() {
		actions[name] = func(t *rapid.T) { call(t, modelKeys.Draw(t, "key")) }
	}
	for name, write := range m.writes() {
		actions[name] = func(t *rapid.T) {
			m.serial++
			write(t, modelKeys.Draw(t, "key"), m.serial*modelWeights+rapid.IntRange(0, modelWeights-1).Draw(t, "weight"))
		}
	}
	return actions
}

// defaultFlag sets a flag for the length of a test, unless the command line did.
func defaultFlag(t *testing.T, name, value string) {
	if f := flag.Lookup(name); f.Value.String() == f.DefValue {
		require.NoError(t, f.Value.Set(value))
		t.Cleanup(func() { require.NoError(t, f.Value.Set(f.DefValue)) })
	}
}

// For a longer search: go test -run Model ./tests -rapid.seed=2 -rapid.checks=100000
func TestTheCacheAgreesWithItsModel(t *testing.T) {
	defaultFlag(t, "rapid.seed", "1")
	defaultFlag(t, "rapid.steps", "120")
	defaultFlag(t, "rapid.checks", strconv.Itoa(scaled(1000)+1))
	defaultFlag(t, "rapid.nofailfile", "true")
	policies := everyPolicy(t, policy.ScopeNone)
	rapid.Check(t, func(t *rapid.T) {
		// In a bubble the background sweep never comes, so every report has a call.
		rapid.SyncTest(t, func(t *rapid.T) {
			l := policies[rapid.Uint32().Draw(t, "policy")%uint32(len(policies))]
			t.Logf("policy %s", l.name)
			m := newModel(t, l)
			t.Repeat(m.actions())
			m.audit(t)
			require.NoError(t, m.cache.Close())
			m.clear()
			m.audit(t)
		})
	})
}
