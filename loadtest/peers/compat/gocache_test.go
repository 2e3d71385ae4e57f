package compat

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	originalgocache "github.com/patrickmn/go-cache"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	gocache "github.com/winnowcache/winnow/compat/gocache"
)

type (
	point   struct{ X, Y int }
	counter int // a number, but not of a built-in type
)

// goCache is the part of the API that the tests do not reach by reflection.
type goCache interface {
	Set(string, any, time.Duration)
	ItemCount() int
	OnEvicted(func(string, any))
	Save(io.Writer) error
	Load(io.Reader) error
	SaveFile(string) error
	LoadFile(string) error
}

// goSide is one implementation, and what its callback has heard.
type goSide struct {
	cache goCache

	mu    sync.Mutex
	heard []string
}

// hear also notes the count of items, which shows what was removed before the call.
func (s *goSide) hear(k string, x any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = append(s.heard, fmt.Sprintf("%s=%T(%v) of %d", k, x, x, s.cache.ItemCount()))
}

// news sorts what it returns, since only a cleanup reports several items.
func (s *goSide) news() (heard []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	heard, s.heard = s.heard, nil
	slices.Sort(heard)
	return heard
}

// invoke calls a method, and returns results that can be compared between the two
// packages.
func invoke(c goCache, method string, args ...reflect.Value) (out []any) {
	for _, v := range reflect.ValueOf(c).MethodByName(method).Call(args) {
		switch r := v.Interface().(type) {
		case error:
			out = append(out, r.Error())
		case map[string]originalgocache.Item:
			items := map[string]gocache.Item{}
			for k, item := range r {
				items[k] = gocache.Item(item)
			}
			out = append(out, items)
		default:
			out = append(out, r)
		}
	}
	return out
}

var (
	lifetimes = []time.Duration{0, 0, -1, -time.Hour, 1, time.Second, 3 * time.Second, time.Minute, math.MaxInt64}
	numbers   = []int64{0, 1, 2, -1, 127, 255, 1 << 40, math.MinInt64, math.MaxInt64}
	objects   = []any{
		int(1), int8(2), int16(3), int32(4), int64(5), uint(6), uint8(7), uint16(8), uint32(9), uint64(10), uintptr(11),
		float32(0.1), 0.2, "text", true, []byte("bytes"), point{1, 2}, counter(3),
	}
)

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

// goScript makes the same seeded calls on both implementations. It draws them
// from the original's list of methods, so it cannot leave one out.
type goScript struct {
	t         *testing.T
	rng       *rand.Rand
	keys      int
	got, want goSide
	reports   int
	succeeded map[string]bool
}

func (s *goScript) argument(of reflect.Type) reflect.Value {
	switch of {
	case reflect.TypeFor[string]():
		return reflect.ValueOf(strconv.Itoa(s.rng.IntN(s.keys)))
	case reflect.TypeFor[time.Duration]():
		return reflect.ValueOf(pick(s.rng, lifetimes))
	case reflect.TypeFor[any]():
		return reflect.ValueOf(pick(s.rng, objects))
	}
	n := reflect.ValueOf(pick(s.rng, numbers)).Convert(of)
	if n.CanFloat() {
		return reflect.ValueOf(n.Float() / 3).Convert(of)
	}
	return n
}

func (s *goScript) do(method string) {
	got, want := s.got.cache, s.want.cache
	switch method {
	case "OnEvicted":
		if s.rng.IntN(4) > 0 {
			got.OnEvicted(s.got.hear)
			want.OnEvicted(s.want.hear)
		} else {
			got.OnEvicted(nil)
			want.OnEvicted(nil)
		}
	case "Save", "Load":
		var ours, theirs bytes.Buffer
		require.NoError(s.t, got.Save(&ours))
		require.NoError(s.t, want.Save(&theirs))
		s.disturb()
		require.NoError(s.t, got.Load(&theirs))
		require.NoError(s.t, want.Load(&ours))
	case "SaveFile", "LoadFile":
		dir := s.t.TempDir()
		ours, theirs := filepath.Join(dir, "ours"), filepath.Join(dir, "theirs")
		require.NoError(s.t, got.SaveFile(ours))
		require.NoError(s.t, want.SaveFile(theirs))
		require.Equal(s.t, must(os.Stat(theirs)).Mode(), must(os.Stat(ours)).Mode())
		s.disturb()
		require.NoError(s.t, got.LoadFile(theirs))
		require.NoError(s.t, want.LoadFile(ours))
	default:
		var args []reflect.Value
		for in := range reflect.ValueOf(want).MethodByName(method).Type().Ins() {
			args = append(args, s.argument(in))
		}
		out := invoke(want, method, args...)
		require.Equal(s.t, out, invoke(got, method, args...), "%s%v", method, args)
		if len(out) > 0 && reflect.TypeOf(out[len(out)-1]) == reflect.TypeFor[string]() {
			s.compareCallbacks(method)
			return // It was an error.
		}
	}
	s.succeeded[method] = true
	s.compareCallbacks(method)
}

// disturb gives a Load some keys that are absent, some expired and some live.
func (s *goScript) disturb() {
	for range s.keys / 2 {
		s.do(pick(s.rng, []string{"Set", "Delete"}))
	}
	s.wait()
}

// wait often stops on a deadline, or a nanosecond after one.
func (s *goScript) wait() {
	pass(pick(s.rng, []time.Duration{1, time.Second - 1, time.Second, 2 * time.Second}))
	s.compareCallbacks("the cleanup")
}

func (s *goScript) compareCallbacks(after string) {
	want := s.want.news()
	require.Equal(s.t, want, s.got.news(), "callbacks of %s", after)
	s.reports += len(want)
}

func (s *goScript) run() {
	deck := slices.Repeat([]string{"Set", "Set", "Add", "Replace", "Get", "GetWithExpiration", "Delete", "ItemCount", "Items"}, 3)
	var rare []string
	for m := range reflect.TypeFor[*originalgocache.Cache]().Methods() {
		if slices.Contains([]string{"Flush", "Save", "Load", "SaveFile", "LoadFile", "OnEvicted"}, m.Name) {
			rare = append(rare, m.Name)
		} else {
			deck = append(deck, m.Name)
		}
	}
	for range 25 {
		s.do(pick(s.rng, rare))
		for range 150 {
			if s.do(pick(s.rng, deck)); s.rng.IntN(25) == 0 {
				s.wait()
			}
		}
	}
	s.do("Items")
	assert.Positive(s.t, s.reports)
}

// seedItems has every kind of deadline: none, overflowed, past, present and future.
func seedItems() (map[string]gocache.Item, map[string]originalgocache.Item) {
	ours, theirs, now := map[string]gocache.Item{}, map[string]originalgocache.Item{}, time.Now().UnixNano()
	for i, at := range []int64{0, -5, now - 1, now, now + int64(time.Second)} {
		item := gocache.Item{Object: objects[i], Expiration: at}
		ours[strconv.Itoa(i)], theirs[strconv.Itoa(i)] = item, originalgocache.Item(item)
	}
	return ours, theirs
}

func TestGoCacheMatches(t *testing.T) {
	succeeded := map[string]bool{}
	for _, lifetime := range []time.Duration{-1, 0, 2 * time.Second} {
		for _, cleanup := range []time.Duration{-1, 0, 5 * time.Second} {
			t.Run(fmt.Sprintf("lifetime=%v/cleanup=%v", lifetime, cleanup), func(t *testing.T) {
				for seed, keys := range []int{5, 12, 40} {
					synctest.Test(t, func(t *testing.T) {
						s := goScript{t: t, rng: rand.New(rand.NewPCG(uint64(seed), uint64(lifetime+cleanup))), keys: keys, succeeded: succeeded}
						switch ours, theirs := seedItems(); seed {
						case 0:
							s.got.cache, s.want.cache = gocache.NewFrom(lifetime, cleanup, ours), originalgocache.NewFrom(lifetime, cleanup, theirs)
						case 1: // A limit that is never exceeded changes nothing.
							s.got.cache, s.want.cache = gocache.NewWithLimit(lifetime, cleanup, keys), originalgocache.New(lifetime, cleanup)
						default:
							s.got.cache, s.want.cache = gocache.New(lifetime, cleanup), originalgocache.New(lifetime, cleanup)
						}
						defer endJanitor(s.want.cache, cleanup)
						synctest.Wait()
						s.got.cache.OnEvicted(s.got.hear)
						s.want.cache.OnEvicted(s.want.hear)
						s.run()
					})
				}
			})
		}
	}
	for m := range reflect.TypeFor[*originalgocache.Cache]().Methods() {
		assert.True(t, succeeded[m.Name], "no call of %s succeeded", m.Name)
	}
}

// endJanitor ends go-cache's goroutine. Its own way is a finalizer, which would
// run outside the fake clock's bubble.
func endJanitor(c goCache, cleanup time.Duration) {
	runtime.SetFinalizer(c, nil)
	c.OnEvicted(func(string, any) { runtime.Goexit() })
	c.Set("last", 0, 1)
	pass(2 * cleanup)
}

func TestGoCacheAPIMatches(t *testing.T) {
	// Both packages are named cache, so their types print alike.
	assert.Equal(t, methods(t, originalgocache.Cache{}), methods(t, gocache.Cache{}))
	assert.Equal(t, methods(t, new(originalgocache.Cache)), methods(t, new(gocache.Cache)))
	assert.Equal(t, methods(t, originalgocache.Item{}), methods(t, gocache.Item{}))
	assert.Equal(t,
		fmt.Sprintf("%T %T", originalgocache.New, originalgocache.NewFrom),
		fmt.Sprintf("%T %T", gocache.New, gocache.NewFrom))
	assert.Equal(t,
		results(originalgocache.NoExpiration, originalgocache.DefaultExpiration),
		results(gocache.NoExpiration, gocache.DefaultExpiration))
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := seedItems()
		for k, item := range ours {
			assert.Equal(t, theirs[k].Expired(), item.Expired(), item)
		}
	})
}

func TestGoCacheFailuresMatch(t *testing.T) {
	for _, object := range []any{nil, make(chan int), struct{ hidden int }{1}} {
		got, want := gocache.New(0, 0), originalgocache.New(0, 0)
		got.Set("k", object, 0)
		want.Set("k", object, 0)
		assert.Equal(t, results(want.Get("k")), results(got.Get("k")))
		assert.ErrorContains(t, got.Save(io.Discard), want.Save(io.Discard).Error())

		// This is a difference that docs/migrating.md names.
		file := filepath.Join(t.TempDir(), "items")
		require.NoError(t, os.WriteFile(file, []byte("earlier"), 0o600))
		require.Error(t, got.SaveFile(file))
		assert.Equal(t, "earlier", string(must(os.ReadFile(file))))
		require.Error(t, want.SaveFile(file))
		assert.NotEqual(t, "earlier", string(must(os.ReadFile(file))))
	}

	got, want := gocache.New(0, 0), originalgocache.New(0, 0)
	missing := filepath.Join(t.TempDir(), "no", "file")
	assert.Equal(t, want.LoadFile(missing), got.LoadFile(missing))
	assert.Equal(t, want.SaveFile(missing), got.SaveFile(missing))

	var file bytes.Buffer
	require.NoError(t, originalgocache.NewFrom(0, 0, map[string]originalgocache.Item{"a": {Object: 1}, "b": {Object: 2}}).Save(&file))
	for n := range file.Len() {
		cut := file.Bytes()[:n]
		assert.EqualError(t, got.Load(bytes.NewReader(cut)), want.Load(bytes.NewReader(cut)).Error())
	}
	assert.Zero(t, got.ItemCount())
}
