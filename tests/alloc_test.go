//go:build go1.25

package tests

import (
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
)

// assertNoAllocations counts over whole laps of the keys, because AllocsPerRun
// rounds down and would hide an allocation in every other call.
func assertNoAllocations[K comparable, V any](t *testing.T, config winnow.Config[K, V], key func(int) K, value V) {
	t.Helper()
	const capacity = 512
	if config.Weigher == nil {
		config.Capacity = capacity
	} else {
		config.MaxWeight = capacity
	}
	c := newCache(t, config)
	keys := make([]K, 4*capacity)
	for i := range keys {
		keys[i] = key(i)
	}
	lap := func() {
		for i, key := range keys {
			c.Get(key)        // mostly a miss
			c.Set(key, value) // an insertion and an eviction
			c.Get(key)        // a hit
			c.Peek(key)
			if i%4 == 0 {
				c.Set(key, value) // an overwrite
			}
		}
	}
	for range 8 {
		lap()
	}
	assert.Zero(t, testing.AllocsPerRun(10, lap), "allocations for each lap of %T", c)
}

func TestGetAndSetDoNotAllocate(t *testing.T) {
	number := func(i int) int { return i }
	each(t, layouts[:scaled(4)], func(t *testing.T, l layout) {
		assertNoAllocations(t, on(l, intConfig{}), number, 1)
		assertNoAllocations(t, on(l, winnow.Config[string, string]{}), strconv.Itoa, "value")
		assertNoAllocations(t, on(l, winnow.Config[*int, *int]{}), func(i int) *int { return &i }, new(int))
		assertNoAllocations(t, on(l, winnow.Config[uint64, [16]uint64]{}), func(i int) uint64 { return uint64(i) }, wideShape.of(1))
		assertNoAllocations(t, on(l, winnow.Config[any, any]{}), func(i int) any { return i }, any("value"))
		assertNoAllocations(t, on(l, winnow.Config[padded, padded]{}),
			func(i int) padded { return paddedShape.of(uint64(i)) }, padded{})
	})
}

func TestOptionsDoNotMakeGetAndSetAllocate(t *testing.T) {
	for name, config := range map[string]intConfig{
		"TTL":             {TTL: time.Hour},
		"IdleTTL":         {IdleTTL: time.Hour},
		"Weigher":         {Weigher: valueAsWeight},
		"OnRemove":        {OnRemove: func(intRemoval) {}},
		"Stats":           {Stats: true},
		"ClockResolution": {TTL: time.Hour, ClockResolution: time.Minute},
		"Hash":            {Hash: func(key int) uint64 { return uint64(key) }},
	} {
		t.Run(name, func(t *testing.T) { assertNoAllocations(t, config, func(i int) int { return i }, 1) })
	}
}

func TestLookupsLeaveTheirKeysOnTheStack(t *testing.T) {
	type pair struct {
		name string
		n    int
	}
	texts := newCache(t, winnow.Config[string, int]{Capacity: 10, TTL: time.Hour, OnRemove: func(winnow.Removal[string, int]) {}})
	pairs := newCache(t, winnow.Config[pair, int]{Capacity: 10})
	present, absent := []byte("user:42"), []byte("user:43")
	texts.Set(string(present), 1)
	pairs.Set(pair{string(present), 1}, 1)
	var values [2]int
	var found [2]bool
	for name, lookup := range map[string]func(){
		"Get":     func() { texts.Get(string(present)) },
		"a miss":  func() { texts.Get(string(absent)) },
		"Peek":    func() { texts.Peek(string(present)) },
		"TTL":     func() { texts.TTL(string(present)) },
		"Delete":  func() { texts.Delete(string(absent)) },
		"Take":    func() { texts.Take(string(absent)) },
		"GetMany": func() { texts.GetMany([]string{string(present), string(absent)}, values[:], found[:]) },
		"struct":  func() { pairs.Get(pair{string(present), 1}) },
	} {
		assert.Zero(t, testing.AllocsPerRun(100, lookup), name)
	}
}

func TestAHashMayKeepItsKeys(t *testing.T) {
	var kept []string
	c := newCache(t, winnow.Config[string, int]{Capacity: 10, Hash: func(key string) uint64 {
		kept = append(kept, key)
		return uint64(len(key))
	}})
	for _, key := range [][]byte{[]byte("first"), []byte("other"), {}} {
		c.Get(string(key))
	}
	assert.Equal(t, []string{"first", "other", ""}, kept)
}

// Inlining stops without a sign, and each call that it saves is a twentieth of a hit.
func TestTheHitPathIsInlined(t *testing.T) {
	if testing.Short() || runtime.GOARCH != "amd64" {
		t.Skip("it runs the compiler for amd64")
	}
	listing, err := exec.CommandContext(t.Context(), "go", "build", "-gcflags=-S", "./testdata/consumer").CombinedOutput()
	require.NoError(t, err, "%s", listing)
	for function, allowed := range map[string]string{
		`Cache\[go.shape.uint64,go.shape.uint64\]\)\.Get`:  `\.(Hash|Find|Use|use|IncShared|read\[.*)$`,
		`Slots\[go.shape.uint64,go.shape.uint64\]\)\.Find`: `\.probe$`,
	} {
		body := regexp.MustCompile(`(?m)^\S*` + function + ` STEXT.*\n(\t.*\n)+`).Find(listing)
		require.NotEmpty(t, body, function)
		for _, call := range regexp.MustCompile(`\tCALL\t(.*)\(SB\)`).FindAllSubmatch(body, -1) {
			assert.Regexp(t, allowed+`|^runtime\.(morestack|panic|gcWriteBarrier)`, string(call[1]), "called from %s", function)
		}
	}
}
